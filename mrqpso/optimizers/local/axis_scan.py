"""A global search along every axis through one point, all axes at once.

Each axis is searched as by Baudiš and Pošík, "Global Line Search Algorithm Hybridized with Quadratic
Interpolation and Its Extension to Separable Functions" (2015).
"""

import numpy as np

from mrqpso.arrays import Floats, Mask
from mrqpso.optimizers.local.probing import UNUSABLE, along_axes, scores
from mrqpso.optimizers.search import Search

_FIRST_PLACES = 2  # on each axis, between its walls


class AxisScan:
    """`t` holds each axis's sampled positions in order, and `v` their scores less that of the base point."""

    def __init__(self, search: Search) -> None:
        """Sample both walls of each axis, and a random place in each equal part between them."""
        self._search, self._axes = search, np.arange(search.dim)
        self._x, self._f = search.best_x[0].copy(), float(search.best_f[0])
        self.t, self.v = self._x[:, None].copy(), np.zeros((search.dim, 1))
        inner = (np.arange(_FIRST_PLACES) + search.rng.random((search.dim, _FIRST_PLACES))) / _FIRST_PLACES
        lower, upper = search.lower.T, search.upper.T
        self._sample(np.hstack([lower, np.minimum(lower + (upper - lower) * inner, upper), upper]))

    def is_additive(self) -> bool:
        """Tell whether the samples predict the scores of points that move on all axes at once."""
        picks = self._search.rng.integers(self.t.shape[1], size=(4, len(self._axes)))
        parts = self.v[self._axes, picks]
        misses = scores(self._search, self.t[self._axes, picks]) - self._f - parts.sum(axis=1)
        return bool(np.median(np.abs(misses) / np.abs(parts).sum(axis=1)) < 1e-3)

    def refine(self, points: int) -> None:
        """Sample each axis about that many more times, in pairs: a dip if one promises, and a gap."""
        for _ in range(points // 2):
            if self._search.finished:
                break
            floor = self.v.min(axis=1, keepdims=True)
            places = self._easiest_gaps(floor)
            vertices, promising = self._best_vertices(floor)
            np.copyto(places[:, 0], vertices, where=promising)
            self._sample(places)

    def combine(self) -> None:
        """Try the best place on every axis together and, in case axes interfere, only the best few."""
        gains, target = self.v.min(axis=1), self.t[self._axes, self.v.argmin(axis=1)]
        if (count := int((gains < 0).sum())) > 1:
            rank = gains.argsort(kind="stable").argsort()
            moved = np.unique(np.geomspace(2, count, 6).round())
            some = np.where(rank < moved[:, None], target, self._x)
            damped = self._x + np.array([[0.5], [0.2]]) * (some[-1] - self._x)
            scores(self._search, np.vstack([some, damped]))

    def _sample(self, places: Floats) -> None:
        axes = np.repeat(self._axes, places.shape[1])
        values = along_axes(self._search, self._x, axes, places.ravel()) - self._f
        t = np.hstack([self.t, places])
        v = np.hstack([self.v, np.fmin(values, UNUSABLE).reshape(places.shape)])
        order = self._axes[:, None], t.argsort(kind="stable")
        self.t, self.v = t[order], v[order]

    def _easiest_gaps(self, floor: Floats) -> Floats:
        """Halve the two gaps where the gentlest parabola would pass the best score, the easier last."""
        height = self.v - floor
        typical = np.partition(height, height.shape[1] // 2)[:, height.shape[1] // 2, None]
        depth = np.sqrt(height + 0.01 * typical + 1e-300)
        ease = (self.t[:, 1:] - self.t[:, :-1]) / (depth[:, 1:] + depth[:, :-1])
        axes, gaps = self._axes[:, None], ease.argsort(kind="stable")[:, -2:]
        return (self.t[axes, gaps] + self.t[axes, gaps + 1]) / 2

    def _best_vertices(self, floor: Floats) -> tuple[Floats, Mask]:
        """Return the lowest vertex of a parabola through a dip, and whether it promises a new best score."""
        gaps = self.t[:, 1:] - self.t[:, :-1]
        slopes = (self.v[:, 1:] - self.v[:, :-1]) / gaps
        curvature = (slopes[:, 1:] - slopes[:, :-1]) / (gaps[:, 1:] + gaps[:, :-1])
        slope = slopes[:, :-1] + curvature * gaps[:, :-1]
        shift = -slope / (2 * curvature)
        dips = (slopes[:, :-1] < 0) & (slopes[:, 1:] >= 0) & np.isfinite(shift)
        promise = np.where(dips, self.v[:, 1:-1] + slope * shift / 2 - floor, 0)
        best = self._axes, promise.argmin(axis=1)
        return self.t[:, 1:-1][best] + shift[best], promise[best] < -1e-14 * abs(self._f)
