"""DE/rand/1/bin: Storn and Price, "Differential Evolution" (1997). A whole generation is made from the
previous one."""

from dataclasses import dataclass
from math import ceil
from typing import Literal

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.optimizers.base import Optimizer, State, population_option
from mrqpso.optimizers.differential import cross, crossover_mask, distinct_others
from mrqpso.optimizers.search import Search
from mrqpso.options import option

# Trials are made and scored this many coordinates at a time, so that they stay in the CPU's cache.
# It sets the order of the random draws: changing it changes the results of large populations.
SLICE_VALUES = 2**16

# Partners are drawn for about this many trials at once, which costs little more than one generation's.
TRIALS_AHEAD = 1000


@dataclass
class Breeding(State):
    partners: Ints | None = None  # (generations to come, 3, members, P)


@dataclass(frozen=True, kw_only=True)
class DE(Optimizer[Breeding]):
    """Differential evolution, rand/1/bin."""

    population: int = population_option(50, least=4)
    f: float = option(0.5, "scale F of the difference between two members", low=0, high=2)
    cr: float = option(0.5, "crossover rate CR", low=0, high=1)
    outside: Literal["clip", "redraw"] = option("clip", "what to do with a coordinate that leaves the box")

    def start(self, search: Search) -> Breeding:
        x = search.sample(self.population)
        return Breeding(p=x, fp=search.evaluate(x))

    def step(self, state: Breeding, search: Search) -> None:
        size, partners = self.population, self.next_partners(state, search)
        length = ceil(size / ceil(state.p.size / SLICE_VALUES))
        scored = []
        for first in range(0, size, length):
            members = slice(first, first + length)
            trials = self.trials(state, search, members, partners[:, members])
            if self.outside == "redraw":
                _redraw_strays(trials, search)
            scored.append((trials, search.evaluate(trials), members))
        for trials, f, members in scored:
            State(state.p[members], state.fp[members]).keep(trials, f, ties=True)

    def next_partners(self, state: Breeding, search: Search) -> Ints:
        """r1, r2 and r3 of every member, as rows of the flattened state."""
        if state.partners is None:
            size, generations = self.population, ceil(TRIALS_AHEAD / state.fp.size)
            picks = distinct_others(search.rng, (size, generations * search.count), [size] * 3)
            picks = picks.reshape(3, size, generations, -1).transpose(2, 0, 1, 3).copy()
            state.partners = picks * search.count + search.populations
        drawn = state.partners
        state.partners = drawn[1:] if len(drawn) > 1 else None
        return drawn[0]

    def trials(self, state: State, search: Search, members: slice, partners: Ints) -> Floats:
        """x_r1 + F·(x_r2 − x_r3), crossed with the member."""
        rows = state.p.reshape(-1, search.dim)
        r1, r2, r3 = partners
        u = rows.take(r2, axis=0)
        u -= rows.take(r3, axis=0)
        u *= self.f
        u += rows.take(r1, axis=0)
        cross(u, state.p[members], crossover_mask(search.rng, u.shape, self.cr))
        return u


def _redraw_strays(trials: Floats, search: Search) -> None:
    """Each is drawn anew, uniformly between its own walls."""
    strays = np.flatnonzero((trials < search.lower) | (trials > search.upper))
    walls = strays % search.lower.size
    lower, upper = search.lower.take(walls), search.upper.take(walls)
    trials.put(strays, lower + (upper - lower) * search.rng.random(len(strays)))
