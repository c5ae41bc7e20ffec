"""Shares each batch between a global search and a local one."""

from dataclasses import dataclass

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.optimizers.proposers.base import Observations, Proposer
from mrqpso.optimizers.proposers.surrogate.evolution import Gaussian
from mrqpso.optimizers.proposers.surrogate.model import standing, take, usable
from mrqpso.optimizers.proposers.surrogate.trust_region import Region
from mrqpso.storable import storable

_MOST_KEPT = 6000


def suits(dim: int, budget: int) -> bool:
    """Say whether a run without `slots` is better served by models than by the staged method."""
    return dim <= 20 and budget <= min(100 * dim, 1000)


@storable("surrogate.portfolio")
@dataclass
class Portfolio:
    kept: Ints  # the observations that models may use: the best and the newest
    known: int = 0  # how many observations there were at the last batch
    gaussian: Gaussian | None = None
    region: Region | None = None
    local: int = 0  # how many rows of the last batch were the region's
    owed: float = 0.5


@dataclass(frozen=True)
class Surrogate(Proposer[Portfolio]):
    """Chooses each batch with models of the objective and the limits."""

    def start(self) -> Portfolio:
        return Portfolio(np.zeros(0, np.int64))

    def propose(self, state: Portfolio, seen: Observations, count: int, rng: np.random.Generator) -> Floats:
        dim = self.domain.dim
        new = np.arange(state.known, len(seen))
        state.known, state.kept = len(seen), np.concatenate([state.kept, new])
        if len(state.kept) > _MOST_KEPT:
            best = state.kept[take(seen, state.kept).best_first()[: _MOST_KEPT // 3]]
            state.kept = np.union1d(best, state.kept[-_MOST_KEPT // 2 :])
        pool = take(seen, state.kept)
        works = take(pool, usable(pool))
        flat = (works.value == works.value[:1]).all() and (works.violation == works.violation[:1]).all()
        if flat or len(works) < min(dim + 2, self.domain.budget // 4):
            return _design(dim, count, rng)
        order = pool.best_first()
        best = int(order[0])
        if state.gaussian is None or state.region is None:
            state.gaussian = Gaussian.around(
                pool.u[order[: max(1, min(len(pool) // 4, 4 * dim))]].mean(axis=0), 0.18
            )
            state.region = Region.around(pool, best, 0.15 * dim**0.5)
        else:
            if len(new[: state.local]):
                state.region.learn(take(seen, new[: state.local]))
            state.gaussian.rows += new[state.local :].tolist()
        region = state.region
        if standing(pool, best) < region.standing:
            region.radius = max(region.radius, 0.5 * region.distance(pool.u[best]))
            region.centre, region.standing = pool.u[best].copy(), standing(pool, best)
        if region.extent < 1e-11:
            region = state.region = Region.around(pool, best, 0.15 * dim**0.5)
        if state.gaussian.extent < 1e-9 or np.linalg.cond(state.gaussian.shape) > 1e7:
            state.gaussian = Gaussian.around(rng.uniform(0.2, 0.8, dim), 0.2)
        state.owed += 0.5 * count
        state.local = min(int(state.owed), count)
        state.owed -= state.local
        parts = []
        if state.local:
            parts.append(region.propose(pool, self.domain, state.local, rng))
        if count > state.local:
            generation = take(seen, np.array(state.gaussian.rows, np.int64))
            parts.append(state.gaussian.propose(pool, generation, self.domain, count - state.local, rng))
        return self.domain.snap(np.vstack(parts))


def _design(dim: int, count: int, rng: np.random.Generator) -> Floats:
    """Return a Latin hypercube whose rows are drawn towards the middle by different amounts."""
    cube = (rng.random((dim, count)).argsort(axis=1).T + rng.random((count, dim))) / count
    return 0.5 + (cube - 0.5) * rng.uniform(0.4, 1, (count, 1))
