"""A model of the objective, the limits and the failures around one point."""

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.proposers.numerics import HUGE, TINY, rises
from mrqpso.proposers.observations import Observations
from mrqpso.proposers.surrogate.kernel import FIRST_WEIGHTS, Kriging
from mrqpso.proposers.surrogate.limits import LimitModel

MOST_POINTS, _MOST_LIMIT_POINTS, _MOST_REHEARSED, _FEWEST_RANKED = 1000, 600, 400, 4
# Each warp is (y + shift)^power, where y runs from 0 at the best value to 1 at the median.
_POWERS = np.array([1, 2, 2, 2, 2, 0.5, 0.5, 0.01, 0.01, -1])
_SHIFTS = np.array([1, 0.01, 0.1, 0.4, 1.5, 0.01, 0.2, 0.1, 1, 1])
_MOST_RISE, _LEAST_MISS, _CONCAVE_COST = 1e12, 0.1, 0.3  # a concave warp turns a smooth minimum into a cusp
# A jump by this factor in the sorted values, with enough of them below it, marks a penalty: a failure.
_CLIFF, _FEWEST_BELOW, _SHARE_BELOW = 1e4, 4, 0.25
_RANDOM_MISFIT = 0.8  # failures that their model misses by more strike at random, so no place is avoided


def first_kernel_weights() -> Floats:
    """Return a row each for the objective, the limits and the failures."""
    return np.tile(FIRST_WEIGHTS, (3, 1))


def model_size(dim: int, count: int) -> int:
    """Return how many points to model. A wide batch pays for a large model."""
    return min((dim + 1) * (dim + 2) + 2 * count + 6, 10 * dim + 30 + 8 * count, MOST_POINTS)


class LocalModel:
    """Fits the `size` points nearest to `centre`, in coordinates z for which u = centre + z @ basis.

    `weights` are the kernels' weights, which are improved in place: with `rehearse`, also before the fit.
    `seen` must hold a usable row.
    """

    def __init__(
        self, seen: Observations, centre: Floats, shape: Floats, size: int, weights: Floats, rehearse: bool
    ) -> None:
        z = (seen.u - centre) @ np.linalg.inv(shape)
        distance = np.sqrt((z * z).sum(axis=1))
        order = np.argsort(distance, kind="stable")
        rows = order[usable(seen)[order]][:size]
        rows = rows[_below_cliff(seen.value[rows])]
        self.scale = float(np.sqrt(np.mean(distance[rows] ** 2))) or 1.0
        self.centre, self.basis = centre, shape * self.scale
        z /= self.scale

        warped, slopes = _warps(seen.value[rows])
        if rehearse:
            some = slice(None, None, 1 + len(rows) // _MOST_REHEARSED)
            _fit(z[rows][some], shape, warped[some], slopes[some], weights[0])
        self.objective, self.values, self.held_out = _fit(z[rows], shape, warped, slopes, weights[0])

        self.limits: list[LimitModel] = []
        if seen.excess.shape[1]:
            known = order[np.isfinite(seen.excess[order]).all(axis=1)][: min(size, _MOST_LIMIT_POINTS)]
            self.limits.append(LimitModel(z[known], shape, seen.excess[known], weights[1]))
        gaps = withheld(seen)[order]  # these are no failures, since their limits have a model
        close = distance[order] <= distance[rows[-1]] * 2
        around = order[close & ~gaps][: min(size, _MOST_LIMIT_POINTS)]
        self.has_gaps = bool(gaps[:size].any())  # whether points beyond the limits give no value
        if 2 < (failed := ~np.isin(around, rows)).sum() < len(around):
            failures = LimitModel(z[around], shape, np.where(failed, 1.0, -1.0)[:, None], weights[2])
            if failures.misfit < _RANDOM_MISFIT:
                self.limits.append(failures)

    def excess(self, z: Floats) -> Floats:
        return np.hstack([np.empty((len(z), 0)), *(limits.kriging(z) for limits in self.limits)])

    def violation(self, u: Floats) -> Floats:
        return np.maximum(self.excess((u - self.centre) @ np.linalg.inv(self.basis)), 0).sum(axis=1)

    def best_first(self, u: Floats) -> Ints:
        """Order points by their predicted violation, and then by their predicted value."""
        values = self.objective((u - self.centre) @ np.linalg.inv(self.basis))[:, 0]
        return np.lexsort((values, self.violation(u)))

    def agreement(self, count: int) -> float:
        """Return Spearman's correlation of values with their held-out predictions, over the nearest rows."""
        if (n := min(count, len(self.values))) < _FEWEST_RANKED or np.ptp(self.values[:count]) == 0:
            return 0.0
        a, b = (v[:count].argsort(kind="stable").argsort() for v in (self.values, self.held_out))
        return float(1 - 6 * ((a - b) ** 2).sum() / (n * (n * n - 1)))


def _fit(
    z: Floats, axes: Floats, warped: Floats, slopes: Floats, weights: Floats
) -> tuple[Kriging, Floats, Floats]:
    """Fit the warp that best predicts the nearer rows. Also return its values and held-out predictions."""
    kriging, near = Kriging(z, axes, weights), slice(max(len(z) // 2, 1))
    errors = kriging.errors(warped)
    misses = np.abs(errors[near]) / slopes[near]
    scores = np.log(misses + _LEAST_MISS * np.median(misses, axis=0) + TINY).mean(axis=0)
    best = int((scores + _CONCAVE_COST * (_POWERS < 1)).argmin())
    y = warped[:, [best]]
    kriging.fit(y)
    weights[:] = kriging.learned_weights(y)
    return kriging, y[:, 0], y[:, 0] - errors[:, best]


def withheld(seen: Observations) -> Mask:
    """Return the rows that have no value because they break a limit."""
    return np.isnan(seen.value) & np.isfinite(seen.excess).all(axis=1) & (seen.violation > 0)


def usable(seen: Observations) -> Mask:
    return (np.abs(seen.value) < HUGE) & (np.abs(seen.excess) < HUGE).all(axis=1)


def _below_cliff(values: Floats) -> Mask:
    heights = np.unique(values - values.min())
    below = _FEWEST_BELOW + np.flatnonzero(heights[_FEWEST_BELOW:] / _CLIFF > heights[_FEWEST_BELOW - 1 : -1])
    below = below[below > _SHARE_BELOW * len(heights)]
    return values - values.min() <= heights[below[0] - 1 if len(below) else -1]


def _warps(values: Floats) -> tuple[Floats, Floats]:
    """Return the values under each warp, as columns, and each warp's slopes there."""
    y = rises(values, _MOST_RISE)
    shifted = y[:, None] + _SHIFTS
    warped = (shifted**_POWERS - _SHIFTS**_POWERS) / _POWERS
    warped[:, 0] = y
    return warped, shifted ** (_POWERS - 1)
