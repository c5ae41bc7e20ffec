"""The search for costly objectives, run on the fine axes while the others keep their best values."""

from dataclasses import dataclass, replace

import numpy as np

from mrqpso.arrays import Ints
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.domain import Demand, fine_axes
from mrqpso.proposers.surrogate.portfolio import Portfolio, Surrogate
from mrqpso.proposers.turn import Turn
from mrqpso.storable import storable

_IDLE_BATCHES, _IDLE_CALLS_PER_AXIS, _GAIN = 4, 10, 1e-10  # it rests after so long without such a gain


@storable("mixed.Refinement")
@dataclass
class Refinement:
    rows: Ints  # the observations that the search knows, which all agree on the axes that are held
    best: int
    search: Portfolio | None = None
    idle_batches: int = 0
    idle_calls: int = 0


def refine(state: Refinement | None, turn: Turn, demand: Demand) -> Refinement:
    """Fill about half of the batch, unless the search has stopped gaining, and return its state.

    The search starts afresh whenever the best point changes on an axis that is held.
    """
    domain, seen, batch, rng = turn
    dim = int((free := fine_axes(domain)).sum())
    if state is None or (seen.u[state.best] != seen.u[seen.best])[~free].any():
        alike = (seen.u[:, ~free] == seen.u[seen.best, ~free]).all(axis=1)
        state = Refinement(np.flatnonzero(alike), seen.best)
    elif turn.improves(seen.best, state.best, _GAIN):
        state.idle_batches = state.idle_calls = 0
    state.best, count = turn.best_of(state.best, seen.best), int(batch.room / 2 + rng.random())
    if not count or (state.idle_batches >= _IDLE_BATCHES and state.idle_calls >= _IDLE_CALLS_PER_AXIS * dim):
        return state
    budget = len(state.rows) + max((domain.budget - len(seen)) // 2, count)
    part, whole = domain.along(free, seen.u[state.best], budget)
    surrogate, known, own = Surrogate(part, demand), seen.take(state.rows), Batch(len(state.rows), count)
    state.search = state.search or surrogate.start()
    surrogate.search(state.search, replace(known, u=known.u[:, free]), own, rng)
    state.rows = np.r_[state.rows, batch.add_unknown(whole(own.points), "refinement")]
    state.idle_batches, state.idle_calls = state.idle_batches + 1, state.idle_calls + count
    return state
