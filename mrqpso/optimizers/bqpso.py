"""BQPSO, the binary QPSO of Sun and others, as the SOGA paper describes it among its baselines.

A particle is the string X, its personal best is P, the swarm's best is G, and the mean best is C.
"""

from dataclasses import dataclass

import numpy as np

from mrqpso.optimizers.binary import BinaryOptimizer, BitSwarm
from mrqpso.optimizers.bits import majority, ones
from mrqpso.optimizers.search import Search
from mrqpso.optimizers.swarm import ContractionOptions, linear


@dataclass(frozen=True, kw_only=True)
class BQPSO(ContractionOptions, BinaryOptimizer[BitSwarm]):
    """Binary quantum-behaved particle swarm."""

    def start(self, search: Search) -> BitSwarm:
        return self.first_swarm(search)

    def step(self, state: BitSwarm, search: Search) -> None:
        genome, rng = self.genome(search), search.rng
        X, P, G = state.x, state.strings, state.best(search)
        A = genome.crossover(P, G, rng)  # the attractor
        C = majority(P, rng)
        alpha = linear(self.alpha_start, self.alpha_end, search)
        b = alpha * rng.standard_exponential(X.shape) * ones(X ^ C)  # α·ln(1/u)·H(X, C) in each substring
        # Each bit of A flips with probability b/l.
        flips = rng.random((*b.shape, self.bits), np.float32) < (b / self.bits).astype(np.float32)[..., None]
        state.move(A ^ genome.pack(flips), genome, search)
