"""A global search: CMA-ES that runs further generations on a model, the more the better the model ranks.

The equation numbers are those of Hansen, "The CMA Evolution Strategy: A Tutorial" (2016).
"""

from dataclasses import dataclass

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.optimizers.cma_rates import Rates, drawn_in, unit_weights
from mrqpso.proposers.numerics import TINY
from mrqpso.proposers.observations import Observations
from mrqpso.proposers.surrogate.descent import ModelWalk
from mrqpso.proposers.surrogate.model import LocalModel, first_kernel_weights, model_size, usable
from mrqpso.proposers.turn import Turn
from mrqpso.storable import storable

_SPENT, _SPENT_IF_REFINED, _MOST_EXTENT, _MOST_ELONGATED = 1e-10, 2e-3, 0.35, 1e7  # extents, and their ratio
_LEAST_GENERATION, _LARGE_GENERATION, _MOST_SAMPLES, _SAMPLES_PER_AXIS = 4, 15, 200, 6
_CLUSTER, _WALK_STEPS = 0.2, 3  # a model leaves out points within so many typical distances of the best
_RUNS_PER_TRUST, _LEAST_DOUBT = 1.5, 0.01  # trust in a model is −ln(1 − its rank correlation)
_MOST_GROWTH, _SHRINKAGE = 0.2, 0.05  # of the spread, which has few generations to converge in


@storable("surrogate.gaussian")
@dataclass
class GuidedGaussian:
    """Samples mean + z @ shape. A generation may span several batches."""

    mean: Floats
    shape: Floats
    path: Floats
    weights: Floats  # of the model's kernels
    queue: Floats  # the points of this generation that are yet to be proposed
    rows: list[int]  # the observations of this generation so far

    @classmethod
    def around(cls, mean: Floats, sigma: float) -> "GuidedGaussian":
        dim = len(mean)
        return cls(mean, sigma * np.eye(dim), np.zeros(dim), first_kernel_weights(), np.empty((0, dim)), [])

    @property
    def extent(self) -> float:
        return float(np.linalg.norm(self.shape, axis=0).max())

    def is_spent(self, refined: bool) -> bool:
        """Say whether to start afresh, which is sooner if the best point is already `refined`."""
        least = _SPENT_IF_REFINED if refined else _SPENT
        return self.extent < least or bool(np.linalg.cond(self.shape) > _MOST_ELONGATED)

    def propose(self, turn: Turn, seen: Observations, count: int) -> Floats:
        """`seen` holds all rows. Those of its own that are pending count towards the next generation."""
        if len(self.queue) < count:
            told, pending = seen.split(self.rows)
            if len(generation := seen.take(told)) >= _LEAST_GENERATION:
                self._update(generation.u, generation.best_first())
            if len(generation) >= _LEAST_GENERATION or not pending:
                self.rows = pending
            size = max(count - len(self.queue), _LEAST_GENERATION + int(2 * np.log(turn.domain.dim)))
            self.queue = np.vstack([self.queue, self._breed(turn, size)])
        batch, self.queue = self.queue[:count], self.queue[count:]
        return batch

    def _breed(self, turn: Turn, size: int) -> Floats:
        seen, dim, best = turn.seen, turn.domain.dim, turn.seen.best_first()[0]
        # A local search leaves a tight cluster at the best point, which would crowd out the wider view.
        distances = np.linalg.norm((seen.u - seen.u[best]) @ np.linalg.inv(self.shape), axis=1)
        apart = (distances >= _CLUSTER * dim**0.5) | (np.arange(len(seen)) == best)
        if (apart & usable(seen)).sum() > dim + 1:
            seen = seen.take(apart)
        is_large = size > _LARGE_GENERATION
        model = LocalModel(seen, self.mean, self.shape, model_size(dim, size), self.weights, is_large)
        trust = -np.log(max(1 - model.agreement(max(size, 3 * (dim + 2))), _LEAST_DOUBT))
        for _ in range(int(_RUNS_PER_TRUST * trust * min(1, size / (2 * dim)) ** 0.5 + turn.rng.random())):
            u = self._sample(turn, max(min(size, _MOST_SAMPLES), _SAMPLES_PER_AXIS * dim))
            self._update(u, model.best_first(u))
        u, walk = self._sample(turn, 2 * size), ModelWalk(model)
        u = u[model.best_first(u)[:size]]
        walk.walk(2 * dim**0.5, _WALK_STEPS)
        u[-1] = walk.point(1)
        if is_large:
            u[-2] = self.mean
        return u[::-1]

    def _sample(self, turn: Turn, size: int) -> Floats:
        z = turn.rng.standard_normal(((size + 1) // 2, turn.domain.dim))
        return turn.snap(self.mean + np.vstack([z, -z])[:size] @ self.shape)

    def _update(self, u: Floats, order: Ints) -> None:
        z, dim = drawn_in((u[order] - self.mean) @ np.linalg.inv(self.shape), TINY), u.shape[1]
        good, bad = unit_weights(len(u))
        rates = Rates(dim, 1 / float(good @ good))
        rates.chi_n = (dim - 0.5) ** 0.5
        self.mean = np.clip(self.mean + (step := good @ z) @ self.shape, 0, 1)  # eq. 42
        self.path = rates.cumulated(self.path, rates.c_sigma, step)
        change = rates.c_mu * (z.T * (good - 0.5 * bad)) @ z + rates.c_1 * np.outer(self.path, self.path)
        values, vectors = np.linalg.eigh(change - (rates.c_1 + 0.5 * rates.c_mu) * np.eye(dim))  # eq. 47
        growth = min(rates.growth(np.linalg.norm(self.path)), _MOST_GROWTH)
        stretch = np.exp(np.clip(values, -1, 1) / 2 + growth - _SHRINKAGE)
        self.shape = (vectors * stretch) @ vectors.T @ self.shape
        self.shape *= min(1, _MOST_EXTENT / self.extent)
