"""Kriging with a sum of kernels, whose weights are learned by marginal likelihood.

The kernels range from a quadratic to plain noise, so one model is an exact quadratic on a bowl, a spline on a
curved valley, and a regression on a rugged slope. The trend is linear.
"""

import numpy as np

from mrqpso.arrays import Floats

ROUGH, SMOOTH, QUADRATIC, SPHERE, AXES, NOISE, FAR_NOISE = range(7)
_WIDTH = 2.0  # of the smooth kernel, squared, where the points lie about 1 from the origin
_LEAST = np.array([1e-8, 1e-6, 1e-5, 1e-4, 1e-4, 1e-13, 1e-13])  # shares of the largest weight


def first_weights() -> Floats:
    return np.array([1e-2, 1e-1, 0.3, 1, 0.3, 1e-5, 1e-5])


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
        self._axes = axes / np.sqrt(((z @ axes) ** 2).mean(axis=0) * dim**0.5 + 1e-300)
        self._squares, self._norms = (z @ self._axes) ** 2, (z * z).sum(axis=1)
        r2 = squared_distances(z, z)
        np.fill_diagonal(r2, 0)
        self._kernels = [
            r2 * np.sqrt(r2),
            (r2 + _WIDTH) * np.sqrt(r2 + _WIDTH),
            (z @ z.T) ** 2,
            np.outer(self._norms, self._norms),
            self._squares @ self._squares.T,
        ]
        self._noises = np.array([np.ones(n), self._norms**3])
        self._invert()

    def _invert(self) -> None:
        n, dim = self.z.shape
        system = np.zeros((n + dim + 1, n + dim + 1))
        gram = sum(w * kernel for w, kernel in zip(self.weights, self._kernels, strict=False))
        system[:n, :n] = gram
        system[:n, n], system[:n, n + 1 :] = 1, self.z
        system[n:, :n] = system[:n, n:].T
        # The small ridge on the trend serves points that do not span the space.
        ridge = self.weights[NOISE:] @ self._noises + 1e-14 * np.abs(np.diag(system)[:n])
        system[np.diag_indices_from(system)] += np.concatenate([ridge, np.full(dim + 1, -1e-9)])
        try:
            self._inverse = np.linalg.inv(system)[:, :n]
        except np.linalg.LinAlgError:
            self._inverse = np.linalg.pinv(system, hermitian=True)[:, :n]

    def errors(self, y: Floats) -> Floats:
        """Return each value less its prediction from all the other rows (Rippa, 1999)."""
        precision = self._inverse[: len(y)]
        return precision @ y / np.maximum(np.abs(np.diag(precision)), 1e-300)[:, None]

    def learned_weights(self, y: Floats) -> Floats:
        """Return the weights after one of MacKay's fixed-point steps up the likelihood of `y`."""
        n, dim = self.z.shape
        if n < dim + 5:
            return self.weights
        precision = self._inverse[:n]
        alpha = precision @ y
        alpha /= np.sqrt(np.abs((alpha * y).sum(axis=0)) + 1e-300)
        fit = [np.vdot(alpha, kernel @ alpha) for kernel in self._kernels]
        fit += list(self._noises @ (alpha**2).sum(axis=1))
        freedom = [np.vdot(precision, kernel) for kernel in self._kernels]
        freedom += list(self._noises @ np.diag(precision))
        ratio = np.abs(fit) / (np.abs(freedom) + 1e-300) * (n - dim - 1) / y.shape[1]
        weights = self.weights * np.clip(np.nan_to_num(ratio, nan=1), 1 / 30, 30)
        return np.maximum(weights / weights.max(), _LEAST)

    def reweigh(self, weights: Floats) -> None:
        self.weights = weights
        self._invert()

    def fit(self, y: Floats) -> None:
        solution = self._inverse @ y
        self._alpha, self._constant, self._slope = np.split(solution, [len(y), len(y) + 1])
        z, alpha, w = self.z, self._alpha, self.weights
        # The three quadratic kernels collapse into one matrix for each column.
        self._curvature = np.array(
            [
                w[QUADRATIC] * (z.T * a) @ z
                + w[SPHERE] * (a @ self._norms) * np.eye(z.shape[1])
                + w[AXES] * (self._axes * (a @ self._squares)) @ self._axes.T
                for a in alpha.T
            ]
        )

    def __call__(self, z: Floats) -> Floats:
        r2 = squared_distances(z, self.z)
        result = self.weights[ROUGH] * ((r2 * np.sqrt(r2)) @ self._alpha)
        r2 += _WIDTH
        result += self.weights[SMOOTH] * ((r2 * np.sqrt(r2)) @ self._alpha)
        return result + self._constant + z @ self._slope + ((z @ self._curvature) * z).sum(axis=2).T

    def gradients(self, z: Floats) -> Floats:
        """Return a row for each column of values, at one point."""
        offsets, rough, smooth = self._radii(z)
        radial = 3 * (self.weights[ROUGH] * rough + self.weights[SMOOTH] * smooth)
        return (self._alpha.T * radial) @ offsets + self._slope.T + 2 * self._curvature @ z

    def hessian(self, z: Floats, mix: Floats) -> Floats:
        """Return the Hessian at one point of the columns' sum, weighted by `mix`."""
        offsets, rough, smooth = self._radii(z)
        alpha, w = 3 * self._alpha @ mix, self.weights
        result = (offsets.T * (alpha * (w[ROUGH] / rough + w[SMOOTH] / smooth))) @ offsets
        result += alpha @ (w[ROUGH] * rough + w[SMOOTH] * smooth) * np.eye(len(z))
        return result + 2 * np.einsum("k,kij->ij", mix, self._curvature)

    def _radii(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        offsets = z - self.z
        r2 = (offsets * offsets).sum(axis=1)
        return offsets, np.sqrt(r2 + 1e-30), np.sqrt(r2 + _WIDTH)
