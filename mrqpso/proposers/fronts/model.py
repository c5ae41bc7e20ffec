"""One model for the whole front, in the warp of the values and the metric of the space that predict best."""

from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.numerics import LARGE, SMALL, TINY
from mrqpso.proposers.surrogate.kernel import Kriging

# A warp is (height + shift)^power, or its logarithm for a power of 0. Side 1 measures heights from the least
# value up, and side −1 from the greatest down. The first warp changes nothing.
_SIDES = np.array([1, 1, 1, 1, 1, 1, 1, 1, 1, -1, -1, -1])[:, None, None]
_POWERS = np.array([1, 2, 2, 0.5, 0.5, 0, 0, 0, 0, 0.5, 0, 0])[:, None, None]
_SHIFTS = np.array([0, 0.1, 0.5, 0.01, 0.3, 0.01, 0.1, 0.4, 1.5, 0.1, 0.1, 1])[:, None, None]
_WARP_COST, _LEAST_MISS, _JUDGED = 0.1, 0.3, 0.6  # a fit is judged on that share of the rows
_LEAST_UNIT, _MOST_LOGARITHM = 1e-6, 100
_MOST_REHEARSED, _SLOPES, _LEAST_STRETCH = 100, 40, 1e-3
METRICS = 3  # the box's own, one that stretches its axes, and one that also turns them


class _Fit(NamedTuple):
    score: float
    kriging: Kriging
    metric: Floats
    warps: Ints  # the index of each column's
    misses: Floats


class Model:
    """Predicts columns of `y`, whose rows come best first. Each metric's `weights` are improved in place."""

    def __init__(self, u: Floats, y: Floats, weights: Floats) -> None:
        y, self._centre = np.clip(y, -LARGE, LARGE), u[: len(u) // 2 + 1].mean(axis=0)
        self._judged, self._columns = slice(int(_JUDGED * len(u)) + 1), np.arange(y.shape[1])
        ends = np.where(_SIDES > 0, y.min(axis=0), y.max(axis=0))
        heights = _SIDES * (y - ends)
        medians, means = np.median(heights, axis=1, keepdims=True), heights.mean(axis=1, keepdims=True)
        units = np.where(medians > 0, np.maximum(medians, _LEAST_UNIT * np.ptp(y, axis=0)), means) + SMALL
        shifted = heights / units + _SHIFTS
        self._warped = np.where(_POWERS == 0, np.log(shifted), shifted**_POWERS)
        self._slopes = np.where(_POWERS == 0, 1, _POWERS) * shifted ** (_POWERS - 1) / units

        fits = [self._fitted(u - self._centre, np.eye(u.shape[1]), weights[0])]
        for own, may_turn in zip(weights[1:], (False, True), strict=True):
            fits.append(self._fitted(u - self._centre, self._learned_metric(fits[-1], may_turn), own))
        _, self._kriging, self._metric, warps, self.misses = min(fits, key=lambda fit: fit.score)
        self._warp = [of[warps, 0, 0] for of in (_SIDES, _POWERS, _SHIFTS)]
        self._warp += [of[warps, 0, self._columns] for of in (ends, units)]

    def __call__(self, u: Floats) -> Floats:
        side, power, shift, end, unit = self._warp
        warped = self._kriging((u - self._centre) @ self._metric)
        root = np.sign(warped) * np.abs(warped) ** (1 / np.where(power == 0, 1, power))
        return end + side * unit * (
            np.where(power == 0, np.exp(warped.clip(None, _MOST_LOGARITHM)), root) - shift
        )

    def _fitted(self, offsets: Floats, metric: Floats, weights: Floats) -> _Fit:
        """A warp is judged by how far each row is missed when it is left out, in the values' own units."""
        metric = metric / (np.sqrt(((offsets @ metric) ** 2).sum(axis=1).mean()) or 1.0)
        for _ in range(1 + (len(offsets) < _MOST_REHEARSED)):
            kriging = Kriging(offsets @ metric, np.linalg.inv(metric), weights)
            misses = np.abs([kriging.errors(y) for y in self._warped]) / self._slopes
            judged = misses[:, self._judged]
            scores = np.log(judged + _LEAST_MISS * judged.mean(axis=1, keepdims=True) + TINY).mean(axis=1)
            scores[1:] += _WARP_COST
            warps = (scores := np.nan_to_num(scores, nan=LARGE)).argmin(axis=0)
            kriging.fit(y := self._warped[warps, :, self._columns].T)
            weights[:] = kriging.learned_weights(y)
        return _Fit(scores.min(axis=0).mean(), kriging, metric, warps, misses[warps, :, self._columns].T)

    def _learned_metric(self, fit: _Fit, may_turn: bool) -> Floats:
        """Stretch each direction by how steep the fit is along it."""
        places = fit.kriging.z[self._judged][:: len(fit.kriging.z) // _SLOPES + 1]
        slopes = np.vstack(list(map(fit.kriging.gradients, places))) @ fit.metric.T
        slopes = np.nan_to_num(slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + TINY))
        squares, axes = (slopes**2).sum(axis=0), np.eye(slopes.shape[1])
        if may_turn:
            squares, axes = np.linalg.eigh(slopes.T @ slopes)
        return axes * np.sqrt(squares / (squares.max() + TINY) + _LEAST_STRETCH)
