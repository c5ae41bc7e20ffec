"""The hypervolume of a front, measured along rays from the reference point.

A point's reach along a ray is the length of the ray that it dominates. The hypervolume of m objectives is in
proportion to the mean, over all rays, of the m-th power of the longest reach.
"""

from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.numerics import latin_hypercube

_REFERENCE = 1.15  # where the front runs from 0 to 1
# What a point must gain for each unit that it loses in other objectives: to set the scale, and as an end.
_SCALE_TRADE, _END_TRADE = 1e-5, 1e-3
_LEAST_EXTENT = 1e-5  # share of an objective's spread, below which the front says nothing of its scale
_SCALE_RAYS, _FAR, _LEAST_WEIGHT, _LEAST_GAIN = 30, 1e6, 1e-4, 1e-9


def random_rays(count: int, objectives: int, rng: np.random.Generator) -> Floats:
    """Return unit vectors that are spread evenly over the positive directions."""
    if objectives == 2:
        angles = np.pi / 2 * latin_hypercube(rng.random((count, 1)), rng)
        rays = np.hstack([np.cos(angles), np.sin(angles)])
    else:
        rays = np.abs(rng.standard_normal((count, objectives)))
    return np.maximum(rays / np.linalg.norm(rays, axis=1, keepdims=True), _LEAST_WEIGHT)


class Scale(NamedTuple):
    """The box around a front. All values are seen through it, so that their units do not matter."""

    ideal: Floats
    extent: Floats
    spread: Floats  # how much each objective typically varies among all points

    @classmethod
    def of(cls, values: Floats, spread: Floats, rng: np.random.Generator) -> "Scale":
        """The points that are nearest to the ideal one along some ray stand for the front."""
        rises, axes = values - (ideal := values.min(axis=0)), np.eye(len(spread))
        rays = np.vstack([axes, 1 - axes, random_rays(_SCALE_RAYS, len(axes), rng)]) + _FAR**-2
        traded, extent = _traded(rises / spread, _SCALE_TRADE) * spread, spread
        for _ in range(2):
            nearest = _least_ratio((traded.min(axis=0) - traded) / extent, rays).argmax(axis=1)
            spans = rises[nearest].max(axis=0)
            extent = np.where(spans > _LEAST_EXTENT * spread, spans, spread)
        return cls(ideal, extent, spread)

    def volumes(self, values: Floats, rays: Floats) -> Floats:
        """Return the volume that each point dominates around each ray, with a row for each ray."""
        return np.maximum(_least_ratio(_REFERENCE - self._scaled(values), rays), 0) ** len(self.ideal)

    def standing(self, values: Floats, violation: Floats, rays: Floats) -> Floats:
        """Score the points for each ray, and then for each end of the front. Infeasible ones come lowest."""
        z = self._scaled(values)
        scores = np.vstack([_least_ratio(_REFERENCE - z, rays), -_traded(z, _END_TRADE).T])
        if (broken := violation > 0).any():
            ranks = violation[broken].argsort(kind="stable").argsort()
            scores[:, broken] = -_FAR / _LEAST_WEIGHT * (2 + ranks)
        return scores

    def _scaled(self, values: Floats) -> Floats:
        return np.clip((values - self.ideal) / self.extent, -_FAR, _FAR)


def greedy(offered: Floats, held: Floats, count: int) -> Ints:
    """Return up to `count` columns of volumes that in turn add most to those `held`."""
    gains = np.maximum(offered - held[:, None], 0)
    totals, chosen = gains.sum(axis=0), list[int]()
    while len(chosen) < count and totals.max(initial=0) > _LEAST_GAIN:
        chosen.append(best := int(totals.argmax()))
        rays = np.flatnonzero(gains[:, best])
        taken = np.minimum(gains[rays], gains[rays, best, None])
        gains[rays] -= taken
        totals -= taken.sum(axis=0)
        totals[best] = 0
    return np.array(chosen, np.int64)


def _traded(z: Floats, trade: float) -> Floats:
    return z + trade * z.sum(axis=1, keepdims=True)


def _least_ratio(gaps: Floats, rays: Floats) -> Floats:
    gaps, inverse = np.ascontiguousarray(gaps.T), 1 / rays
    least = inverse[:, :1] * gaps[0]
    for at in range(1, len(gaps)):
        np.minimum(least, inverse[:, at, None] * gaps[at], out=least)
    return least
