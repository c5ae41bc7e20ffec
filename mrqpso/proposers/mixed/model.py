"""A Gaussian process over numbers and choices, which asks of two choices only whether they are equal.

Its kernel is a sum whose weights are learned, so that it is a quadratic on a bowl, a table where choices add
up, a separate surface for each choice where they do not, and a smooth trend where the values are rugged.
"""

from collections.abc import Iterator

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.proposers.domain import Domain
from mrqpso.proposers.observations import Observations

_POWERS, _SHIFTS = np.array([(1, 1), (2, 0.3), (0.5, 0.03), (0.01, 0.03), (0.01, 0.5), (-1, 1)]).T
_LEAST_WEIGHT = 1e-7
_CONSTANT = 10.0  # the variance of the overall level


class Model:
    """Fits `seen` in the coordinates (u − centre) @ whitening of the ordered axes.

    `weights` is empty at first, and otherwise the `weights` of the last model, which are improved.
    """

    def __init__(
        self, domain: Domain, seen: Observations, centre: Floats, whitening: Floats, weights: Floats
    ) -> None:
        self.domain, self._centre = domain, centre
        offsets = seen.u[:, ~domain.unordered] - centre
        self._whitening = whitening / np.sqrt(((offsets @ whitening) ** 2).sum(axis=1).mean() + 1e-200)
        self._spread = np.sqrt((offsets**2).mean(axis=0) * len(centre) ** 0.5) + 1e-3 / np.linalg.norm(
            self._whitening, axis=1
        )
        self._u, n = seen.u, len(seen)
        kernels = np.array([*self._kernels(seen.u, seen.u), np.eye(n)])
        self.weights = weights if len(weights) else np.r_[np.ones(len(kernels) - 1), 1e-2]
        warped, log_slopes = _warped(seen.value)
        for _ in range(1 if len(weights) else 3):
            used = self.weights
            gram = np.tensordot(used, kernels, 1) + _CONSTANT
            self._inverse = np.linalg.inv(gram + np.diag(1e-10 * gram.diagonal()))
            alphas = self._inverse @ warped
            misfits = np.abs((alphas * warped).sum(axis=0)) / n + 1e-300
            warp = int((np.log(misfits) / 2 - log_slopes).argmin())
            # MacKay's fixed-point step up the marginal likelihood.
            alpha, flat = alphas[:, warp], kernels.reshape(len(kernels), -1)
            fit, freedom = flat @ np.outer(alpha, alpha).ravel() / misfits[warp], flat @ self._inverse.ravel()
            changed = used * np.clip((np.abs(fit) + 1e-30) / (np.abs(freedom) + 1e-30), 0.2, 5)
            self.weights = np.maximum(changed / changed.max(), _LEAST_WEIGHT)
        self._used, y = used[:-1], warped[:, warp]
        self.skill = 1 - float(np.mean((alpha / self._inverse.diagonal()) ** 2) / (y.var() + 1e-300))
        columns = np.column_stack([y, _tamed(seen.excess)])
        self._alpha = self._inverse @ columns
        # Each column is scaled so that the same deviation holds for all.
        self._alpha /= np.sqrt(np.abs((self._alpha * columns).sum(axis=0)) / n) + 1e-300

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        """Return each row's value and excesses, on a scale of the model's own, and their deviation."""
        across = self._prior(u, self._u)
        own = _CONSTANT + sum(w * k for w, k in zip(self._used, self._kernels(u, None), strict=True))
        return across @ self._alpha, np.sqrt(np.abs(own - ((across @ self._inverse) * across).sum(axis=1)))

    def covariance(self, u: Floats) -> Floats:
        across = self._prior(u, self._u)
        return self._prior(u, u) - across @ self._inverse @ across.T

    def _prior(self, a: Floats, b: Floats) -> Floats:
        total = np.full((len(a), len(b)), _CONSTANT)
        for weight, kernel in zip(self._used, self._kernels(a, b), strict=True):
            total += weight * kernel
        return total

    def _kernels(self, a: Floats, b: Floats | None) -> Iterator[Floats]:
        """Yield each kernel between all rows of `a` and `b`, or without `b` of each row with itself."""

        def dot(p: Floats, q: Floats) -> Floats:
            return (p * q).sum(axis=1) if b is None else p @ q.T

        choices, other = self.domain.unordered, a if b is None else b
        xa, xb = a[:, ~choices] - self._centre, other[:, ~choices] - self._centre
        za, zb = xa @ self._whitening, xb @ self._whitening
        linear, na, nb = dot(za, zb), (za * za).sum(axis=1), (zb * zb).sum(axis=1)
        r = np.zeros(len(a)) if b is None else 1.5 * np.sqrt(np.abs(na[:, None] + nb - 2 * linear))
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
    usable = np.abs(values) < 1e300
    y = np.where(usable, values, values[usable].max(initial=-1e300))
    y -= y.min()
    if y.any():
        typical = float(np.median(y[y > 0]))
        y = np.minimum(y, 1e6 * typical) / typical
    shifted = y[:, None] + _SHIFTS
    warped = shifted**_POWERS / _POWERS
    return warped - warped.mean(axis=0), (_POWERS - 1) * np.log(shifted).mean(axis=0)


def _tamed(excess: Floats) -> Floats:
    """Return each limit's excesses with their signs, but on a common scale and without vast values."""
    finite = np.clip(np.nan_to_num(excess, nan=1e100), -1e100, 1e100)
    return np.arcsinh(np.clip(finite / (3 * np.median(np.abs(finite), axis=0) + 1e-100), -30, 30))
