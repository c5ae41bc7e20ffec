"""The search for costly objectives, run on the fine axes while the others keep their best values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.base import Domain, Observations
from mrqpso.proposers.mixed.points import Batch, best_of, fine_axes, improves, subset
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
    domain: Domain, state: Refinement, seen: Observations, batch: Batch, count: int, rng: np.random.Generator
) -> None:
    """Add `count` points to the batch, unless the search has stopped gaining."""
    free = fine_axes(domain)
    dim = int(free.sum())
    if state.idle_batches >= _IDLE_BATCHES and state.idle_calls >= _IDLE_CALLS_PER_AXIS * dim:
        return

    def whole(u: Floats) -> Floats:
        points = np.tile(seen.u[state.best], (len(u), 1))
        points[:, free] = u
        return points

    budget = len(state.rows) + max((domain.budget - len(seen)) // 2, count)
    surrogate = Surrogate(
        Domain(domain.levels[free], np.zeros(dim, bool), lambda u: domain.snap(whole(u))[:, free], budget)
    )
    if state.search is None:
        state.search = surrogate.start()
    known = subset(seen, state.rows)
    u = surrogate.propose(state.search, replace(known, u=known.u[:, free]), count, rng)
    state.rows = np.r_[state.rows, batch.add(whole(u))]
    state.idle_batches, state.idle_calls = state.idle_batches + 1, state.idle_calls + count
