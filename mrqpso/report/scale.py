"""The vertical axis of a chart of values, which is logarithmic if they span decades."""

from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from mrqpso.arrays import Floats

LARGEST = 1e250  # matplotlib's margins overflow near the largest float
VALUE_TICKS = 6  # the most intervals between the ticks of an axis of values


class LogScale(NamedTuple):
    heights: Floats  # logarithms, with zero one tick below the rest
    ticks: dict[float, str]  # the label at each height


def log_scale(values: Floats) -> LogScale | None:
    """Return None if a linear axis suits the values better."""
    positive = values[values > 0]
    if (values < 0).any() or not positive.size or positive.max() / 100 < positive.min():
        return None
    low, high = np.log10([positive.min(), positive.max()])
    powers = MaxNLocator(VALUE_TICKS, integer=True).tick_values(low, high)
    ticks = {power: f"{10**power:g}" if abs(power) < 4 else f"1e{power:.0f}" for power in powers}
    zero = 2 * powers[0] - powers[1]
    with np.errstate(divide="ignore"):
        heights = np.maximum(np.log10(values), zero)
    return LogScale(heights, {zero: "0"} | ticks if (values == 0).any() else ticks)


def linear_ticks(low: float, high: float, most: int, *, whole: bool = False) -> dict[float, str]:
    """Return round numbers within a range, each with the fewest digits that tell them apart."""
    ticks = MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole).tick_values(low, high)
    ticks = [float(tick) for tick in ticks if low <= tick <= high] or [low, high]
    digits = next((n for n in range(4, 17) if len({f"{t:.{n}g}" for t in ticks}) == len(ticks)), 17)
    return {tick: _compact(f"{tick + 0.0:.{digits}g}") for tick in ticks}


def log_ticks(low: float, high: float) -> dict[float, str]:
    """Return round numbers within a positive range, for a logarithmic axis."""
    first, last = np.log10([low, high]).tolist()
    if last - first < 0.8:
        return linear_ticks(low, high, 3)
    decades = range(int(np.floor(first)), int(last) + 1, int((last - first) / 4) + 1)
    ticks = [float(f"{m}e{decade}") for decade in decades for m in ((1, 3) if last - first < 2 else (1,))]
    return {tick: _compact(f"{tick:.4g}") for tick in ticks if low <= tick <= high}


def without_outliers(values: Floats, typical: Floats, *, maximize: bool) -> Floats:
    """Move values that are far worse than the `typical` ones to a limit, so that the rest fill the axis."""
    sign = -1 if maximize else 1
    scores = sign * np.clip(values, -LARGEST, LARGEST)
    best, usual = np.nanmin(scores), np.percentile(sign * np.clip(typical, -LARGEST, LARGEST), 75)
    return sign * (np.minimum(scores, usual + 4 * (usual - best)) if usual > best else scores)


def _compact(number: str) -> str:
    return number.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")
