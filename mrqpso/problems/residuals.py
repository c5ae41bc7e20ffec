"""An objective that gives residuals, whose sum of squares is minimised."""

from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import CallFailedError, ReturnValueError
from mrqpso.options import whole_number
from mrqpso.problems.calls import show_value
from mrqpso.problems.given import as_numbers
from mrqpso.problems.outputs import Regex, checked_pattern
from mrqpso.problems.simulation import Reader, Reading
from mrqpso.problems.source import ReaderSource
from mrqpso.programs.printed import UnreadableError, all_numbers, matched_numbers


class Residuals(Reader):
    """The residuals of a `Command` or a function, for `least_squares` when it needs these settings.

    A program's residuals are all the numbers in its output or, with `pattern`, in the group of every match.
    With `count`, a call that gives any other number of residuals is a failed call.

    >>> Residuals(None, pattern=r"^misfit (.*)").from_text("step 7\\nmisfit 3\\nmisfit -4").value
    25.0
    """

    def __init__(self, source: Any, *, pattern: Regex | None = None, count: int | None = None) -> None:
        self.source = source
        self.pattern = None if pattern is None else checked_pattern("residuals", pattern)
        self.count = None if count is None else whole_number("the count of residuals", count, 1)

    def describe(self) -> ReaderSource:
        return {"least_squares": {"pattern": self.pattern, "count": self.count}}

    def from_text(self, text: str) -> Reading:
        residuals = np.array(matched_numbers(self.pattern, text) if self.pattern else all_numbers(text))
        if self.count not in (None, len(residuals)):
            raise UnreadableError(f"{len(residuals):,} residuals, and not {self.count:,}")
        note = f"took {len(residuals):,} residuals, from {residuals[0]:.6g} to {residuals[-1]:.6g}"
        return Reading(float(sum_of_squares(residuals)), residuals=residuals, note=note)

    def from_returned(self, returned: Any) -> Reading:
        residuals = _numbers(returned).reshape(-1)
        if len(residuals) == 1 and not np.isfinite(residuals[0]):  # a plain NaN may stand for them all
            return Reading(float(sum_of_squares(residuals)))
        if self.count not in (None, len(residuals)):
            raise CallFailedError(f"it returned {len(residuals):,} residuals, and not {self.count:,}")
        return Reading(float(sum_of_squares(residuals)), residuals=residuals)


def residual_rows(returned: Any, points: Floats) -> Floats:
    """Return what a vectorised function gave, as one row of residuals for each point."""
    numbers = _numbers(returned)
    if numbers.shape[:1] != (len(points),):
        raise ReturnValueError(
            f"with vectorized=True the function gets one ROW per point and returns one row of residuals for "
            f"each. Given shape {points.shape}, it returned {show_value(returned)}",
            points[0].tolist(),
        )
    return numbers.reshape(len(points), -1)


@np.errstate(all="ignore")
def sum_of_squares(residuals: Floats) -> Floats:
    return np.square(residuals).sum(axis=-1)


def _numbers(returned: Any) -> Floats:
    numbers = as_numbers(returned)
    if numbers is None or not numbers.size:
        raise ReturnValueError(
            f"the function must return its residuals as real numbers, but it returned {show_value(returned)}"
        )
    return numbers
