"""The search for costly objectives, run on the fine axes while the others keep their best values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.base import Proposer
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.domain import Domain, fine_axes
from mrqpso.proposers.mixed.points import best_of, improves
from mrqpso.proposers.observations import Observations
from mrqpso.proposers.surrogate import Surrogate
from mrqpso.storable import storable

_IDLE_BATCHES, _IDLE_CALLS_PER_AXIS = 4, 10


@storable("mixed.Refinement")
@dataclass
class Refinement:
    rows: Ints  # the observations that the search knows, which all agree on the axes that are held
    best: int
    search: Any = None  # the state of the `Surrogate`
    idle_batches: int = 0
    idle_calls: int = 0


def follow(domain: Domain, state: Refinement | None, seen: Observations, leader: int) -> Refinement:
    """Return the refinement of the best point, which is a new one if that differs on a held axis."""
    held = ~fine_axes(domain)
    if state is None or (seen.u[state.best] != seen.u[leader])[held].any():
        alike = (seen.u[:, held] == seen.u[leader, held]).all(axis=1)
        return Refinement(np.flatnonzero(alike), leader)
    if improves(seen, leader, state.best, 1e-10):
        state.idle_batches = state.idle_calls = 0
    state.best = best_of(seen, state.best, leader)
    return state


def fill(
    mixed: Proposer[Any],
    state: Refinement,
    seen: Observations,
    batch: Batch,
    count: int,
    rng: np.random.Generator,
) -> None:
    """Add `count` points to the batch, unless the search has stopped gaining."""
    domain, free = mixed.domain, fine_axes(mixed.domain)
    dim = int(free.sum())
    if state.idle_batches >= _IDLE_BATCHES and state.idle_calls >= _IDLE_CALLS_PER_AXIS * dim:
        return

    def whole(u: Floats) -> Floats:
        points = np.tile(seen.u[state.best], (len(u), 1))
        points[:, free] = u
        return points

    budget = len(state.rows) + max((domain.budget - len(seen)) // 2, count)
    part = Domain(domain.levels[free], np.zeros(dim, bool), lambda u: domain.snap(whole(u))[:, free], budget)
    surrogate = Surrogate(part, mixed.demand)
    if state.search is None:
        state.search = surrogate.start()
    known, own = seen.take(state.rows), Batch(len(state.rows), count)
    surrogate.propose(state.search, replace(known, u=known.u[:, free]), own, rng)
    state.rows = np.r_[state.rows, batch.add_unknown(whole(own.points), "refinement")]
    state.idle_batches, state.idle_calls = state.idle_batches + 1, state.idle_calls + count
