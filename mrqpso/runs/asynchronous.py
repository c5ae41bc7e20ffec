"""The driver of a run without a barrier: a slot that falls free gets a new point while the others run.

Each batch that the campaign is asked for is a round of the log. Many are open at once, and their records
come back one by one.
"""

import contextlib
import time
from collections import deque
from concurrent import futures
from itertools import groupby

from mrqpso.errors import MrqpsoError, OutageError
from mrqpso.evaluation.evaluations import check_residual_counts
from mrqpso.evaluation.outage import streak_of
from mrqpso.mapreduce.runner import Round, Runner
from mrqpso.methods.auto.proposing import EndedCall, ended_calls, single_record
from mrqpso.methods.base import tally_of
from mrqpso.methods.work import Record
from mrqpso.runs.driver import Driver, Hooks
from mrqpso.runs.history import RunHistory
from mrqpso.runs.lookahead import Lookahead
from mrqpso.runs.outages import CHECK, HeldFailures
from mrqpso.runs.result import Stop

_WAIT, _WAIT_WHILE_ASKING = 0.2, 0.01  # seconds that one look at the runner may take


class AsynchronousDriver(Driver):
    def __init__(self, history: RunHistory, runner: Runner, hooks: Hooks) -> None:
        super().__init__(history, runner, hooks)
        self._log, self._slots = history.log, history.spec.slots or 1
        self._group, self._lookahead = runner.group_size(self._slots), Lookahead(self._slots)
        # A pending point is in one of these three, in turn.
        self._unsent = deque[tuple[int, int, Record]]()  # with its round and its id
        self._sent = set[int]()
        self._ended: dict[int, EndedCall] = {}
        self._told_at = time.monotonic()
        self._with_residuals = [rows for rows in history.past.tables if rows.residuals.shape[1]][:1]
        self._is_on_target = False
        self._held = HeldFailures()
        self._outage: OutageError | None = None

    def _run_rounds(self) -> Stop:
        self._write_spec()
        self._has_run = not self._history.stop
        try:
            pause = self._run_calls()
        except BaseException:
            self._runner.abandon()
            with contextlib.suppress(MrqpsoError):  # it must not hide the first error
                self._keep_what_ended()
            raise
        self._runner.abandon()
        return self._history.stop or pause or "unfinished"

    def _run_calls(self) -> Stop | None:
        """Go on until no call is running. The proposer has a thread, so that slots are filled meanwhile."""
        with self._saving:
            self._history.recover()
        self._is_on_target = self._spec.rules.on_target(self._history.past.tally(self._spec)["best"])
        self._enqueue(list(self._log.pending))
        asking: futures.Future[list[int]] | None = None
        pause: Stop | None = None
        with futures.ThreadPoolExecutor(1, "mrqpso-proposer") as proposer:
            while True:
                if asking and asking.done():
                    self._enqueue(asking.result())
                    asking = None
                pause = pause or ("time" if self._is_out_of_time() else None)
                if not (pause or self._is_on_target or self._outage):
                    self._send()
                if not asking:  # the campaign serves one thread at a time
                    settled = [id_ for id_ in self._ended if id_ not in self._held.ids]
                    if self._tell(settled) and not pause and self._is_called_off():
                        pause = "callback"
                    if not (pause or self._is_on_target or self._outage) and (count := self._wanted()):
                        asking = proposer.submit(self._ask, count)
                if self._sent:
                    self._collect(_WAIT_WHILE_ASKING if asking else _WAIT)
                elif asking:
                    futures.wait([asking])
                elif not self._settle_failures():
                    break
        if self._is_on_target and (needless := list(self._log.pending)):
            with self._saving:
                self._history.withdraw(needless)
        return pause

    def _is_out_of_time(self) -> bool:
        """The first call is always made, so that even a hopeless time limit gives a point."""
        deadline, has_called = self._hooks.deadline, self._sent or len(self._log) > len(self._log.pending)
        return deadline is not None and bool(has_called) and time.time() >= deadline

    def _wanted(self) -> int:
        pending, left = len(self._log.pending) - len(self._held.ids), self._history.campaign.left
        if left <= 0 or self._log.finished:
            return 0
        if self._group is None:
            return self._lookahead.wanted(pending)
        return self._group if pending + min(self._group, left) <= self._slots else 0

    def _ask(self, count: int) -> list[int]:
        began = time.monotonic()
        with self._saving:
            ids = self._history.ask(count)
        self._lookahead.proposal_took(time.monotonic() - began)
        return ids

    def _enqueue(self, ids: list[int]) -> None:
        self._unsent += ((self._log.round_of[id_], id_, single_record(self._log, id_)) for id_ in ids)

    def _send(self) -> None:
        """Fill the free slots. A runner that starts records in groups gets each round's together."""
        while self._unsent and (free := self._slots - len(self._sent)) > 0:
            number, of_round = next(groupby(self._unsent, lambda unsent: unsent[0]))
            points = list(of_round)[: None if self._group else free]
            if len(points) > free and self._sent:
                return
            records = [record for _, _, record in points]
            self._runner.begin(Round(number, self._slots, records, None, self._hooks.deadline, False))
            self._note_sent([self._unsent.popleft()[1] for _ in points])

    def _note_sent(self, ids: list[int]) -> None:
        self._sent.update(ids)
        self._held.sent(ids)

    def _collect(self, wait: float = _WAIT) -> None:
        for number, summary in self._runner.ended(wait):
            if number == CHECK:
                self._sent.remove(CHECK)
                self._outage = self._outages.verdict(summary)
                if not self._outage:
                    self._held.ended(CHECK, summary["streak"])
                continue
            for id_, call in ended_calls(summary).items():
                self._sent.remove(id_)
                if call is None:  # the deadline came before its turn, so it stays pending
                    continue
                if (row := call.entry.row).residuals.shape[1]:
                    check_residual_counts([*self._with_residuals, row])
                    self._with_residuals = [row]
                if self._spec.rules.target is not None:
                    self._is_on_target |= self._spec.rules.on_target(tally_of(self._spec, row)["best"])
                self._ended[id_] = call
                if self._outages.is_watching and not self._hooks.replay:
                    self._outages.see(streak := streak_of(row))
                    self._held.ended(id_, streak)
        if self._outage:  # the calls that are running may still work, so they are waited for
            for number in {self._log.round_of[id_] for id_ in self._held.ids}:
                self._outages.forget_failures(number)
            self._ended = {id_: call for id_, call in self._ended.items() if id_ not in self._held.ids}
            self._held.ids.clear()
        elif self._outages.is_suspect() and CHECK not in self._sent:
            self._begin_check()

    def _begin_check(self) -> None:
        self._runner.begin(self._outages.check_round())
        self._note_sent([CHECK])

    def _settle_failures(self) -> bool:
        """No call is running. Return whether there is more to do."""
        if self._outage and not self._is_on_target:
            self._outages.wait_out(self._outage, self._hooks.outage_wait, self._hooks.deadline)
            self._outage = None
            self._unsent.clear()
            self._enqueue(list(self._log.pending))
        elif not self._held.ids:
            return False
        elif self._outages.is_suspect(is_last_chance=True):
            self._begin_check()
        else:
            self._held.ids.clear()
        return True

    def _tell(self, ids: list[int]) -> bool:
        """Move these ended calls into the log, and return whether there were any."""
        if ids:
            calls, now = {id_: self._ended[id_] for id_ in ids}, time.monotonic()
            self._lookahead.calls_took(call.entry.row.seconds.item() for call in calls.values())
            with self._saving:
                closed = self._history.tell(calls, now - self._told_at)
            self._told_at = now
            for id_ in ids:
                del self._ended[id_]
            for number in closed:
                self._runner.saved(number)
        return bool(ids)

    def _keep_what_ended(self) -> None:
        self._tell([id_ for id_ in self._ended if id_ in self._log.pending])
        with self._saving:
            self._history.recover(self._runner.directory)
