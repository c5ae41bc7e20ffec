"""DE/rand/1/bin: Storn and Price, "Differential Evolution" (1997), with DDE-MR's equation numbers.

Each member x has a mutant v and a trial u. A whole generation is made from the previous one.
"""

from dataclasses import dataclass
from math import ceil
from typing import Literal

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.optimizers.base import Optimizer, State, population_option
from mrqpso.optimizers.kernels import binomial_crossover, distinct_others, rand_1
from mrqpso.optimizers.search import Search
from mrqpso.options import option

# Trials are made and scored this many coordinates at a time, so that they stay in the CPU's cache.
# It sets the order of the random draws: changing it changes the results of large populations.
SLICE_VALUES = 2**16

# Partners are drawn for about this many trials at once, which costs little more than one generation's.
TRIALS_AHEAD = 1000


@dataclass
class DEState(State, stored_as="Breeding"):
    """The population is `p`, and it carries the partners that were drawn ahead."""

    partners: Ints | None = None  # (generations to come, 3, members, P)


@dataclass(frozen=True, kw_only=True)
class DE(Optimizer[DEState]):
    """Differential evolution, rand/1/bin."""

    population: int = population_option(50, least=4)
    f: float = option(0.5, "scale F of the difference between two members", low=0, high=2)
    cr: float = option(0.5, "crossover rate CR", low=0, high=1)
    outside: Literal["clip", "redraw"] = option("clip", "what to do with a coordinate that leaves the box")

    def start(self, search: Search) -> DEState:
        x = search.sample(self.population)
        return DEState(p=x, fp=search.evaluate(x))

    def step(self, state: DEState, search: Search) -> None:
        NP, partners = self.population, self.next_partners(state, search)
        length = ceil(NP / ceil(state.p.size / SLICE_VALUES))
        scored = []
        for first in range(0, NP, length):
            members = slice(first, first + length)
            u = self.trials(state, search, members, partners[:, members])
            if self.outside == "redraw":
                _redraw_outside(u, search)
            scored.append((u, search.evaluate(u), members))
        for u, f_u, members in scored:  # eq. 3: u replaces x if f(u) ≤ f(x)
            State(state.p[members], state.fp[members]).keep(u, f_u, ties=True)

    def trials(self, state: State, search: Search, members: slice, partners: Ints) -> Floats:
        """Return the trials of some members, by mutation and then binomial crossover."""
        r1, r2, r3 = partners
        v = rand_1(state.p.reshape(-1, search.dim), r1, r2, r3, self.f)  # eq. 1: v = x_r1 + F·(x_r2 − x_r3)
        # eq. 2: u_j = v_j where rand(0, 1) ≤ CR or j = j_rand, and x_j elsewhere.
        return binomial_crossover(v, state.p[members], self.cr, search.rng)

    def next_partners(self, state: DEState, search: Search) -> Ints:
        """Return r1 ≠ r2 ≠ r3 ≠ i for every member i, as rows of the flattened populations."""
        if state.partners is None:
            NP, generations = self.population, ceil(TRIALS_AHEAD / state.fp.size)
            picks = distinct_others(search.rng, (NP, generations * search.count), [NP] * 3)
            picks = picks.reshape(3, NP, generations, -1).transpose(2, 0, 1, 3).copy()
            state.partners = picks * search.count + search.populations
        drawn = state.partners
        state.partners = drawn[1:] if len(drawn) > 1 else None
        return drawn[0]


def _redraw_outside(u: Floats, search: Search) -> None:
    """Draw each coordinate that has left the box anew, uniformly between its own walls."""
    outside = np.flatnonzero((u < search.lower) | (u > search.upper))
    walls = outside % search.lower.size
    lower, upper = search.lower.take(walls), search.upper.take(walls)
    u.put(outside, lower + (upper - lower) * search.rng.random(len(outside)))
