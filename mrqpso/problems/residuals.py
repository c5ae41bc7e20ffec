"""An objective that gives residuals, whose sum of squares is minimised."""

import os
from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import CallFailedError, InputError, ReturnValueError
from mrqpso.options import flag, whole_number
from mrqpso.problems import simulated
from mrqpso.problems.calls import show_value
from mrqpso.problems.given import as_array, as_numbers, bare
from mrqpso.problems.observations import Observed
from mrqpso.problems.outputs import Regex, checked_pattern
from mrqpso.problems.simulation import Reader, Reading
from mrqpso.problems.source import ReaderSource, ResidualsSource
from mrqpso.programs.printed import UnreadableError, all_numbers, matched_numbers


class Residuals(Reader):
    """The residuals of a `Command` or a function, for `least_squares` when it needs these settings.

    A program's residuals are all the numbers in its output or, with `pattern`, in the group of every match.
    With `count`, a call that gives any other number of residuals is a failed call. With a table of
    `observations`, the source gives the model's values instead. `absolute_sigma` is as in `least_squares`.

    >>> Residuals(None, pattern=r"^misfit (.*)").from_text("step 7\\nmisfit 3\\nmisfit -4").value
    25.0
    """

    reads_rows = True

    def __init__(
        self,
        source: Any,
        *,
        pattern: Regex | None = None,
        count: int | None = None,
        observations: Any = None,
        absolute_sigma: bool = False,
    ) -> None:
        self.source = source
        self.pattern = None if pattern is None else checked_pattern("residuals", pattern)
        self.count = None if count is None else whole_number("the count of residuals", count, 1)
        self.absolute_sigma = flag("absolute_sigma", absolute_sigma)
        if isinstance(observations, str | os.PathLike):
            raise InputError("Residuals takes the observations as a table; give a file to least_squares")
        self.observed = None if observations is None else Observed.of(observations)
        if self.observed and (pattern or count):
            raise InputError("the observations decide the residuals, so these take no pattern and no count")

    def describe(self) -> ReaderSource:
        settings = ResidualsSource(pattern=self.pattern, count=self.count)
        if self.observed:
            settings["observations"] = self.observed.table()
        if self.absolute_sigma:
            settings["absolute_sigma"] = True
        return {"least_squares": settings}

    def from_text(self, text: str) -> Reading:
        if self.observed:
            residuals = self.observed.residuals(simulated.printed(self.observed, text))
            note = f"matched {len(residuals):,} observations of {', '.join(self.observed.series):.200}"
            return Reading(float(sum_of_squares(residuals)), residuals=residuals, note=note)
        residuals = np.array(matched_numbers(self.pattern, text) if self.pattern else all_numbers(text))
        if self.count not in (None, len(residuals)):
            raise UnreadableError(f"{len(residuals):,} residuals, and not {self.count:,}")
        note = f"took {len(residuals):,} residuals, from {residuals[0]:.6g} to {residuals[-1]:.6g}"
        return Reading(float(sum_of_squares(residuals)), residuals=residuals, note=note)

    def from_returned(self, returned: Any) -> Reading:
        if self.observed:
            residuals = self.observed.residuals(simulated.returned(self.observed, returned))
        elif (joined := _joined(returned)) is not None and (len(joined) or np.ma.is_masked(returned)):
            residuals = joined if len(joined) else np.full(1, np.nan)
        else:
            shown = show_value(returned)
            raise ReturnValueError(
                f"the function must return its residuals as real numbers or complex ones, "
                f"but it returned {shown}"
            )
        if len(residuals) == 1 and not np.isfinite(residuals[0]):  # a plain NaN may stand for them all
            return Reading(float(sum_of_squares(residuals)))
        if self.count not in (None, len(residuals)):
            raise CallFailedError(f"it returned {len(residuals):,} residuals, and not {self.count:,}")
        return Reading(float(sum_of_squares(residuals)), residuals=residuals)

    def rows(self, returned: Any, points: Floats) -> list[Any]:
        try:
            curves = [returned if isinstance(returned, np.ndarray) else as_array(returned)]
        except ValueError:  # they differ in length
            curves = [curve if isinstance(curve, np.ndarray) else as_array(curve) for curve in returned]
        if any(curve.shape[:1] != (len(points),) for curve in curves):
            raise ReturnValueError(
                f"with vectorized=True the function gets one ROW per point and returns one row of residuals "
                f"for each. Given shape {points.shape}, it returned {show_value(returned)}",
                points[0].tolist(),
            )
        return list(curves[0] if len(curves) == 1 else zip(*curves, strict=True))


@np.errstate(all="ignore")
def sum_of_squares(residuals: Floats) -> Floats:
    return np.square(residuals).sum(axis=-1)


def _joined(returned: Any) -> Floats | None:
    """Return curves one after another, each as its real and then its imaginary part, without masked data.

    Those are dropped and not set to 0, so that a mask that changes from call to call changes their number.
    """
    if type(returned) is np.ndarray and returned.dtype == float:
        return returned.flatten()
    if isinstance(returned, list | tuple) and any(hasattr(item, "__len__") for item in returned):
        bare(returned)  # which refuses a mixture of units
        curves = list(map(_joined, returned))
        return None if any(curve is None for curve in curves) else np.concatenate(curves)  # type: ignore[arg-type]
    try:
        array = as_array(returned)
    except (TypeError, ValueError, AttributeError):
        return None
    if hasattr(returned, "filled") and np.any(mask := getattr(returned, "mask", False)):
        array = array[~np.broadcast_to(mask, array.shape)]
    if array.dtype.kind == "c":
        return np.append(array.real, array.imag).astype(float)
    numbers = as_numbers(array)
    return None if numbers is None else numbers.ravel()
