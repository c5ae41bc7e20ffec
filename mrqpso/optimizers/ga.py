"""The elitist genetic algorithm that is a baseline of the SOGA paper, with the same two operators."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.optimizers.binary import BinaryOptimizer, BitPopulation
from mrqpso.optimizers.search import Search
from mrqpso.options import option


def roulette(f: Floats, draws: int, rng: np.random.Generator) -> Ints:
    """Choose (draws, P) members with weights f_worst − f, or uniformly where those are all zero.

    Failed members have no weight, and do not count as the worst.
    """
    members, count = f.shape
    finite, half = np.isfinite(f), f / 2  # halved, no difference overflows
    weights = np.where(finite, half.max(axis=0, where=finite, initial=-np.inf) - half, 0)
    heaviest = weights.max(axis=0)
    weights = np.where(heaviest > 0, weights / heaviest, finite | ~finite.any(axis=0))
    edges = weights.cumsum(axis=0)
    # Population k's wheel is laid along [k, k + 1], so that one search spins them all.
    offsets = np.arange(count)
    wheels = (edges / edges[-1] + offsets).T.ravel()
    picks = wheels.searchsorted(rng.random((draws, count)) + offsets, side="right") - members * offsets
    return np.minimum(picks, members - 1)


@dataclass(frozen=True, kw_only=True)
class GA(BinaryOptimizer[BitPopulation]):
    """Genetic algorithm with roulette selection and one elite."""

    crossover_probability: float = option(0.9, "chance that a pair is crossed", low=0, high=1)
    mutation_probability: float = option(0.1, "chance that a child is mutated", low=0, high=1)
    scope: Literal["string", "substring"] = option("substring", "what one crossover or mutation acts on")

    def start(self, search: Search) -> BitPopulation:
        return self.first_members(search)

    def step(self, state: BitPopulation, search: Search) -> None:
        genome, rng, everyone = self.genome(search, self.scope), search.rng, search.populations
        # Each pair of parents swaps its tails or stays whole, and both children are kept.
        pairs = (self.population + 1) // 2
        a, b = np.split(state.strings[roulette(state.fp, 2 * pairs, rng), everyone], 2)
        swapped = (a ^ b) & (genome.tails(a, rng) * genome.chance(a, self.crossover_probability, rng))
        children = np.concatenate([a ^ swapped, b ^ swapped])[: self.population]
        children = genome.mutate(children, self.mutation_probability, rng)
        p = genome.decode(children, search)
        f = search.evaluate(p)

        # The best string so far takes the place of the worst child.
        worst, elite = (f.argmax(axis=0), everyone), (state.fp.argmin(axis=0), everyone)
        children[worst], p[worst], f[worst] = state.strings[elite], state.p[elite], state.fp[elite]
        state.strings, state.p, state.fp = children, p, f
