"""CPSO, the chaotic baseline of the ICQPSO paper, is PSO whose velocities are redrawn when it stalls."""

from dataclasses import dataclass

import numpy as np

from mrqpso.optimizers.base import Optimizer
from mrqpso.optimizers.icqpso import Chaos, ChaoticSwarm, logistic
from mrqpso.optimizers.pso import pso_step
from mrqpso.optimizers.search import Search


@dataclass(frozen=True, kw_only=True)
class CPSO(Chaos, Optimizer[ChaoticSwarm]):
    """Particle swarm with a chaotic start and chaotic restarts of its velocities."""

    def start(self, search: Search) -> ChaoticSwarm:
        return self.chaotic_start(self.population, search)

    def step(self, state: ChaoticSwarm, search: Search) -> None:
        (stalled,) = (state.stall >= self.stall_length).nonzero()
        if stalled.size:
            state.chaos[:, stalled] = logistic(state.chaos[:, stalled], search.rng)
            state.v[:, stalled] = self.chaotic_velocity(state.chaos, stalled, search)
            state.stall[stalled] = 0
        f_g = search.best_f.copy()
        pso_step(self, state, search)
        state.stall = np.where(search.best_f < f_g, 0, state.stall + 1)
