"""Kriging with a sum of kernels, whose weights are learned by marginal likelihood.

The kernels range from a quadratic to plain noise, so one model is an exact quadratic on a bowl, a spline on a
curved valley, and a regression on a rugged slope. The trend is linear.
"""

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.proposers.numerics import TINY

ROUGH, QUADRATIC, SPHERE, AXES, CUBIC, QUARTIC, NOISE, FAR_NOISE = range(8)
_LEAST = np.array([1e-9, 1e-5, 1e-4, 1e-4, 1e-9, 1e-10, 1e-13, 1e-13])  # shares of the largest weight
FIRST_WEIGHTS = np.array([1e-2, 0.3, 1, 0.3, 1e-2, 1e-3, 1e-5, 1e-5])
_SPARE_ROWS, _MOST_CHANGE, _QUADRATIC_OVER_ROUGH = 5, 30, 100  # for a step of the weights
_RIDGE, _TREND_RIDGE, _LEAST_SQUARE = 1e-14, 1e-9, 1e-30


def squared_distances(a: Floats, b: Floats) -> Floats:
    result = (-2 * a) @ b.T
    result += (a * a).sum(axis=1)[:, None]
    result += (b * b).sum(axis=1)
    return np.maximum(result, 0, out=result)


class Kriging:
    """Predicts one or more columns of values at the rows of `z`. `z @ axes` lies along the box's axes."""

    def __init__(self, z: Floats, axes: Floats, weights: Floats) -> None:
        self.z, self.weights = z, weights.copy()
        n, dim = z.shape
        self._axes = axes / np.sqrt(((z @ axes) ** 2).mean(axis=0) * dim**0.5 + TINY)
        self._squares, self._norms = (z @ self._axes) ** 2, (z * z).sum(axis=1)
        r2 = squared_distances(z, z)
        np.fill_diagonal(r2, 0)
        self._kernels = kernels = np.empty((NOISE, n, n))
        dots = z @ z.T.copy()
        np.multiply(r2, np.sqrt(r2), out=kernels[ROUGH])
        np.multiply(dots, dots, out=kernels[QUADRATIC])
        np.outer(self._norms, self._norms, out=kernels[SPHERE])
        np.matmul(self._squares, self._squares.T.copy(), out=kernels[AXES])
        np.multiply(kernels[QUADRATIC], dots, out=kernels[CUBIC])
        np.multiply(kernels[CUBIC], dots, out=kernels[QUARTIC])
        self._noises = np.array([np.ones(n), self._norms**3])

        system = np.zeros((n + dim + 1, n + dim + 1))
        system[:n, :n] = np.tensordot(self.weights[:NOISE], self._kernels, 1)
        system[:n, n], system[:n, n + 1 :] = 1, z
        system[n:, :n] = system[:n, n:].T
        # The small ridge on the trend serves points that do not span the space.
        ridge = self.weights[NOISE:] @ self._noises + _RIDGE * np.abs(np.diag(system)[:n])
        system[np.diag_indices_from(system)] += np.concatenate([ridge, np.full(dim + 1, -_TREND_RIDGE)])
        try:
            self._inverse = np.linalg.inv(system)[:, :n]
        except np.linalg.LinAlgError:
            self._inverse = np.linalg.pinv(system, hermitian=True)[:, :n]

    def errors(self, y: Floats) -> Floats:
        """Return each value less its prediction from all the other rows (Rippa, 1999)."""
        precision = self._inverse[: len(y)]
        return precision @ y / np.maximum(np.abs(np.diag(precision)), TINY)[:, None]

    def learned_weights(self, y: Floats) -> Floats:
        """Return the weights after one of MacKay's fixed-point steps up the likelihood of `y`."""
        n, dim = self.z.shape
        if n < dim + _SPARE_ROWS:
            return self.weights
        precision = np.ascontiguousarray(self._inverse[:n])
        alpha = precision @ y
        alpha /= np.sqrt(np.abs((alpha * y).sum(axis=0)) + TINY)
        fit = [np.vdot(alpha, kernel @ alpha) for kernel in self._kernels]
        fit += list(self._noises @ (alpha**2).sum(axis=1))
        freedom = [np.vdot(precision, kernel) for kernel in self._kernels]
        freedom += list(self._noises @ np.diag(precision))
        ratio = np.abs(fit) / (np.abs(freedom) + TINY) * (n - dim - 1) / y.shape[1]
        weights = self.weights * np.clip(np.nan_to_num(ratio, nan=1), 1 / _MOST_CHANGE, _MOST_CHANGE)
        weights = np.maximum(weights / weights.max(), _LEAST)
        # Curvature that the rough kernel explained would be lost beyond the data, where steps lead.
        weights[QUADRATIC] = max(weights[QUADRATIC], _QUADRATIC_OVER_ROUGH * weights[ROUGH])
        return weights

    def fit(self, y: Floats) -> None:
        self._alpha, self._constant, self._slope = np.split(self._inverse @ y, [len(y), len(y) + 1])
        z, alpha, w = self.z, self._alpha, self.weights
        # The three quadratic kernels collapse into one matrix for each column.
        self._curvature = np.empty((y.shape[1], z.shape[1], z.shape[1]))
        for matrix, a in zip(self._curvature, alpha.T, strict=True):
            matrix[:] = w[QUADRATIC] * (z.T * a) @ z + w[SPHERE] * (a @ self._norms) * np.eye(z.shape[1])
            matrix += w[AXES] * (self._axes * (a @ self._squares)) @ self._axes.T

    def __call__(self, z: Floats) -> Floats:
        r2 = squared_distances(z, self.z)
        result = self.weights[ROUGH] * ((r2 * np.sqrt(r2)) @ self._alpha)
        dots = z @ self.z.T
        result += (dots * dots * dots * (self.weights[CUBIC] + self.weights[QUARTIC] * dots)) @ self._alpha
        return result + self._constant + z @ self._slope + ((z @ self._curvature) * z).sum(axis=2).T

    def gradients(self, z: Floats) -> Floats:
        """Return a row for each column of values, at one point."""
        offsets, radii = self._radii(z)
        dots, w, alpha = self.z @ z, self.weights, self._alpha.T
        powers, radial = dots * dots * (3 * w[CUBIC] + 4 * w[QUARTIC] * dots), 3 * w[ROUGH] * radii
        slopes = (alpha * powers) @ self.z + (alpha * radial) @ offsets + self._slope.T
        return slopes + 2 * self._curvature @ z

    def hessian(self, z: Floats, mix: Floats) -> Floats:
        """Return the Hessian at one point of the columns' sum, weighted by `mix`."""
        offsets, radii = self._radii(z)
        alpha, w = 3 * self._alpha @ mix, self.weights
        result = (offsets.T * (alpha * w[ROUGH] / radii)) @ offsets
        result += alpha @ (w[ROUGH] * radii) * np.eye(len(z))
        dots = self.z @ z
        result += (self.z.T * (alpha * dots * (2 * w[CUBIC] + 4 * w[QUARTIC] * dots))) @ self.z
        return result + 2 * np.einsum("k,kij->ij", mix, self._curvature)

    def _radii(self, z: Floats) -> tuple[Floats, Floats]:
        offsets = z - self.z
        return offsets, np.sqrt((offsets * offsets).sum(axis=1) + _LEAST_SQUARE)
