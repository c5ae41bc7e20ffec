"""SOGA: Sun and Xu, "A Swarm Optimization Genetic Algorithm Based on Quantum-Behaved Particle Swarm
Optimization" (2017).

A particle is the string X, its personal best is P, the swarm's best is G, and the mean best is C. The steps
are the paper's, and the formula of the mutation probability p_m is a reconstruction.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mrqpso.optimizers.binary import BinaryOptimizer, BitSwarm
from mrqpso.optimizers.bits import majority
from mrqpso.optimizers.search import Search
from mrqpso.options import option


@dataclass(frozen=True, kw_only=True)
class SOGA(BinaryOptimizer[BitSwarm]):
    """Swarm optimization genetic algorithm: QPSO's moves as crossover and mutation of bit strings."""

    sigma: float = option(1.0, "how fast the mutation rate grows with distance", low=0, high=1000)
    scope: Literal["string", "substring"] = option("string", "what one crossover or mutation acts on")

    def start(self, search: Search) -> BitSwarm:
        return self.first_swarm(search)

    def step(self, state: BitSwarm, search: Search) -> None:
        genome, rng = self.genome(search, self.scope), search.rng
        X, P, G = state.x, state.strings, state.best(search)
        A = genome.crossover(P, G, rng)  # the attractor
        C = majority(P, rng)
        d = genome.distance(X, C).astype(np.float32)
        p_m = 1 - np.exp(-self.sigma * d)
        state.move(genome.mutate(A, p_m, rng), genome, search)
