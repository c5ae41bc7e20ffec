"""The loop over rounds: plan, run, check that every record came back, save, and decide whether to go on."""

import contextlib
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import cast

from mrqpso.errors import RunError
from mrqpso.evaluation.evaluations import Evaluations, check_residual_counts
from mrqpso.evaluation.tally import Tally, total
from mrqpso.mapreduce.repeating import repeating
from mrqpso.mapreduce.runner import Round, RoundOutput, Runner
from mrqpso.methods import method_of
from mrqpso.methods.base import Past, Plan
from mrqpso.methods.records import Summary
from mrqpso.runs.progress import Progress
from mrqpso.runs.result import Result, Stop
from mrqpso.runs.run_directory import FinishedRound, RunDirectory
from mrqpso.runs.summarizing import InProgress, final_stop, make_result, table_of
from mrqpso.spec import Spec

log = logging.getLogger("mrqpso")
_STATES_KEPT = 2  # so that a damaged round is redone from the one before it
_SECONDS_BETWEEN_LOOKS = 0.2
_SECONDS_BETWEEN_TABLES, _TABLE_SHARE = 1.0, 0.02  # the share of its time that a run may spend on the table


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
    progress: Sequence[Callable[[Progress], object]] = ()


class Driver:
    def __init__(
        self,
        spec: Spec,
        runner: Runner,
        directory: RunDirectory | None,
        hooks: Hooks,
        prior: Evaluations | None = None,
    ) -> None:
        self._spec, self._runner, self._directory, self._hooks = spec, runner, directory, hooks
        self._method, self._prior = method_of(spec), prior
        self._rounds = directory.read_rounds() if directory else []
        self._cut_round: list[FinishedRound] = []  # the deadline stopped it, so it is not saved
        self._running: int | None = None  # the round that was started last
        self._began = 0.0  # when it did, less the time that earlier attempts gave it
        self._saving = threading.Lock()
        self._next_table = time.monotonic() + _SECONDS_BETWEEN_TABLES
        self._note_shown = self._failure_shown = bool(self._rounds)

    @property
    def past(self) -> Past:
        return Past([finished.summary for finished in self._rounds + self._cut_round], self._prior)

    def run(self) -> Result:
        try:
            with self._watching():
                stop = self._run_rounds()
        except KeyboardInterrupt:
            raise Interrupted(self._result("interrupted")) from None
        result = self._result(stop)
        assert result
        if self._directory:
            self._directory.write_result(result)
            if self._spec.table and self._running is None:
                self._directory.restore_table(table_of(self._spec, self.past, None))
        return result

    def _run_rounds(self) -> Stop:
        plan, deadline, callback = self._rewind(), self._hooks.deadline, self._hooks.callback
        if self._directory:  # only now: a runner that cannot reach the state must not be recorded
            self._directory.write_spec(self._spec, self._runner.launch, self._prior)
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
        return final_stop(self._spec, self.past) or "unfinished"

    def _plan(self) -> Plan | None:
        past = self.past
        return None if final_stop(self._spec, past) else self._method.plan(self._spec, past)

    def _rewind(self) -> Plan | None:
        """Go back to the last stored round that the next one can start from. No file is deleted yet."""
        while (plan := self._plan()) and plan.payloads is None:
            state = self._rounds[-1].state
            if state and self._runner.holds(state):
                break
            self._rounds.pop()
            log.warning(
                "The state after round %d is missing or damaged, so it is redone", len(self._rounds) + 1
            )
        return plan

    def _run_round(self, plan: Plan) -> bool:
        """Return whether it ran to its end."""
        number = len(self._rounds)
        round_ = Round(
            number,
            len(plan.keys),
            deadline=self._hooks.deadline,
            leaves_state=self._method.leaves_state(self._spec, plan),
        )
        if plan.payloads is None:
            round_ = round_._replace(state=self._rounds[-1].state)
        else:
            round_ = round_._replace(records=list(zip(plan.keys, plan.payloads, strict=True)))
        self._began = time.monotonic() - (
            self._directory.round_files(number).seconds() if self._directory else 0
        )
        self._running = number
        output = self._runner.run(round_)
        try:
            summary = _checked_summary(output, plan, number)
        except RunError:
            if round_.state:  # the round before may have lost the record, so both are to be redone
                self._save(number - 1, self._rounds[-1]._replace(state=None))
            raise
        if self._spec.objective.get("least_squares") and summary["evaluations"]:
            check_residual_counts(
                [rows for s in (*self.past.summaries, summary) if (rows := s["evaluations"])]
            )
        finished = FinishedRound(summary, output.state, time.monotonic() - self._began)
        if summary["cut_short"]:
            self._cut_round = [finished]
            if output.state:
                self._runner.discard(output.state)
            return False
        with self._saving:
            if self._directory:  # a later round from an earlier attempt might not follow from this one
                self._directory.drop_rounds_from(number + 1)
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

    @property
    def _is_in_round(self) -> bool:
        """False once the latest round has a summary, which counts the same evaluations."""
        return self._running == len(self._rounds) + len(self._cut_round)

    def _result(self, stop: Stop) -> Result | None:
        now = InProgress()
        if self._is_in_round:
            now = InProgress(
                self._runner.tallies(), self._runner.finished_calls(), time.monotonic() - self._began
            )
        seconds = sum(finished.seconds for finished in self._rounds + self._cut_round)
        return make_result(self._spec, self.past, now, stop, seconds)

    @contextlib.contextmanager
    def _watching(self) -> Iterator[None]:
        if not (self._hooks.progress or self._directory):
            yield
            return
        self._report()
        try:
            with repeating(self._look, _SECONDS_BETWEEN_LOOKS):
                yield
        except BaseException:
            with contextlib.suppress(RunError):  # it must not hide the first error
                self._write_files()
            raise
        self._write_files()
        self._report()

    def _look(self) -> None:
        self._report()
        if (began := time.monotonic()) >= self._next_table:
            self._write_files()
            took = time.monotonic() - began
            self._next_table = began + max(_SECONDS_BETWEEN_TABLES, took / _TABLE_SHARE)

    def _report(self) -> None:
        if not self._hooks.progress:
            return
        with self._saving:
            tallies: list[Tally] = self._runner.tallies() if self._is_in_round else []
            tally, rounds = total([self.past.tally(self._spec), *tallies]), len(self._rounds)
        if tally.get("note") and not self._note_shown:
            self._note_shown = True
            log.info("The first call %s", tally["note"])
        if tally["failures"] and tally["nfailed"] == tally["nfev"] and not self._failure_shown:
            self._failure_shown = True  # a mistake in the request would otherwise show only at the end
            log.info("The first call failed: %s", tally["failures"][0]["message"])
        for report in self._hooks.progress:
            report(Progress.of(self._spec, tally, rounds))

    def _write_files(self) -> None:
        """Save the table so far, and the time of the round in progress, which a kill would otherwise lose."""
        if not self._directory or self._running is None:
            return
        with self._saving:
            past, calls = self.past, None
            if self._running == len(self._rounds):
                self._directory.round_files(self._running).keep_seconds(time.monotonic() - self._began)
            if self._spec.table and self._is_in_round:
                calls = self._runner.finished_calls()
        if self._spec.table:
            self._directory.write_table(table_of(self._spec, past, calls))


def _checked_summary(output: RoundOutput, plan: Plan, number: int) -> Summary:
    returned = Counter(key for summary in output.summaries for key in summary["sources"])
    sent = Counter(plan.keys)
    if returned != sent or len(output.summaries) != 1:
        raise RunError(
            f"round {number + 1} is incomplete: of {len(sent)} records, {(sent - returned).total()} did not "
            f"come back and {(returned - sent).total()} came unasked, in {len(output.summaries)} summaries"
        )
    return cast(Summary, output.summaries[0])
