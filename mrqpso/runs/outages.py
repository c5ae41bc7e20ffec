"""The driver's part in an outage: see it across records and rounds, take its calls back, and wait or stop.

`evaluation/outage.py` has the rule. A failure is in doubt until a call that began after it has worked.
"""

import logging
import math
import shutil
import time
from copy import deepcopy
from itertools import count
from typing import Any, NamedTuple

from mrqpso.errors import OutageError, StorageError
from mrqpso.evaluation.evaluations import Evaluations, concatenated
from mrqpso.evaluation.outage import Patience, Streak, joined, may_have_outages, streak_of
from mrqpso.mapreduce.round_files import RoundFiles
from mrqpso.mapreduce.runner import Round, Runner
from mrqpso.methods.base import tally_of
from mrqpso.methods.records import Summary
from mrqpso.methods.work import Payload, record_key
from mrqpso.runs.history import RunHistory

log = logging.getLogger("mrqpso")
CHECK = -1  # the number of the round that calls a good point again, and the id of that call
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 300.0  # seconds between checks during an outage


class Outages:
    def __init__(self, history: RunHistory, runner: Runner) -> None:
        self._history, self._runner, self._patience = history, runner, Patience()
        rules = history.spec.rules
        self.is_watching = may_have_outages(
            rules.on_error, rules.eval_timeout, history.spec.objective["kind"]
        )
        earlier: list[Any] = [history.prior, *(f.summary for f in history.rounds)] if self.is_watching else []
        if self.is_watching and history.open_round:
            earlier.append(history.open_round.outcomes())
        self._streak = Streak(good=joined(map(_streak_in, earlier))["good"], failed=0)

    def see(self, streak: Streak) -> None:
        self._streak = joined([self._streak, streak])

    def is_suspect(self, *, is_last_chance: bool = False) -> bool:
        return self._patience.is_out(self._streak, is_last_chance=is_last_chance)

    def check_round(self) -> Round:
        self._runner.saved(CHECK)  # a driver that was killed may have left an old verdict
        return Round(CHECK, 1, [(record_key(0), {"streak": self._streak})], leaves_state=False)

    def verdict(self, summary: Payload) -> OutageError | None:
        """Take in what the check round has found."""
        self._runner.saved(CHECK)
        if summary["outage"]:
            return OutageError(summary["outage"], summary["streak"])
        self._patience.grow(summary["streak"])
        return None

    def check(self) -> OutageError | None:
        if not self._history.spec.asynchronous:
            return self.verdict(self._runner.run(self.check_round()).summaries[0])
        self._runner.begin(self.check_round())
        while not (ended := list(self._runner.ended(_FIRST_PAUSE))):
            pass
        return self.verdict(ended[0][1])

    def forget_failures(self, number: int) -> None:
        """Have the last failures of a round that is not saved made again, and keep its other calls."""
        if self._runner.directory is None:
            return
        self._runner.bring_home(number)
        files = RoundFiles(self._runner.directory, number)
        for key in files.forget_last_failures(self._runner.launch.workers):
            if rows := [entry.row for entry in files.journal(key).entries.values()]:
                files.post(key, tally_of(self._history.spec, concatenated(rows, 0)))

    def wait_out(self, error: OutageError, seconds: float, deadline: float | None) -> None:
        """Return once the good point works again, or raise the error."""
        give_up, pause = min(time.time() + seconds, deadline or math.inf), _FIRST_PAUSE
        self._streak, directory = error.streak, self._history.directory
        if seconds:
            log.warning("%s\nThe run waits for up to %g s, and tries that point now and then", error, seconds)
        if directory:
            directory.note_error(str(error))
        while (left := give_up - time.time()) > 0:
            time.sleep(min(pause, left))
            pause = min(2 * pause, _LONGEST_PAUSE)
            if self.check() is None:
                log.info("The outage is over")
                self._streak, self._patience = Streak(good=self._streak["good"], failed=0), Patience()
                if directory:
                    directory.note_error(None)
                return
        raise error


class _Doubt(NamedTuple):
    """The earliest saved round whose failures are in doubt."""

    number: int
    is_dealt: bool  # whether the driver chose its points, or its mappers searched
    state: Any  # the proposer's, which has not seen that round


class RoundOutages(Outages):
    """Rounds cannot wait for a doubt to be settled, so those that an outage has spoilt are taken back."""

    def __init__(self, history: RunHistory, runner: Runner) -> None:
        super().__init__(history, runner)
        self._doubt: _Doubt | None = None
        self._confirmed: OutageError | None = None
        self._kept = runner.directory and runner.directory / "work" / "in-doubt"

    def judge(self, number: int, summary: Summary, *, is_last: bool) -> None:
        """Raise `OutageError` if a round that has ended must not be saved."""
        if not (streak := summary.get("streak")):
            return
        self.see(streak)
        is_dealt, has_good = bool(self._history.log.pending), self._streak["good"] is not None
        if streak["good"] is not None:
            self.settle()
        # Only one round in which mappers search can be taken back, for want of older states.
        is_lost = not is_dealt and streak["good"] is None and streak["failed"] > 0
        if (is_lost and has_good) or self.is_suspect(is_last_chance=is_last):
            self._confirmed = self.check()
            if self._confirmed:
                raise self._confirmed
            self.settle()
        elif summary["nfailed"] and has_good and not (self._doubt or is_last):
            self._doubt = _Doubt(number, is_dealt, deepcopy(self._history.log.state))

    def keep_work(self, number: int) -> None:
        """Set aside the journals of a round in doubt, from which its mappers can redo it."""
        if self._doubt and self._doubt[:2] == (number, False) and self._kept:
            self._runner.bring_home(number)
            shutil.rmtree(self._kept, ignore_errors=True)
            with StorageError.when_writing(self._kept):
                RoundFiles(self._kept.parents[1], number).path.rename(self._kept)

    def settle(self) -> None:
        self._doubt = None
        if self._kept and self._kept.exists():
            shutil.rmtree(self._kept, ignore_errors=True)
            RoundFiles(self._kept.parents[1], CHECK).clear()

    def take_back(self, error: OutageError) -> None:
        history, doubt = self._history, self._doubt
        self.forget_failures(number := len(history.rounds))
        if doubt and error is self._confirmed:  # a mapper that sees an outage has made a good call before it
            if self._kept:
                RoundFiles(self._kept.parents[1], number).clear()
            if self._kept and not doubt.is_dealt:
                with StorageError.when_writing(self._kept):
                    self._kept.rename(RoundFiles(self._kept.parents[1], doubt.number).path)
                self.forget_failures(doubt.number)
            if state := history.rounds[doubt.number].state:
                self._runner.discard(state)
            history.take_back(doubt.number, doubt.state, keeps_points=doubt.is_dealt)
        self.settle()


class HeldFailures:
    """An asynchronous run tells its proposer of a failure only when that is no longer in doubt."""

    def __init__(self) -> None:
        self._clock, self._sent_at = count(), dict[int, int]()
        self.ids: dict[int, int] = {}  # and when each came back

    def sent(self, ids: list[int]) -> None:
        self._sent_at |= dict.fromkeys(ids, next(self._clock))

    def ended(self, id_: int, streak: Streak) -> None:
        sent_at = self._sent_at.pop(id_)
        if streak["good"] is not None:
            self.ids = {held: back_at for held, back_at in self.ids.items() if back_at > sent_at}
        elif streak["failed"]:
            self.ids[id_] = next(self._clock)


def _streak_in(calls: Summary | Evaluations | None) -> Streak | None:
    if isinstance(calls, dict):
        return calls.get("streak") or _streak_in(calls.get("evaluations"))
    return streak_of(calls) if calls else None
