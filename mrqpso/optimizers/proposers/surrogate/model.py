"""A model of the objective, the limits and the failures around one point."""

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.optimizers.proposers.base import Observations
from mrqpso.optimizers.proposers.surrogate.kernel import Kriging, first_weights

MOST_POINTS = 1200
# Each warp is (y + shift)^power, where y runs from 0 at the best value to 1 at the median.
_POWERS, _SHIFTS = np.array(
    [
        (1, 1),
        (2, 0.01),
        (2, 0.1),
        (2, 0.4),
        (2, 1.5),
        (0.5, 0.01),
        (0.5, 0.2),
        (0.01, 0.1),
        (0.01, 1),
        (-1, 1),
    ]
).T
_CLIFF = 1e4  # a jump by this factor in the sorted values marks a penalty, which is modelled as a failure


def take(seen: Observations, rows: Ints | Mask | slice) -> Observations:
    return Observations(seen.u[rows], seen.value[rows], seen.excess[rows], seen.residuals[rows, :0])


def standing(seen: Observations, row: int) -> list[float]:
    """Return a key by which the better of two evaluations is the lesser."""
    if np.isnan(seen.value[row]):
        return [np.inf, np.inf]
    return [float(take(seen, slice(row, row + 1)).violation[0]), float(seen.value[row])]


def first_kernel_weights() -> Floats:
    """Return a row each for the objective, the limits and the failures."""
    return np.tile(first_weights(), (3, 1))


def model_size(dim: int, count: int) -> int:
    """Return how many points to model. A wide batch pays for a large model."""
    return min((dim + 1) * (dim + 2) + 2 * count + 6, 10 * dim + 30 + 8 * count, MOST_POINTS)


class Model:
    """Fits the `size` points nearest to `centre`, in coordinates z for which u = centre + z @ basis.

    `weights` are the kernels' weights, which are improved in place. `seen` must hold a usable row.
    """

    def __init__(
        self, seen: Observations, centre: Floats, shape: Floats, size: int, weights: Floats, passes: int = 1
    ) -> None:
        z = (seen.u - centre) @ np.linalg.inv(shape)
        distance = np.sqrt((z * z).sum(axis=1))
        order = np.argsort(distance, kind="stable")
        works = usable(seen)[order]
        rows = order[works][:size]
        rows = rows[_below_cliff(seen.value[rows])]
        self.scale = float(np.sqrt(np.mean(distance[rows] ** 2))) or 1.0
        self.centre, self.basis, self.rows = centre, shape * self.scale, rows
        z /= self.scale

        self.objective = Kriging(z[rows], shape, weights[0])
        warped, slopes = _warps(seen.value[rows])
        near = slice(max(len(rows) // 2, 1))
        for done in range(1, passes + 1):
            errors = self.objective.errors(warped)
            misses = np.abs(errors[near]) / slopes[near]
            best = int(np.log(misses + 0.1 * np.median(misses, axis=0) + 1e-300).mean(axis=0).argmin())
            y = warped[:, [best]]
            weights[0] = self.objective.learned_weights(y)
            if done < passes:
                self.objective.reweigh(weights[0].copy())
        self.objective.fit(y)
        self.values, self.held_out = y[:, 0], y[:, 0] - errors[:, best]

        self.limits: list[Kriging] = []
        self.limit_errors = np.zeros(0)
        if seen.excess.shape[1]:
            excess = seen.excess[rows]
            typical = np.median(np.abs(excess), axis=0) + 1e-300
            excess = np.clip(excess, -1e4 * typical, 1e4 * typical) / typical
            self._add_limits(Kriging(z[rows], shape, weights[1]), excess, weights[1])
        around = order[distance[order] <= distance[rows[-1]] * 2][:size]
        if 2 < (failed := ~np.isin(around, rows)).sum() < len(around):
            kriging, signs = Kriging(z[around], shape, weights[2]), np.where(failed, 1.0, -1.0)[:, None]
            # Failures that strike at random are no reason to avoid a place.
            if np.mean(kriging.errors(signs) ** 2) < 0.8 * signs.var():
                self._add_limits(kriging, signs + 0.3, weights[2])
            else:
                weights[2] = kriging.learned_weights(signs)

    def _add_limits(self, kriging: Kriging, excess: Floats, weights: Floats) -> None:
        kriging.fit(excess)
        weights[:] = kriging.learned_weights(excess)
        errors = np.abs(kriging.errors(excess)[: len(self.basis) + 2])
        self.limits.append(kriging)
        self.limit_errors = np.append(self.limit_errors, np.median(errors, axis=0))

    def excess(self, z: Floats) -> Floats:
        return np.hstack([np.empty((len(z), 0)), *(limits(z) for limits in self.limits)])

    def best_first(self, u: Floats) -> Ints:
        """Order points by their predicted violation, and then by their predicted value."""
        z = (u - self.centre) @ np.linalg.inv(self.basis)
        return np.lexsort((self.objective(z)[:, 0], np.maximum(self.excess(z), 0).sum(axis=1)))

    def agreement(self, among: Mask) -> float:
        """Return the rank correlation of values with their held-out predictions, over some rows of `seen`."""
        chosen = among[self.rows]
        if (n := int(chosen.sum())) < 4 or np.ptp(self.values[chosen]) == 0:
            return 0.0
        a, b = (v[chosen].argsort(kind="stable").argsort() for v in (self.values, self.held_out))
        return float(1 - 6 * ((a - b) ** 2).sum() / (n * (n * n - 1)))


def usable(seen: Observations) -> Mask:
    return (np.abs(seen.value) < 1e300) & (np.abs(seen.excess) < 1e300).all(axis=1)


def _below_cliff(values: Floats) -> Mask:
    rises = np.unique(values - values.min())
    jumps = np.flatnonzero(rises[4:] / _CLIFF > rises[3:-1])
    jumps = jumps[jumps + 4 > len(rises) / 4]
    return values - values.min() <= rises[jumps[0] + 3 if len(jumps) else -1]


def _warps(values: Floats) -> tuple[Floats, Floats]:
    """Return the values under each warp, as columns, and each warp's slopes there."""
    y = values - values.min()
    if y.any():
        typical = float(np.median(y[y > 0]))
        y = np.minimum(y, min(1e12 * typical, 1e301)) / typical
    shifted = y[:, None] + _SHIFTS
    warped = (shifted**_POWERS - _SHIFTS**_POWERS) / _POWERS
    warped[:, 0] = y
    return warped, shifted ** (_POWERS - 1)
