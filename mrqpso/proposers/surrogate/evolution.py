"""A global search: CMA-ES that runs further generations on a model, the more the better the model ranks.

The rates are those of Hansen, "The CMA Evolution Strategy: A Tutorial" (2016), in the matrix-adaptation form.
"""

from dataclasses import dataclass

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.domain import Domain
from mrqpso.proposers.observations import Observations
from mrqpso.proposers.surrogate.descent import Descent
from mrqpso.proposers.surrogate.model import Model, first_kernel_weights, model_size, usable
from mrqpso.storable import storable


@storable("surrogate.gaussian")
@dataclass
class Gaussian:
    """Samples mean + z @ shape. A generation may span several batches."""

    mean: Floats
    shape: Floats
    path: Floats
    weights: Floats  # of the model's kernels
    queue: Floats  # the points of this generation that are yet to be proposed
    rows: list[int]  # the observations of this generation so far

    @classmethod
    def around(cls, mean: Floats, sigma: float) -> "Gaussian":
        dim = len(mean)
        return cls(mean, sigma * np.eye(dim), np.zeros(dim), first_kernel_weights(), np.empty((0, dim)), [])

    @property
    def extent(self) -> float:
        return float(np.linalg.norm(self.shape, axis=0).max())

    def is_spent(self, refined: bool) -> bool:
        """Say whether to start afresh, which is sooner if the best point is already `refined`."""
        return self.extent < (2e-3 if refined else 1e-10) or bool(np.linalg.cond(self.shape) > 1e7)

    def propose(
        self,
        seen: Observations,
        generation: Observations,
        domain: Domain,
        count: int,
        rng: np.random.Generator,
    ) -> Floats:
        if len(self.queue) < count:
            size = max(count - len(self.queue), 4 + int(2 * np.log(domain.dim)))
            self.queue = np.vstack([self.queue, self._breed(seen, generation, domain, size, rng)])
            self.rows = []
        batch, self.queue = self.queue[:count], self.queue[count:]
        return batch

    def _breed(
        self,
        seen: Observations,
        generation: Observations,
        domain: Domain,
        size: int,
        rng: np.random.Generator,
    ) -> Floats:
        dim = domain.dim
        if len(generation) >= 4:
            self._update(generation.u, generation.best_first())
        # A local search leaves a tight cluster at the best point, which would crowd out the wider view.
        best = seen.best_first()[0]
        apart = np.linalg.norm((seen.u - seen.u[best]) @ np.linalg.inv(self.shape), axis=1) >= 0.2 * dim**0.5
        apart[best] = True
        if (apart & usable(seen)).sum() > dim + 1:
            seen = seen.take(apart)
        model = Model(seen, self.mean, self.shape, model_size(dim, size), self.weights, size > 15)
        trust = -np.log(max(1 - model.agreement(max(size, 3 * dim + 6)), 0.01))
        for _ in range(int(1.5 * trust * min(1, size / (2 * dim)) ** 0.5 + rng.random())):
            u = self._sample(domain, max(min(size, 200), 6 * dim), rng)
            self._update(u, model.best_first(u))
        u = self._sample(domain, 2 * size, rng)
        u = u[model.best_first(u)[:size]]
        descent = Descent(model)
        descent.walk(2 * dim**0.5, 3)
        u[-1] = descent.point(1)
        if size > 15:
            u[-2] = self.mean
        return u[::-1]

    def _sample(self, domain: Domain, size: int, rng: np.random.Generator) -> Floats:
        z = rng.standard_normal(((size + 1) // 2, domain.dim))
        return domain.snap(np.clip(self.mean + np.vstack([z, -z])[:size] @ self.shape, 0, 1))

    def _update(self, u: Floats, order: Ints) -> None:
        size, dim = u.shape
        z = (u[order] - self.mean) @ np.linalg.inv(self.shape)
        norms = np.linalg.norm(z, axis=1) + 1e-300
        z *= np.minimum(1, (dim**0.5 + 2) / norms)[:, None]  # for points that were not sampled (Hansen, 2011)
        raw = np.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
        good, bad = np.maximum(raw, 0), np.maximum(-raw, 0)
        good, bad = good / good.sum(), bad / bad.sum()
        mu_eff = 1 / (good @ good)
        c_sigma = (mu_eff + 2) / (dim + mu_eff + 5)
        c_1 = 2 / ((dim + 1.3) ** 2 + mu_eff)
        c_mu = min(1 - c_1, 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((dim + 2) ** 2 + mu_eff))
        step = good @ z
        self.mean = np.clip(self.mean + step @ self.shape, 0, 1)
        self.path = (1 - c_sigma) * self.path + (c_sigma * (2 - c_sigma) * mu_eff) ** 0.5 * step
        change = c_mu * (z.T * (good - 0.5 * bad)) @ z + c_1 * np.outer(self.path, self.path)
        values, vectors = np.linalg.eigh(change - (c_1 + 0.5 * c_mu) * np.eye(dim))
        damping = 1 + c_sigma + 2 * max(0, ((mu_eff - 1) / (dim + 1)) ** 0.5 - 1)
        growth = c_sigma / damping * (np.linalg.norm(self.path) / (dim - 0.5) ** 0.5 - 1)
        # The spread grows little and always shrinks a little, since there are few generations to converge in.
        stretch = np.exp(np.clip(values, -1, 1) / 2 + min(growth, 0.2) - 0.05)
        self.shape = (vectors * stretch) @ vectors.T @ self.shape
        self.shape *= min(1, 0.35 / self.extent)
