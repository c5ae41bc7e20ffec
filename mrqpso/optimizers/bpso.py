"""BPSO, the binary particle swarm of Kennedy and Eberhart, and a baseline of the SOGA paper.

A particle is the string X, its personal best is P, and the swarm's best is G.
"""

from dataclasses import dataclass

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.optimizers.binary import BinaryOptimizer, BitSwarm
from mrqpso.optimizers.kernels import attraction
from mrqpso.optimizers.search import Search
from mrqpso.options import option

V_MAX = 6  # leaves every bit a chance of 0.25% to take its unlikely value


@dataclass
class MovingBitSwarm(BitSwarm):
    """Each bit of each particle also has a velocity."""

    v: Floats  # (members, P, D, bits): the log-odds that each bit is 1


@dataclass(frozen=True, kw_only=True)
class BPSO(BinaryOptimizer[MovingBitSwarm]):
    """Binary particle swarm."""

    inertia: float = option(1.0, "share of its velocity that a particle keeps", low=0, high=2)
    acceleration: float = option(2.0, "c1 = c2, the pull of the two best points", low=0, high=10)

    def start(self, search: Search) -> MovingBitSwarm:
        swarm = self.first_swarm(search)
        return MovingBitSwarm(**vars(swarm), v=np.zeros((*swarm.x.shape, self.bits), np.float32))

    def step(self, state: MovingBitSwarm, search: Search) -> None:
        genome, rng, v = self.genome(search), search.rng, state.v
        X, P, G = (genome.unpack(s).astype(np.float32) for s in (state.x, state.strings, state.best(search)))
        v *= self.inertia  # v ← w·v + c·r1·(P − X) + c·r2·(G − X), within ±v_max
        v += attraction(X, P, G, self.acceleration, rng)
        v.clip(-V_MAX, V_MAX, out=v)
        state.move(genome.pack(rng.random(v.shape, np.float32) < 1 / (1 + np.exp(-v))), genome, search)
