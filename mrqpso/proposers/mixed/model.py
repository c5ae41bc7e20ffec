"""A Gaussian process over numbers and choices, which asks of two choices only whether they are equal.

Its kernel is a sum whose weights are learned, so that it is a quadratic on a bowl, a table where choices add
up, a separate surface for each choice where they do not, and a smooth trend where the values are rugged.
"""

from collections.abc import Iterator

import numpy as np

from mrqpso.arrays import Floats, Mask
from mrqpso.proposers.numerics import HUGE, LARGE, SMALL, TINY, rises
from mrqpso.proposers.observations import Observations

# Each warp is (y + shift)^power, where y runs from 0 at the best value to 1 at the median.
_POWERS, _SHIFTS = np.array([(1, 1), (2, 0.3), (0.5, 0.03), (0.01, 0.03), (0.01, 0.5), (-1, 1)]).T
_MOST_RISE, _EXCESS_UNIT, _MOST_EXCESS = 1e6, 3, 30  # in medians of the values, and of a limit's excesses
_FIRST_NOISE, _FIRST_STEPS, _LEAST_WEIGHT, _MOST_CHANGE = 1e-2, 3, 1e-7, 5  # of the kernels' weights
_LEVEL_VARIANCE, _NUGGET, _LEAST_EVIDENCE = 10.0, 1e-10, 1e-30
_LEAST_SPREAD, _MATERN_RATE = 1e-3, 1.5  # in typical distances


class GaussianProcess:
    """Fits `seen` in the coordinates (u − centre) @ whitening of the axes that are not `choices`.

    `weights` is empty at first, and otherwise the `weights` of the last model, which are improved.
    """

    def __init__(
        self, choices: Mask, seen: Observations, centre: Floats, whitening: Floats, weights: Floats
    ) -> None:
        self._choices, self._centre, self._u, n = choices, centre, seen.u, len(seen)
        offsets = seen.u[:, ~choices] - centre
        self._whitening = whitening / np.sqrt(((offsets @ whitening) ** 2).sum(axis=1).mean() + SMALL**2)
        least = _LEAST_SPREAD / np.linalg.norm(self._whitening, axis=1)
        self._spread = np.sqrt((offsets**2).mean(axis=0) * len(centre) ** 0.5) + least
        kernels = np.array([*self._kernels(seen.u, seen.u), np.eye(n)])
        self.weights = weights if len(weights) else np.r_[np.ones(len(kernels) - 1), _FIRST_NOISE]
        warped, log_slopes = _warped(seen.value)
        for _ in range(1 if len(weights) else _FIRST_STEPS):
            used = self.weights
            gram = np.tensordot(used, kernels, 1) + _LEVEL_VARIANCE
            self._inverse = np.linalg.inv(gram + np.diag(_NUGGET * gram.diagonal()))
            alphas = self._inverse @ warped
            misfits = np.abs((alphas * warped).sum(axis=0)) / n + TINY
            warp = int((np.log(misfits) / 2 - log_slopes).argmin())
            # MacKay's fixed-point step up the marginal likelihood.
            alpha, flat = alphas[:, warp], kernels.reshape(len(kernels), -1)
            fit, freedom = flat @ np.outer(alpha, alpha).ravel() / misfits[warp], flat @ self._inverse.ravel()
            ratios = (np.abs(fit) + _LEAST_EVIDENCE) / (np.abs(freedom) + _LEAST_EVIDENCE)
            changed = used * np.clip(ratios, 1 / _MOST_CHANGE, _MOST_CHANGE)
            self.weights = np.maximum(changed / changed.max(), _LEAST_WEIGHT)
        self._used, y = used[:-1], warped[:, warp]
        self.skill = 1 - float(np.mean((alpha / self._inverse.diagonal()) ** 2) / (y.var() + TINY))
        columns = np.column_stack([y, _tamed(seen.excess)])
        self._alpha = self._inverse @ columns
        # Each column is scaled so that the same deviation holds for all.
        self._alpha /= np.sqrt(np.abs((self._alpha * columns).sum(axis=0)) / n) + TINY

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        """Return each row's value and excesses, on a scale of the model's own, and their deviation."""
        across = self._prior(u, self._u)
        own = _LEVEL_VARIANCE + sum(w * k for w, k in zip(self._used, self._kernels(u, None), strict=True))
        return across @ self._alpha, np.sqrt(np.abs(own - ((across @ self._inverse) * across).sum(axis=1)))

    def covariance(self, u: Floats) -> Floats:
        across = self._prior(u, self._u)
        return self._prior(u, u) - across @ self._inverse @ across.T

    def _prior(self, a: Floats, b: Floats) -> Floats:
        terms = (weight * kernel for weight, kernel in zip(self._used, self._kernels(a, b), strict=True))
        return sum(terms, np.full((len(a), len(b)), _LEVEL_VARIANCE))

    def _kernels(self, a: Floats, b: Floats | None) -> Iterator[Floats]:
        """Yield each kernel between all rows of `a` and `b`, or without `b` of each row with itself."""

        def dot(p: Floats, q: Floats) -> Floats:
            return (p * q).sum(axis=1) if b is None else p @ q.T

        choices, other = self._choices, a if b is None else b
        xa, xb = a[:, ~choices] - self._centre, other[:, ~choices] - self._centre
        za, zb = xa @ self._whitening, xb @ self._whitening
        linear, na, nb = dot(za, zb), (za * za).sum(axis=1), (zb * zb).sum(axis=1)
        r = np.zeros(len(a)) if b is None else _MATERN_RATE * np.sqrt(np.abs(na[:, None] + nb - 2 * linear))
        matern = (1 + r) * np.exp(-r)
        if not choices.all():
            yield from (linear, linear**2, dot(na[:, None], nb[:, None]), matern)
            yield dot((xa / self._spread) ** 2, (xb / self._spread) ** 2)
        if choices.any():
            matches = np.zeros_like(linear)
            for axis in np.flatnonzero(choices):
                same = (a[:, axis] if b is None else a[:, [axis]]) == other[:, axis]
                matches += same
                yield from (same, same * linear)
            count = int(choices.sum())
            alike = np.exp(2 * (matches - count) / count**0.5)
            yield from ((matches / count) ** 2, alike * linear, alike * matern, alike)


def _warped(values: Floats) -> tuple[Floats, Floats]:
    """Return the values under each warp, as columns, and the mean logarithm of each warp's slope."""
    usable = np.abs(values) < HUGE
    y = rises(np.where(usable, values, values[usable].max(initial=-HUGE)), _MOST_RISE)
    shifted = y[:, None] + _SHIFTS
    warped = shifted**_POWERS / _POWERS
    return warped - warped.mean(axis=0), (_POWERS - 1) * np.log(shifted).mean(axis=0)


def _tamed(excess: Floats) -> Floats:
    """Return each limit's excesses with their signs, but on a common scale and without vast values."""
    finite = np.clip(np.nan_to_num(excess, nan=LARGE), -LARGE, LARGE)
    unit = _EXCESS_UNIT * np.median(np.abs(finite), axis=0) + SMALL
    return np.arcsinh(np.clip(finite / unit, -_MOST_EXCESS, _MOST_EXCESS))
