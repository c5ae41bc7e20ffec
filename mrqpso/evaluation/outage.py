"""Telling an outage, in which every call fails, from a region in which the objective really fails.

After many failures in a row, a point that worked before is called again. The evaluator does that for the
calls of one record, and the driver for those of the whole run. Such a call is not counted and teaches the
search nothing, so it cannot change the answer.
"""

from collections.abc import Iterable
from typing import TypedDict

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import OutageError
from mrqpso.evaluation.evaluations import Evaluations

_FIRST_PATIENCE = 8  # failures in a row
CHECKS = 3  # calls at the good point that must all fail, since some programs fail now and then


def may_have_outages(on_error: str, eval_timeout: float | None, kind: str) -> bool:
    """Otherwise the first error ends the run, or its calls are a benchmark's or the user's own affair."""
    return (on_error == "skip" or eval_timeout is not None) and kind not in ("problem", "told")


class Streak(TypedDict):
    good: Floats | None  # the latest point that gave a value
    failed: int  # calls since then


def streak_of(rows: Evaluations) -> Streak:
    """A point that a constraint held back has no value and has not failed, so it counts as neither."""
    failed = rows.failed
    worked = np.flatnonzero(~(failed | np.isnan(rows.value)))
    if not len(worked):
        return Streak(good=None, failed=int(failed.sum()))
    return Streak(good=rows.x[worked[-1]].copy(), failed=int(failed[worked[-1] :].sum()))


def joined(streaks: Iterable[Streak | None]) -> Streak:
    """Return the streak of calls that follow one another."""
    whole = Streak(good=None, failed=0)
    for later in filter(None, streaks):
        is_broken = later["good"] is not None
        whole = later if is_broken else Streak(good=whole["good"], failed=whole["failed"] + later["failed"])
    return whole


def outage_error(streak: Streak, reason: str) -> OutageError:
    message = f"{streak['failed']:,} calls in a row failed, and so does a point that worked before"
    return OutageError(f"{message}. That is an outage, so they are not counted. The reason: {reason}", streak)


class Patience:
    """It grows with each false alarm, so a problem that mostly fails pays for only a few."""

    def __init__(self) -> None:
        self._failures = _FIRST_PATIENCE

    def is_out(self, streak: Streak, *, is_last_chance: bool = False) -> bool:
        return streak["good"] is not None and streak["failed"] >= self._failures / (1 + is_last_chance)

    def grow(self, innocent: Streak) -> None:
        self._failures = max(self._failures, 2 * innocent["failed"])
