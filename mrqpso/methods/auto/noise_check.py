"""A run that was not told of noise spends one call to look for it, next to a point that it has evaluated."""

from typing import TypedDict

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.methods.base import Past
from mrqpso.problems.space import Space
from mrqpso.spec import Spec

_FEWEST_EVALS = 100
_NUDGE = 1e-11  # share of the box, so that no point is evaluated twice
_LEAST_NOISE = 1e-7  # share of the spread of values over the box, far above what the nudge can explain


class NoiseCheck(TypedDict):
    value: float  # at the first of the two points
    spread: float  # of the values at the run's first points


def checks_noise(spec: Spec) -> bool:
    return not spec.noisy and spec.max_evals >= _FEWEST_EVALS and spec.space.size is None


def twin(space: Space, u: Floats) -> Floats:
    """Return `x` for rows of the unit cube, each moved a little along the continuous axes."""
    return space.from_unit(u + np.where(space.levels, 0, np.where(u < 0.5, _NUDGE, -_NUDGE)))


def noise_between(check: NoiseCheck, value: float) -> float:
    """Return the difference between the two values if it must be noise, and otherwise 0."""
    difference = abs(value - check["value"])
    return difference if _LEAST_NOISE * max(check["spread"], abs(value)) < difference < np.inf else 0.0


def noise_seen(spec: Spec, past: Past) -> float:
    """A round's details hold either the `noise` that it found, or the `noise_check` for its last point."""
    for summary in past.summaries:
        details, rows = summary["details"], summary.get("evaluations")
        if noise := details.get("noise"):
            return float(noise)
        if "noise_check" in details and rows and not summary["cut_short"]:
            value = -rows.value[-1] if spec.rules.maximize else rows.value[-1]
            if noise := noise_between(details["noise_check"], float(value)):
                return noise
    return 0.0
