"""The optimizers on bit strings share their states, their coding options and their start."""

from dataclasses import dataclass
from typing import Literal, TypeVar

from mrqpso.arrays import Floats, Ints
from mrqpso.optimizers.base import Optimizer, State, copy_rows, population_option
from mrqpso.optimizers.bits import MAX_BITS, Genome, Scope, Strings
from mrqpso.optimizers.search import Search
from mrqpso.options import option


@dataclass
class BitPopulation(State, stored_as="Coded"):
    """Each member is also kept as a string of bits."""

    strings: Strings  # `p`, encoded. An arrival from off the grid has the string of its nearest grid point.

    def best(self, search: Search) -> Strings:
        """Return G, which is each population's best string."""
        return self.strings[self.fp.argmin(axis=0), search.populations]


@dataclass
class BitSwarm(BitPopulation):
    """The particles are at X, which is `x`, and `strings` holds their personal bests P."""

    x: Strings

    def move(self, x: Strings, genome: Genome, search: Search) -> None:
        """Go to `x`, evaluate it, and keep it as the personal best where it is strictly better."""
        self.x, points = x, genome.decode(x, search)
        copy_rows(self.strings, x, self.keep(points, search.evaluate(points)))


C = TypeVar("C", bound=BitPopulation)


@dataclass(frozen=True, kw_only=True)
class BinaryOptimizer(Optimizer[C]):
    """It searches a grid of 2^l points a variable, where l is `bits`."""

    population: int = population_option(50)
    bits: int = option(15, "bits for each variable", low=1, high=MAX_BITS)
    coding: Literal["gray", "plain"] = option("gray", "how bits are read as a number")

    def genome(self, search: Search, scope: Scope = "string") -> Genome:
        return Genome(search.dim, self.bits, self.coding == "gray", scope)

    def first_members(self, search: Search) -> BitPopulation:
        genome = self.genome(search)
        strings = genome.encode(search.sample(self.population), search.lower, search.upper)
        p = genome.decode(strings, search)
        return BitPopulation(p=p, fp=search.evaluate(p), strings=strings)

    def first_swarm(self, search: Search) -> BitSwarm:
        members = self.first_members(search)
        return BitSwarm(**vars(members), x=members.strings.copy())

    def replace(self, state: C, search: Search, population: int, slots: Ints, x: Floats, f: Floats) -> None:
        super().replace(state, search, population, slots, x, f)
        walls = search.lower[population], search.upper[population]
        state.strings[slots, population] = self.genome(search).encode(x, *walls)
