"""The distribution that points are drawn from: CMA-ES's Gaussian, and a probability for each choice.

The symbols and equation numbers are those of Hansen, "The CMA Evolution Strategy: A Tutorial" (2016).
"""

from dataclasses import dataclass

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.domain import Domain
from mrqpso.storable import storable

FULL_MATRIX_DIM = 100  # above it only the variances adapt, and `shape` holds its diagonal alone
_MOST_ELONGATED = 1e6  # an axis without effect would otherwise grow for ever


@storable("noisy-distribution")
@dataclass
class Distribution:
    """A point is mean + sigma·(z @ shape) on the ordered axes, with z standard normal."""

    ordered: Ints  # the axes that are not choices
    mean: Floats
    sigma: float
    shape: Floats  # its determinant stays at 1
    inverse: Floats
    p_sigma: Floats
    chances: list[Floats]  # of each value of each choice

    @classmethod
    def about(cls, u: Floats, sigma: float, domain: Domain) -> "Distribution":
        ordered = np.flatnonzero(~domain.unordered)
        chances = [np.full(count, 1 / count) for count in domain.levels[domain.unordered]]
        eye = np.eye(len(ordered)) if len(ordered) <= FULL_MATRIX_DIM else np.ones(len(ordered))
        return cls(ordered, u[ordered], sigma, eye, eye.copy(), np.zeros(len(ordered)), chances)

    @property
    def deviations(self) -> Floats:
        return self.sigma * np.linalg.norm(np.atleast_2d(self.shape), axis=0)

    def whitened(self, u: Floats) -> Floats:
        return _times(u[:, self.ordered] - self.mean, self.inverse) / self.sigma

    def mode(self, domain: Domain) -> Floats:
        u = np.empty(domain.dim)
        u[self.ordered] = self.mean
        u[domain.unordered] = [(chances.argmax() + 0.5) / len(chances) for chances in self.chances]
        return u

    def sample(self, count: int, domain: Domain, rng: np.random.Generator) -> Floats:
        u, levels = np.empty((count, domain.dim)), domain.levels[self.ordered]
        drawn = self.mean + self.sigma * _times(rng.standard_normal((count, len(levels))), self.shape)
        if levels.any():  # an integer keeps trying its neighbours, however narrow the Gaussian is
            tries = (rng.random(drawn.shape) < 0.2 / np.count_nonzero(levels)) & (levels > 0)
            drawn += tries * rng.choice([-1, 1], drawn.shape) / np.maximum(levels, 1)
        u[:, self.ordered] = drawn.clip(0, 1)
        for axis, chances in zip(np.flatnonzero(domain.unordered), self.chances, strict=True):
            u[:, axis] = (rng.choice(len(chances), count, p=chances) + 0.5) / len(chances)
        return u

    def learn(self, ranked: Floats, domain: Domain) -> None:
        """Update from a generation, whose best point comes first."""
        raw = np.log((len(ranked) + 1) / 2) - np.log(np.arange(1, len(ranked) + 1))  # (49)
        good, bad = raw.clip(0) / raw.clip(0).sum(), raw.clip(None, 0) / raw.clip(None, 0).sum()
        for axis, chances in zip(np.flatnonzero(domain.unordered), self.chances, strict=True):
            values = np.minimum(ranked[:, axis] * len(chances), len(chances) - 1).astype(int)
            rate = min(0.5, len(ranked) / (25 * len(chances)))
            chances += rate * (np.bincount(values, good, len(chances)) - chances)
            chances[:] = np.maximum(chances, 0.15 / len(chances) / len(self.chances))
            chances /= chances.sum()
        if len(self.ordered):
            self._adapt(self.whitened(ranked), good, bad)

    def _adapt(self, z: Floats, good: Floats, bad: Floats) -> None:
        n, mu_eff = z.shape[1], 1 / (good @ good)
        lengths = np.linalg.norm(z, axis=1) + 1e-12
        # A point that was not drawn from the Gaussian may lie anywhere (Hansen, "Injecting…", 2011).
        z = z * np.minimum(1, (np.sqrt(n) + 2) / lengths)[:, None]
        speed = 1 if n <= FULL_MATRIX_DIM else (n + 2) / 3
        c_sigma = (mu_eff + 2) / (n + mu_eff + 5)  # (55)
        d_sigma = 1 + c_sigma + 2 * max(0, np.sqrt((mu_eff - 1) / (n + 1)) - 1)
        c_1 = speed * 2 / ((n + 1.3) ** 2 + mu_eff)  # (57)
        c_mu = min(1 - c_1, speed * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff))  # (58)
        alpha = min(1 + c_1 / c_mu, speed * (1 - c_1 - c_mu) / (n * c_mu))  # (50), (52)
        weights = good - alpha * bad * n / np.maximum((z * z).sum(axis=1), 0.1 * n)  # (46)
        self.mean = (self.mean + self.sigma * _times(good @ z, self.shape)).clip(0, 1)  # (42)
        self.p_sigma = (1 - c_sigma) * self.p_sigma + np.sqrt(c_sigma * (2 - c_sigma) * mu_eff) * (good @ z)
        expected = np.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))
        growth = min(c_sigma / d_sigma * (np.linalg.norm(self.p_sigma) / expected - 1), 1)  # (44)
        if n <= FULL_MATRIX_DIM:
            change = c_mu * (z.T * weights) @ z + c_1 * np.outer(self.p_sigma, self.p_sigma)  # (47), whitened
            values, vectors = np.linalg.eigh(change)
        else:
            values, vectors = c_mu * weights @ z**2 + c_1 * self.p_sigma**2, None
        logs = np.log(np.maximum(1 - c_1 - c_mu * (1 - alpha) + values, 0.1)) / 2
        self._stretch(vectors, logs)
        self.sigma *= float(np.exp(growth + logs.mean()))

    def fit_to(self, curvature: Floats, rate: float) -> None:
        """Move the covariance a share of the way to the inverse of a Hessian of the ordered axes."""
        values, vectors = np.linalg.eigh(self.shape @ curvature @ self.shape.T)
        if rate and values.any():
            self._stretch(vectors, -rate / 2 * np.log(np.abs(values) + 0.1 * np.abs(values).mean()))

    def _stretch(self, vectors: Floats | None, logs: Floats) -> None:
        factors = np.exp(logs - logs.mean())
        if vectors is None:
            shape, inverse = self.shape * factors, self.inverse / factors
        else:
            shape = (vectors * factors) @ vectors.T @ self.shape
            inverse = self.inverse @ (vectors / factors) @ vectors.T
        if np.abs(shape).max() * np.abs(inverse).max() < _MOST_ELONGATED:
            self.shape, self.inverse = shape, inverse


def _times(rows: Floats, matrix: Floats) -> Floats:
    return rows @ matrix if matrix.ndim == 2 else rows * matrix
