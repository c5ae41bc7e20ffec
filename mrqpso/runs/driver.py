"""The loop over rounds: plan, run, check that every record came back, save, and decide whether to go on."""

import contextlib
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from mrqpso.errors import RunError
from mrqpso.mapreduce.repeating import repeating
from mrqpso.mapreduce.runner import Round, RoundOutput, Runner
from mrqpso.methods.base import Plan
from mrqpso.methods.optimization import total
from mrqpso.methods.spec import Spec
from mrqpso.methods.work import Payload
from mrqpso.runs.result import Progress, Result, Stop, final_stop, make_result
from mrqpso.runs.run_directory import FinishedRound, RunDirectory

log = logging.getLogger("mrqpso")
_STATES_KEPT = 2  # so that a damaged round is redone from the one before it
_SECONDS_BETWEEN_LOOKS = 0.2


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run. `result` is the best so far, or None if nothing was evaluated."""

    def __init__(self, result: Result | None = None) -> None:
        super().__init__()
        self.result = result


@dataclass(frozen=True)
class Hooks:
    """How the caller watches a run, and may pause it."""

    deadline: float | None = None
    callback: Callable[[Result], bool] | None = None
    progress: Callable[[Progress], object] | None = None


class Driver:
    def __init__(self, spec: Spec, runner: Runner, directory: RunDirectory | None, hooks: Hooks) -> None:
        self._spec, self._runner, self._directory, self._hooks = spec, runner, directory, hooks
        self._rounds = directory.read_rounds() if directory else []
        self._cut_round: list[FinishedRound] = []  # the deadline stopped it, so it is not saved
        self._running: int | None = None  # the round that was started last
        self._saving = threading.Lock()

    def run(self) -> Result:
        try:
            with self._watching():
                stop = self._run_rounds()
        except KeyboardInterrupt:
            raise Interrupted(self._result("interrupted", self._news())) from None
        result = self._result(stop)
        assert result
        if self._directory:
            save_result(self._directory, result)
        return result

    def _run_rounds(self) -> Stop:
        plan, deadline, callback = self._rewind(), self._hooks.deadline, self._hooks.callback
        if self._directory:  # only now: a runner that cannot reach the state must not be recorded
            self._directory.write_spec(self._spec, self._runner.launch)
        if self._rounds:  # a kill may have come between saving a round and tidying up after it
            self._runner.saved(len(self._rounds) - 1)
            self._discard_outdated()
        while plan is not None:
            if self._rounds and deadline is not None and time.time() >= deadline:
                return "time"
            if not self._run_round(plan):
                return "time"
            plan = self._plan()
            if callback and (so_far := self._result("unfinished")) and callback(so_far) and plan:
                return "callback"
        for number in range(len(self._rounds))[-_STATES_KEPT:]:
            finished = self._rounds[number]
            if finished.state and (state := self._runner.retire(finished.state)) != finished.state:
                self._save(number, finished._replace(state=state))
        return final_stop(self._spec, self._summaries) or "unfinished"

    @property
    def _summaries(self) -> list[Payload]:
        return [finished.summary for finished in self._rounds]

    def _plan(self) -> Plan | None:
        return (
            None
            if final_stop(self._spec, self._summaries)
            else self._spec.method.plan(self._spec, self._summaries)
        )

    def _rewind(self) -> Plan | None:
        """Go back to the last stored round that the next one can start from."""
        while (plan := self._plan()) and plan.payloads is None:
            state = self._rounds[-1].state
            if state and self._runner.holds(state):
                break
            self._rounds.pop()
            log.warning(
                "The state after round %d is missing or damaged, so it is redone", len(self._rounds) + 1
            )
        if self._directory and plan:
            self._directory.drop_rounds_from(len(self._rounds))
        return plan

    def _run_round(self, plan: Plan) -> bool:
        """Whether it ran to its end."""
        number, began = len(self._rounds), time.monotonic()
        round_ = Round(number, len(plan.keys), deadline=self._hooks.deadline)
        if plan.payloads is None:
            round_ = round_._replace(state=self._rounds[-1].state)
        else:
            round_ = round_._replace(records=list(zip(plan.keys, plan.payloads, strict=True)))
        self._running = number
        output = self._runner.run(round_)
        try:
            summary = _checked_summary(output, plan, number)
        except RunError:
            if self._directory and round_.state:  # the round before may have lost the record, so redo both
                self._directory.drop_rounds_from(number - 1)
            raise
        finished = FinishedRound(summary, output.state, time.monotonic() - began)
        if finished.summary["cut_short"]:
            self._cut_round = [finished]
            if output.state:
                self._runner.discard(output.state)
            return False
        with self._saving:
            self._save(number, finished)
            self._runner.saved(number)
        self._discard_outdated()
        return True

    def _discard_outdated(self) -> None:
        if len(self._rounds) > _STATES_KEPT and (outdated := self._rounds[-1 - _STATES_KEPT].state):
            self._runner.discard(outdated)

    def _save(self, number: int, finished: FinishedRound) -> None:
        if self._directory:
            self._directory.write_round(number, finished)
        self._rounds[number : number + 1] = [finished]

    def _news(self) -> list[Payload]:
        """Nothing once the latest round has a summary, which counts the same evaluations."""
        return self._runner.news() if self._running == len(self._rounds) + len(self._cut_round) else []

    def _result(self, stop: Stop, news: list[Payload] | None = None) -> Result | None:
        return result_of(self._spec, self._rounds + self._cut_round, stop, news or [])

    @contextlib.contextmanager
    def _watching(self) -> Iterator[None]:
        report = self._hooks.progress
        if report is None:
            yield
            return

        def look() -> None:
            with self._saving:
                cut = [round_.summary for round_ in self._cut_round]
                tally, rounds = total(self._summaries + cut + self._news()), len(self._rounds)
            report(Progress.of(self._spec, tally, rounds))

        look()
        with repeating(look, _SECONDS_BETWEEN_LOOKS):
            yield
        look()


def result_of(spec: Spec, rounds: list[FinishedRound], stop: Stop, news: list[Payload]) -> Result | None:
    return make_result(spec, [r.summary for r in rounds], news, stop, sum(r.seconds for r in rounds))


def save_result(directory: RunDirectory, result: Result) -> None:
    directory.write("history.csv", result.history_csv().encode())
    directory.write("result.json", result.to_json(indent=1).encode() + b"\n")


def _checked_summary(output: RoundOutput, plan: Plan, number: int) -> Payload:
    returned = Counter(key for summary in output.summaries for key in summary["sources"])
    sent = Counter(plan.keys)
    if returned != sent or len(output.summaries) != 1:
        raise RunError(
            f"round {number + 1} is incomplete: of {len(sent)} records, {(sent - returned).total()} did not "
            f"come back and {(returned - sent).total()} came unasked, in {len(output.summaries)} summaries"
        )
    return output.summaries[0]
