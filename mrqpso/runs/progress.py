"""How far a run has come, for the user's `progress` function or for a bar."""

import math
import sys
import time
from datetime import timedelta
from typing import NamedTuple

from mrqpso.evaluation.tally import Tally
from mrqpso.spec import Spec

_BAR_WIDTH = 20


class Progress(NamedTuple):
    """`fun` is the best feasible value so far, if there is one, and `rounds` counts the finished ones."""

    nfev: int
    max_evals: int
    fun: float | None
    nfailed: int
    rounds: int

    @classmethod
    def of(cls, spec: Spec, tally: Tally, rounds: int) -> "Progress":
        best = tally["best"]
        fun = best["fun"] if best and best["score"] < math.inf and not best["violation"] else None
        return cls(tally["nfev"], spec.max_evals, fun, tally["nfailed"], rounds)


class FrontProgress(Progress):
    """That of a run with several objectives. Its further fields are not in the tuple, and `fun` is None."""

    front_size: int
    growth: float  # the share of the front's hypervolume that the latest calls added
    growth_calls: int  # how many those are

    @classmethod
    def beside(cls, progress: Progress, front: tuple[int, float, int]) -> "FrontProgress":
        made = cls(*progress._replace(fun=None))
        made.front_size, made.growth, made.growth_calls = front
        return made


class Pace:
    """It counts from the first advance, which leaves out start-up and what a resumed run had already done."""

    def __init__(self, max_time: float | None) -> None:
        self._deadline = None if max_time is None else time.monotonic() + max_time
        self._marks: list[tuple[float, int]] = []  # the first report, and the first advance on it

    def rate(self, progress: Progress) -> float | None:
        """Return the evaluations a second, once there have been some."""
        now = time.monotonic()
        if not self._marks or (len(self._marks) == 1 and progress.nfev > self._marks[0][1]):
            self._marks.append((now, progress.nfev))
        began, before = self._marks[-1 if progress.nfev > self._marks[-1][1] else 0]
        return (progress.nfev - before) / (now - began) if progress.nfev > before and now > began else None

    def describe(self, progress: Progress) -> str:
        lack = "no feasible point yet" if progress.nfev > progress.nfailed else "no value yet"
        parts = [lack if progress.fun is None else f"best {progress.fun:.8g}"]
        if isinstance(progress, FrontProgress) and progress.front_size:
            growth = f"{progress.growth:.2%} of its volume from the last {progress.growth_calls:,} calls"
            parts = [f"front of {progress.front_size:,}, {growth}"]
        if rate := self.rate(progress):
            left = (progress.max_evals - progress.nfev) / rate
            if self._deadline is not None:
                left = min(left, max(self._deadline - time.monotonic(), 0))
            parts.append(f"{rate:,.0f} evals/s" if rate >= 100 else f"{rate:.3g} evals/s")
            parts.append(f"{timedelta(seconds=round(min(left, 1e12)))} left")
        if progress.nfailed:
            parts.append(f"{progress.nfailed:,} failed")
        return "  ".join(parts)


class TextBar:
    """One line on standard error that is written over, which terminals and notebooks both show."""

    def __init__(self, max_time: float | None) -> None:
        self._pace, self._width, self._shown = Pace(max_time), 0, (-1, -1)

    def __call__(self, progress: Progress) -> None:
        state = self._pace.describe(progress)
        if (counts := (progress.nfev, progress.rounds)) != self._shown:
            filled = _BAR_WIDTH * min(progress.nfev, progress.max_evals) // progress.max_evals
            line = f"[{'#' * filled:{_BAR_WIDTH}}] {progress.nfev:,}/{progress.max_evals:,}  {state}"
            self._width, self._shown = max(self._width, len(line)), counts
            print(f"\r{line:{self._width}}", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._width:
            print(file=sys.stderr, flush=True)
