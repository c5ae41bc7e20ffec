"""The distribution that points are drawn from: CMA-ES's Gaussian, and a probability for each choice.

The symbols and equation numbers are those of Hansen, "The CMA Evolution Strategy: A Tutorial" (2016).
"""

from dataclasses import dataclass

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.optimizers.cma_rates import Rates, drawn_in, unit_weights
from mrqpso.proposers.domain import Domain
from mrqpso.proposers.numerics import learn_choice
from mrqpso.storable import storable

FULL_MATRIX_DIM = 100  # above it only the variances adapt, and `shape` holds its diagonal alone
_MOST_ELONGATED = 1e6  # an axis without effect would otherwise grow for ever
_JUMP_CHANCE, _LEAST_CHANCE, _CALLS_PER_VALUE = 0.2, 0.15, 25  # how samples keep trying integers and choices
_LEAST_LENGTH, _LEAST_SQUARE, _LEAST_VARIANCE, _LEAST_CURVATURE = 1e-12, 0.1, 0.1, 0.1  # beside the usual


@storable("noisy-distribution")
@dataclass
class NoisyDistribution:
    """A point is mean + sigma·(z @ shape) on the ordered axes, with z standard normal."""

    ordered: Ints  # the axes that are not choices
    mean: Floats
    sigma: float
    shape: Floats  # its determinant stays at 1
    inverse: Floats
    p_sigma: Floats
    chances: list[Floats]  # of each value of each choice

    @classmethod
    def about(cls, u: Floats, sigma: float, domain: Domain) -> "NoisyDistribution":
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
            tries = (rng.random(drawn.shape) < _JUMP_CHANCE / np.count_nonzero(levels)) & (levels > 0)
            drawn += tries * rng.choice([-1, 1], drawn.shape) / np.maximum(levels, 1)
        u[:, self.ordered] = drawn.clip(0, 1)
        for axis, chances in zip(np.flatnonzero(domain.unordered), self.chances, strict=True):
            u[:, axis] = (rng.choice(len(chances), count, p=chances) + 0.5) / len(chances)
        return u

    def learn(self, ranked: Floats, domain: Domain) -> None:
        """Update from a generation, whose best point comes first."""
        good, bad = unit_weights(len(ranked))
        for axis, chances in zip(np.flatnonzero(domain.unordered), self.chances, strict=True):
            rate = min(0.5, len(ranked) / (_CALLS_PER_VALUE * len(chances)))
            least = _LEAST_CHANCE / len(chances) / len(self.chances)
            learn_choice(chances, ranked[:, axis], good, rate, least)
        if len(self.ordered):
            self._adapt(drawn_in(self.whitened(ranked), _LEAST_LENGTH), good, bad)

    def _adapt(self, z: Floats, good: Floats, bad: Floats) -> None:
        rates = Rates(n := z.shape[1], 1 / float(good @ good), diagonal=n > FULL_MATRIX_DIM)
        c_1, c_mu, alpha = rates.c_1, rates.c_mu, rates.alpha(rates.speed)
        weights = good - alpha * bad * n / np.maximum((z * z).sum(axis=1), _LEAST_SQUARE * n)  # (46)
        self.mean = (self.mean + self.sigma * _times(good @ z, self.shape)).clip(0, 1)  # (42)
        self.p_sigma = rates.cumulated(self.p_sigma, rates.c_sigma, good @ z)
        if n <= FULL_MATRIX_DIM:
            change = c_mu * (z.T * weights) @ z + c_1 * np.outer(self.p_sigma, self.p_sigma)  # (47), whitened
            values, vectors = np.linalg.eigh(change)
        else:
            values, vectors = c_mu * weights @ z**2 + c_1 * self.p_sigma**2, None
        logs = np.log(np.maximum(1 - c_1 - c_mu * (1 - alpha) + values, _LEAST_VARIANCE)) / 2
        self._stretch(vectors, logs)
        self.sigma *= float(np.exp(min(rates.growth(np.linalg.norm(self.p_sigma)), 1) + logs.mean()))

    def fit_to(self, curvature: Floats, rate: float) -> None:
        """Move the covariance a share of the way to the inverse of a Hessian of the ordered axes."""
        values, vectors = np.linalg.eigh(self.shape @ curvature @ self.shape.T)
        if rate and (values := np.abs(values)).any():
            self._stretch(vectors, -rate / 2 * np.log(values + _LEAST_CURVATURE * values.mean()))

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
