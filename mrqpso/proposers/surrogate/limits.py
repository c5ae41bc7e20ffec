"""Models of the limits and of where calls fail, each of which is at most 0 where a point is acceptable."""

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.proposers.numerics import LARGE, SMALL, TINY
from mrqpso.proposers.surrogate.kernel import Kriging, squared_distances

_KNEES = np.array([1e4, 1, 0.1])  # in typical excesses; a warp is linear below its knee, and then logarithmic
_LEAST_TYPICAL, _LEAST_GAP, _LEAST_MARGIN = 1e-12, 1e-9, 1e-5
_OPPOSITE = 1e-9 - 1  # the correlation below which two limits bound one quantity from both sides


class LimitModel:
    """Fits columns of `excess` at the rows of `z`, nearest first. `weights` are improved in place."""

    def __init__(self, z: Floats, axes: Floats, excess: Floats, weights: Floats) -> None:
        self.kriging = kriging = Kriging(z, axes, weights)
        near, columns = slice(2 * z.shape[1] + 2), np.arange(excess.shape[1])
        excess = np.clip(excess, -LARGE, LARGE)
        least = _LEAST_TYPICAL * np.abs(excess).max(axis=0) + SMALL
        excess = excess / np.maximum(np.median(np.abs(excess), axis=0), least)
        ratios = excess / _KNEES[:, None, None]
        warped = np.arcsinh(ratios) * _KNEES[:, None, None]
        warped[0] = np.clip(excess, -_KNEES[0], _KNEES[0])
        errors = np.abs([kriging.errors(y)[near] for y in warped])
        best = np.log(errors * np.hypot(1, ratios[:, near]) + SMALL).sum(axis=1).argmin(axis=0)
        y, errors = warped[best, :, columns].T, errors[best, :, columns].T
        kriging.fit(y)
        weights[:] = kriging.learned_weights(y)
        self.misfit = float(np.mean(kriging.errors(y) ** 2) / (y.var() + TINY))

        gaps = squared_distances(z[near], z)
        np.fill_diagonal(gaps, np.inf)
        self._error_slopes = np.median(errors / (np.sqrt(gaps.min(axis=1)) + _LEAST_GAP)[:, None], axis=0)
        self._most_margin = _half_widths(excess)

    def margins(self, z: Floats, slopes: Floats, caution: float, rounding: float) -> Floats:
        """Return how far inside each limit to stay, which grows with the distance from the nearest row."""
        distance = float(np.linalg.norm(self.kriging.z - z, axis=1).min())
        least = np.linalg.norm(slopes, axis=1) * (_LEAST_MARGIN * distance + rounding)
        return np.minimum(caution * (self._error_slopes * distance + least), self._most_margin)


def _half_widths(excess: Floats) -> Floats:
    """Return half the width of the band for limits that bound one quantity from both sides, else infinity."""
    mean = excess.mean(axis=0)
    spread = np.linalg.norm(excess - mean, axis=0) + TINY
    unit = (excess - mean) / spread
    widths = -mean[:, None] - spread[:, None] * (mean / spread)
    return np.where(unit.T @ unit < _OPPOSITE, np.abs(widths) / 2, np.inf).min(axis=1)
