"""The loop over rounds: plan, run, check that every record came back, save, and decide whether to go on."""

import contextlib
import logging
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import cast

from mrqpso.errors import OutageError, RunError
from mrqpso.evaluation.evaluations import check_residual_counts
from mrqpso.evaluation.tally import spent, total
from mrqpso.mapreduce.repeating import repeating
from mrqpso.mapreduce.runner import Round, RoundOutput, Runner
from mrqpso.methods import method_of
from mrqpso.methods.base import Plan
from mrqpso.methods.records import Summary
from mrqpso.processes import handling_hangup
from mrqpso.runs.front import FrontGrowth
from mrqpso.runs.history import RunHistory
from mrqpso.runs.outages import RoundOutages
from mrqpso.runs.progress import FrontProgress, Progress
from mrqpso.runs.result import Result, Stop
from mrqpso.runs.run_directory import FinishedRound, RunDirectory
from mrqpso.runs.summarizing import InProgress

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
    """How the caller watches a run, and may pause or steer it."""

    deadline: float | None = None
    callback: Callable[[Result], bool] | None = None
    progress: Sequence[Callable[[Progress], object]] = ()
    replay: RunDirectory | None = None  # the asynchronous run whose order this one keeps
    outage_wait: float = 0.0  # seconds


class Driver:
    def __init__(self, history: RunHistory, runner: Runner, hooks: Hooks) -> None:
        self._history, self._runner, self._hooks = history, runner, hooks
        self._method = method_of(history.spec)
        self._spec, self._directory, self._rounds = history.spec, history.directory, history.rounds
        self._has_run, self._outages = False, RoundOutages(history, runner)
        self._left_by_outage: InProgress | None = None
        self._next_look, self._written = 0.0, (-1, -1)  # the rows and rounds of the table on disk
        self._running: int | None = None  # the round that was started last
        self._is_in_round = False  # until that round has a summary, which counts the same evaluations
        self._began = 0.0  # when it did, less the time that earlier attempts gave it
        self._saving = threading.Lock()
        self._next_table = time.monotonic() + _SECONDS_BETWEEN_TABLES
        self._growth = FrontGrowth(self._spec, history.prior) if self._spec.objectives else None
        self._note_shown = self._failure_shown = bool(self._rounds)

    def run(self) -> Result:
        try:
            with handling_hangup(signal.default_int_handler), self._watching():
                stop = self._run_rounds()
        except KeyboardInterrupt:
            raise Interrupted(self._history.result("interrupted", self._now())) from None
        except RunError as error:
            if self._directory and self._has_run:
                self._directory.note_error(str(error))
            raise
        finally:
            self._outages.settle()
        result = self._history.result(stop)
        assert result
        if self._directory:
            self._directory.write_result(result)
            if self._spec.table and not self._has_run:
                self._directory.restore_table(self._history.table())
        return result

    def _run_rounds(self) -> Stop:
        self._rewind()
        deadline = self._hooks.deadline
        self._write_spec()  # only now: a runner that cannot reach the state must not be recorded
        if self._rounds:  # a kill may have come between saving a round and tidying up after it
            self._runner.saved(len(self._rounds) - 1)
            self._discard_outdated()
        stop = self._history.stop
        while not stop:
            if (
                self._rounds and deadline is not None and time.time() >= deadline
            ) or not self._get_through_round():
                return "time"
            stop = self._history.stop
            if self._is_called_off() and not stop:
                return "callback"
        for number in range(len(self._rounds))[-_STATES_KEPT:]:
            finished = self._rounds[number]
            if finished.state and (state := self._runner.retire(finished.state)) != finished.state:
                self._history.save(number, finished._replace(state=state))
        return stop

    def _write_spec(self) -> None:
        if self._directory:
            self._directory.write_spec(self._spec, self._runner.launch, self._history.prior)
            self._directory.note_error(None)

    def _is_called_off(self) -> bool:
        callback = self._hooks.callback
        return bool(callback and (so_far := self._history.result("unfinished")) and callback(so_far))

    def _rewind(self) -> None:
        """Go back to the last stored round that the next one can start from. No file is deleted yet."""
        while self._rounds and not self._spec.has_proposer and not self._history.stop:
            if self._method.plan(self._spec, self._history.past).payloads is not None:
                break
            state = self._rounds[-1].state
            if state and self._runner.holds(state):
                break
            self._history.drop_last()
            redone = len(self._rounds) + 1
            log.warning("The state after round %d is missing or damaged, so it is redone", redone)

    def _get_through_round(self) -> bool:
        while True:
            try:
                return self.run_round()
            except OutageError as error:
                with self._saving:
                    self._outages.take_back(error)
                    self._running = None
                    self._left_by_outage = self._history.in_progress() if self._directory else InProgress()
                self._write_files()
                self._outages.wait_out(error, self._hooks.outage_wait, self._hooks.deadline)
                self._left_by_outage = None

    def run_round(self) -> bool:
        """Plan, run and save the next round. Return whether it ran to its end."""
        with self._saving:  # a campaign's plan adds to its log
            number, plan = len(self._rounds), self._method.plan(self._spec, self._history.past)
        leaves_state = self._method.leaves_state(self._spec, plan)
        records = None if plan.payloads is None else list(zip(plan.keys, plan.payloads, strict=True))
        state = self._rounds[-1].state if records is None else None
        round_ = Round(number, len(plan.keys), records, state, self._hooks.deadline, leaves_state)
        earlier_attempts = self._directory.round_files(number).seconds() if self._directory else 0
        self._began = time.monotonic() - earlier_attempts
        self._running, self._is_in_round, self._has_run = number, True, True
        output = self._runner.run(round_)
        try:
            summary = _checked_summary(output, plan, number)
        except RunError:
            if round_.state:  # the round before may have lost the record, so both are to be redone
                self._history.save(number - 1, self._rounds[-1]._replace(state=None))
            raise
        if (rows := summary["evaluations"]) and rows.residuals.shape[1]:
            check_residual_counts([*self._history.past.tables, rows])
        finished = FinishedRound(summary, output.state, time.monotonic() - self._began)
        if summary["cut_short"]:
            self._history.cut, self._is_in_round = [finished], False
            if output.state:
                self._runner.discard(output.state)
            return False
        try:
            is_last = spent([*self._history.past.summaries, summary]) >= self._spec.max_evals
            self._outages.judge(number, summary, is_last=is_last)
        except OutageError:
            if output.state:
                self._runner.discard(output.state)
            raise
        with self._saving:
            if self._directory:  # a later round from an earlier attempt might not follow from this one
                self._directory.drop_rounds_from(number + 1)
            self._history.save(number, finished)
            self._is_in_round = False
            self._outages.keep_work(number)
            self._runner.saved(number)
        self._discard_outdated()
        return True

    def _discard_outdated(self) -> None:
        if len(self._rounds) > _STATES_KEPT and (outdated := self._rounds[-1 - _STATES_KEPT].state):
            self._runner.discard(outdated)

    def _now(self, *, with_calls: bool = True) -> InProgress:
        """Return what the runner can show of the round in progress."""
        if not self._is_in_round or self._running != len(self._rounds):  # a stop may come while it is saved
            return self._left_by_outage or InProgress()
        calls = self._runner.finished_calls() if with_calls else None
        return InProgress(self._runner.tallies(), calls, time.monotonic() - self._began)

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
        if self._is_in_round and time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + self._runner.seconds_between_looks
        self._report()
        if (began := time.monotonic()) >= self._next_table:
            self._write_files(is_routine=True)
            took = time.monotonic() - began
            self._next_table = began + max(_SECONDS_BETWEEN_TABLES, took / _TABLE_SHARE)

    def _report(self) -> None:
        if not self._hooks.progress:
            return
        with self._saving:
            tallies = self._history.with_logged(self._now(with_calls=False)).tallies
            tally, rounds = total([self._history.past.tally(self._spec), *tallies]), len(self._rounds)
            table = self._history.table() if self._growth else None
        progress = Progress.of(self._spec, tally, rounds)
        if self._growth and table is not None:
            progress = FrontProgress.beside(progress, self._growth.of(table))
        if tally.get("note") and not self._note_shown:
            self._note_shown = True
            log.info("The first call %s", tally["note"])
        if tally["failures"] and tally["nfailed"] == tally["nfev"] and not self._failure_shown:
            self._failure_shown = True  # a mistake in the request would otherwise show only at the end
            log.info("The first call failed: %s", tally["failures"][0]["message"])
        for report in self._hooks.progress:
            report(progress)

    def _write_files(self, *, is_routine: bool = False) -> None:
        """Save the table so far, and the time of the round in progress, which a kill would otherwise lose."""
        if not (self._directory and self._has_run):
            return
        with self._saving:
            if self._running == len(self._rounds):
                self._directory.round_files(self._running).keep_seconds(time.monotonic() - self._began)
            table = self._history.table(self._now()) if self._spec.table or self._growth else None
        if table is None or (is_routine and self._written == (len(table), len(self._rounds))):
            return
        self._written = len(table), len(self._rounds)
        if self._spec.table:
            self._directory.write_table(table)
        if self._growth:
            self._directory.write_front(self._growth.latest.among(table.parts))


def _checked_summary(output: RoundOutput, plan: Plan, number: int) -> Summary:
    returned = Counter(key for summary in output.summaries for key in summary["sources"])
    sent = Counter(plan.keys)
    if returned != sent or len(output.summaries) != 1:
        raise RunError(
            f"round {number + 1} is incomplete: of {len(sent)} records, {(sent - returned).total()} did not "
            f"come back and {(returned - sent).total()} came unasked, in {len(output.summaries)} summaries"
        )
    return cast(Summary, output.summaries[0])
