"""DE-NEL: Dong, Deng, Yuan, Wu and Zhang, "Distributed Differential Evolution Algorithm Based on MapReduce
Model" (2016, in Chinese).

It is the optimizer of one DDE-MR island: DE/rand/1/bin, in which a few trials learn from the best member e.
In a box centred on the origin the elite move only shrinks a point, so it favours an optimum there.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.optimizers.base import State
from mrqpso.optimizers.de import DE
from mrqpso.optimizers.search import Search
from mrqpso.options import option

# Adding and subtracting this rounds anything under 1e-286 to zero. Repeated shrinking would otherwise
# fill the population and its differences with subnormal numbers, on which many CPUs are far slower.
UNDERFLOW_GUARD = 1e-270


@dataclass(frozen=True, kw_only=True)
class DENEL(DE):
    """Differential evolution with elite learning."""

    elite_probability: float = option(0.05, "chance that a trial is an elite move", low=0, high=1)
    draws: Literal["coordinate", "trial"] = option("coordinate", "the elite move draws k and ω once per")

    def trials(self, state: State, search: Search, members: slice, partners: Ints) -> Floats:
        """Return DE's trials, each replaced with probability ep by an elite move, without crossover."""
        trials = super().trials(state, search, members, partners)
        u, x = trials.reshape(-1, search.dim), state.p.reshape(-1, search.dim)
        (learners,) = (search.rng.random(len(u)) < self.elite_probability).nonzero()
        if len(learners):
            best = state.fp.argmin(axis=0) * search.count + search.populations
            e = x.take(best.take(learners, mode="wrap"), axis=0)  # row i is in population i mod P
            u[learners] = self.elite_move(e, x.take(partners[0].take(learners), axis=0), search)
        return trials

    def elite_move(self, e: Floats, x_r1: Floats, search: Search) -> Floats:
        """Return eq. 4, k·(a + b) + sin(ω)·(0.3·e + 0.7·x_r1), where [a, b] is the whole problem's box."""
        shape = (len(e), search.dim if self.draws == "coordinate" else 1)
        # Single precision, because numpy vectorises its sine on every CPU.
        omega = 2 * np.pi * search.rng.random(shape, np.float32)
        u = np.sin(omega) * (0.3 * e + 0.7 * x_r1)
        if np.count_nonzero(a_plus_b := search.box[0] + search.box[1]):
            k = search.rng.random(shape)
            u += k * a_plus_b
        return u + UNDERFLOW_GUARD - UNDERFLOW_GUARD
