"""DECC-G: Yang, Tang and Yao, "Large Scale Evolutionary Optimization Using Cooperative Coevolution"
(2008). It is reconstructed from descriptions of the authors' program.

A cycle has one step for each random group of variables, then three that rescale the groups of a whole
vector. The context b, into which a group's members are written to be scored, is the best point so far.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.limits import MAX_DIM
from mrqpso.optimizers.base import Optimizer, State, population_option
from mrqpso.optimizers.de import DE
from mrqpso.optimizers.sansde import sansde
from mrqpso.optimizers.search import Ledger, Score, Search
from mrqpso.options import option

MAX_WEIGHT = 1e100  # a group of zeros would allow any multiplier


@dataclass
class Coevolution(State):
    """`p` is the population as it was last scored in full, except that b stands in for its best member."""

    x: Floats  # the population as its groups evolve
    order: Ints  # (P, D): the shuffled variables, which are cut into groups
    cr_mean: Floats  # (P,): SaNSDE's m
    stage: int  # steps made in this cycle


@dataclass(frozen=True, kw_only=True)
class DECCG(Optimizer[Coevolution]):
    """Cooperative coevolution of random groups of variables, for large problems."""

    population: int = population_option(100, least=5)
    group_size: int = option(100, "variables in a group", low=1, high=MAX_DIM)
    generations: int = option(100, "generations of each search within a cycle", low=1, high=10_000)

    def start(self, search: Search) -> Coevolution:
        x = search.sample(self.population)
        f = search.evaluate(x)
        order = np.tile(np.arange(search.dim), (search.count, 1))
        return Coevolution(p=x.copy(), fp=f, x=x, order=order, cr_mean=np.full(search.count, 0.5), stage=0)

    def step(self, state: Coevolution, search: Search) -> None:
        groups, everyone = ceil(search.dim / self.group_size), search.populations
        if state.stage == 0:
            search.rng.permuted(state.order, axis=1, out=state.order)
        if state.stage < groups:
            self.evolve_group(state, search, state.stage)
        elif state.stage == groups:
            state.p[...], state.fp[...] = state.x, search.evaluate(state.x)
            self.rescale(search.best_x.copy(), state.order, search)
        elif state.stage == groups + 1:
            self.rescale_member(state, search, state.fp.argmax(axis=0))
        else:
            anyone = search.rng.integers(self.population, size=everyone.shape)
            self.rescale_member(state, search, anyone)
        state.stage = (state.stage + 1) % (groups + 3)
        best = state.fp.argmin(axis=0), everyone
        state.p[best], state.fp[best] = search.best_x, search.best_f

    def evolve_group(self, state: Coevolution, search: Search, group: int) -> None:
        """Run SaNSDE on one group's variables, and score each member by writing it into b."""
        variables = np.sort(state.order[:, group * self.group_size : (group + 1) * self.group_size])
        rows = search.populations[:, None]
        context = np.tile(search.best_x, (self.population, 1, 1))

        def score(columns: Floats) -> Floats:
            context[:, rows, variables] = columns.reshape(-1, *variables.shape)
            return search.evaluate_inside(context)

        inner = self.inner_search(search, search.lower[rows, variables], search.upper[rows, variables], score)
        inner.best_x[...], inner.best_f[...] = search.best_x[rows, variables], search.best_f
        columns = np.ascontiguousarray(state.x[:, rows, variables])
        sansde(columns, state.cr_mean, inner, self.generations)
        state.x[:, rows, variables] = columns

    def rescale_member(self, state: Coevolution, search: Search, members: Ints) -> None:
        """Rescale one member of each population, and keep the result where it is better."""
        x, f = self.rescale(state.p[members, search.populations], state.order, search)
        (better,) = (f < state.fp[members, search.populations]).nonzero()
        slots = members[better], better
        state.x[slots] = state.p[slots] = x[better]
        state.fp[slots] = f[better]

    def rescale(self, x: Floats, order: Ints, search: Search) -> tuple[Floats, Floats]:
        """Search for one multiplier per group of the (P, D) points `x`; return the best scaled points."""
        group_of = order.argsort(axis=1) // self.group_size
        lower, upper = self.weight_range(x, order, search)
        column = group_of + lower.shape[1] * search.populations[:, None]

        def scaled(weights: Floats) -> Floats:
            points = weights.reshape(-1, lower.size).take(column, axis=1)
            points *= x
            return points

        inner = self.inner_search(search, lower, upper, lambda weights: search.evaluate(scaled(weights)))
        de = DE(population=self.population, f=0.5, cr=0.9)
        weights = de.start(inner)
        while not inner.finished:
            de.step(weights, inner)
        best = scaled(inner.best_x)[0]
        search.clip(best)
        return best, inner.best_f

    def weight_range(self, x: Floats, order: Ints, search: Search) -> tuple[Floats, Floats]:
        """Return the least and greatest multiplier of each group that keeps it within the walls."""
        at_walls = np.take_along_axis(np.array([search.lower, search.upper]) / x, order[None], axis=2)
        at_walls = np.where(np.take_along_axis(x, order, axis=1) == 0, [[[-np.inf]], [[np.inf]]], at_walls)
        least, greatest = np.sort(at_walls, axis=0).clip(-MAX_WEIGHT, MAX_WEIGHT)
        starts = np.arange(0, search.dim, self.group_size)
        return np.maximum.reduceat(least, starts, axis=1), np.minimum.reduceat(greatest, starts, axis=1)

    def inner_search(self, search: Search, lower: Floats, upper: Floats, score: Score) -> Search:
        """Open a search of whole generations in other variables, which `score` charges to `search`."""
        left = int((search.ledger.budget - search.ledger.spent).max())
        generations = min(self.generations + 1, max(ceil(left / self.population), 1))
        return Search(Ledger.open(lower, upper, generations * self.population), score, search.rng, search.box)

    def replace(
        self, state: Coevolution, search: Search, population: int, slots: Ints, x: Floats, f: Floats
    ) -> None:
        super().replace(state, search, population, slots, x, f)
        state.x[slots, population] = x
