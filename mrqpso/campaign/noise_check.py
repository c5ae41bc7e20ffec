"""A run that was not told of noise spends one call to look for it, next to a point that it has evaluated."""

from typing import TypedDict

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.problems.space import Space
from mrqpso.proposers.observations import Observations
from mrqpso.spec import Spec

_FEWEST_EVALS = 100
_NUDGE = 1e-11  # share of the box, so that no point is evaluated twice
_LEAST_NOISE = 1e-7  # share of the spread of values over the box, far above what the nudge can explain
_EARLY_CALLS = 20
_ROUND_PARTS = 64  # a coordinate at a multiple of one such part of its axis is a round number


class NoiseCheck(TypedDict):
    value: float  # at the first of the two points
    spread: float  # of the values at the run's first points


def checks_noise(spec: Spec) -> bool:
    """A front has no search for noisy values to turn to."""
    return not (spec.noisy or spec.objectives) and spec.max_evals >= _FEWEST_EVALS and spec.space.size is None


def twin(space: Space, u: Floats) -> Floats:
    """Return `x` for rows of the unit cube, each moved a little along the continuous axes."""
    return space.from_unit(u + np.where(space.levels, 0, np.where(u < 0.5, _NUDGE, -_NUDGE)))


def noise_between(check: NoiseCheck, value: float) -> float:
    """Return the difference between the two values if it must be noise, and otherwise 0."""
    difference = abs(value - check["value"])
    return difference if _LEAST_NOISE * max(check["spread"], abs(value)) < difference < np.inf else 0.0


def planned(space: Space, own: Observations) -> tuple[NoiseCheck, Floats] | None:
    """Return a check at the best of a run's first points, and the row of `x` that it needs.

    A guess, a round number or a later point may lie at a cliff, where a nudge would pass for noise.
    """
    is_round = (((own.u * _ROUND_PARTS + 1e-3) % 1 < 2e-3) & (space.levels == 0)).any(axis=1)
    early = np.flatnonzero(np.isfinite(own.value) & ~is_round)[:_EARLY_CALLS]
    if not len(early):
        return None
    row = early[own.value[early].argmin()]
    value = float(own.value[row])
    return {"value": value, "spread": float(np.median(own.value[early]) - value)}, twin(space, own.u[[row]])
