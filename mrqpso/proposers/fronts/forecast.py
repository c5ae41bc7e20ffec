"""What the models expect of a point: its objectives, and whether it will keep its limits and not fail."""

from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.limits import MAX_OBJECTIVES
from mrqpso.proposers.domain import Domain, fine_axes
from mrqpso.proposers.fronts.model import METRICS, Model
from mrqpso.proposers.numerics import LARGE, TINY, indicators
from mrqpso.proposers.observations import Observations
from mrqpso.proposers.surrogate.kernel import FIRST_WEIGHTS, squared_distances
from mrqpso.proposers.surrogate.limits import LimitModel
from mrqpso.proposers.surrogate.model import withheld

_LIMIT_MODELS = 4  # further limits share one with others
_RANDOM_MISFIT = 0.8  # failures that their model misses by more strike at random, so no place is avoided
_DOUBT, _LEAST_GAP = 0.75, 1e-9  # the quantile of the misses that gives an objective's doubt


def first_weights() -> Floats:
    """Return the kernels' weights for the models of the objectives, the limits and the failures."""
    return np.tile(FIRST_WEIGHTS, (MAX_OBJECTIVES + _LIMIT_MODELS + 1, METRICS, 1))


def has_values(seen: Observations) -> Mask:
    return ~np.isnan(seen.objectives[:, 0]) & ~np.isnan(seen.excess).any(axis=1)


def features(domain: Domain, u: Floats) -> Floats:
    """Return coordinates in which every two values of a choice are equally far apart."""
    flags = indicators(u[:, domain.unordered], domain.levels[domain.unordered])
    return np.hstack([u[:, ~domain.unordered], *(flag / 2 for flag in flags)]) if flags else u


def scaled_violation(excess: Floats, typical: Floats) -> Floats:
    return (excess.clip(0, LARGE) / typical).sum(axis=1)


def typical_excess(excess: Floats) -> Floats:
    sizes = np.abs(excess).clip(0, LARGE)
    return np.where((medians := np.median(sizes, axis=0)) > 0, medians, sizes.mean(axis=0) + TINY)


class Candidates(NamedTuple):
    u: Floats
    values: Floats
    violation: Floats
    gap: Floats  # to the nearest row that the models know

    def take(self, rows: Ints | Mask) -> "Candidates":
        return Candidates(*(column[rows] for column in self))

    def joined(self, other: "Candidates") -> "Candidates":
        return Candidates(*map(np.concatenate, zip(self, other, strict=True)))


class Forecast:
    """`told` holds the rows to learn from, the best first. The kernels' `weights` are improved in place."""

    def __init__(self, domain: Domain, told: Observations, weights: Floats) -> None:
        self._domain, self._fine = domain, fine_axes(domain)
        self._u, self._z, valued = told.u, features(domain, told.u), has_values(told)
        z, columns = self._z[valued], told.objectives[valued].T[:, :, None]
        self._objectives = [Model(z, column, own) for column, own in zip(columns, weights, strict=False)]
        self.doubt = np.quantile(_miss_slopes(z, self._objectives), _DOUBT, axis=0)  # for each unit of gap

        failed = ~(valued | withheld(told))
        z, excess = self._z[~failed], told.excess[~failed]
        groups = np.array_split(excess, min(excess.shape[1], _LIMIT_MODELS), axis=1) if excess.size else []
        self._limits = [Model(z, y, own) for y, own in zip(groups, weights[MAX_OBJECTIVES:], strict=False)]
        if groups:
            self._margins = np.median(_miss_slopes(z, self._limits)[: len(z) // 2 + 1], axis=0)
            self._typical = typical_excess(excess)

        self._failures = None
        if failed.sum() > 2:
            labels = np.where(failed, 1.0, -1.0)[:, None]
            model = LimitModel(self._z - self._z[0], np.eye(z.shape[1]), labels, weights[-1, 0])
            self._failures = model.kriging if model.misfit < _RANDOM_MISFIT else None

    def __call__(self, u: Floats, radius: float = np.inf, caution: float = 0.0) -> Candidates:
        """A point must lie within `radius` of a known one, and `caution` usual misses inside a limit."""
        z = features(self._domain, u)
        nearest = squared_distances(z, self._z).argmin(axis=1)
        gap, steps = np.linalg.norm(z - self._z[nearest], axis=1), (u - self._u[nearest]) * self._fine
        violation = np.maximum(np.sqrt((steps**2).mean(axis=1)) - radius, 0)
        if self._limits:
            excess = np.hstack([model(z) for model in self._limits]) + caution * self._margins * gap[:, None]
            violation += scaled_violation(excess, self._typical)
        if self._failures:
            violation += self._failures(z - self._z[0])[:, 0].clip(0)
        values = np.hstack([model(z) for model in self._objectives])
        return Candidates(u, np.nan_to_num(values, nan=LARGE), np.nan_to_num(violation, nan=LARGE), gap)


def _miss_slopes(z: Floats, models: list[Model]) -> Floats:
    """Return how far each row is missed when it is left out, over its distance to the nearest other."""
    gaps = squared_distances(z, z)
    np.fill_diagonal(gaps, np.inf)
    return np.hstack([model.misses for model in models]) / (np.sqrt(gaps.min(axis=1))[:, None] + _LEAST_GAP)
