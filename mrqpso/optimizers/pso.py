"""Particle swarms with a velocity, which are the baselines of the ICQPSO paper and of the CQPSO paper.

A particle is at x with velocity v, its personal best is p, and the swarm's best is g.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mrqpso.optimizers.base import Optimizer
from mrqpso.optimizers.kernels import attraction, clamp
from mrqpso.optimizers.search import Search
from mrqpso.optimizers.swarm import MovingSwarm, VelocityOptions
from mrqpso.options import option


@dataclass(frozen=True, kw_only=True)
class PSO(VelocityOptions, Optimizer[MovingSwarm]):
    """Particle swarm with inertia and a speed limit."""

    def start(self, search: Search) -> MovingSwarm:
        x = search.sample(self.population)
        f = search.evaluate(x)
        v = self.speed_limit(search) * search.rng.uniform(-1, 1, x.shape)
        return MovingSwarm(p=x.copy(), fp=f, x=x, v=v)

    def step(self, state: MovingSwarm, search: Search) -> None:
        pso_step(self, state, search)


def pso_step(options: VelocityOptions, state: MovingSwarm, search: Search) -> None:
    """Update the velocities, move every particle, and keep its personal best."""
    x, p, g, v_max = state.x, state.p, search.best_x, options.speed_limit(search)
    v = attraction(x, p, g, options.acceleration, search.rng)  # c·r1·(p − x) + c·r2·(g − x)
    v += options.inertia * state.v  # + w·v
    state.v = clamp(v, -v_max, v_max)
    x += state.v
    state.keep(x, search.evaluate(x))


@dataclass(frozen=True, kw_only=True)
class ConstrictionPSO(Optimizer[MovingSwarm]):
    """Particle swarm with a constriction factor."""

    constriction: float = option(0.729, "factor χ on the whole velocity", low=0, high=1)
    acceleration: float = option(2.05, "c1 = c2, the pull of the two best points", low=0, high=10)
    draws: Literal["coordinate", "particle"] = option("coordinate", "r1 and r2 are drawn once per")

    def start(self, search: Search) -> MovingSwarm:
        x = search.sample(self.population)
        return MovingSwarm(p=x, fp=search.evaluate(x), x=x.copy(), v=np.zeros_like(x))

    def step(self, state: MovingSwarm, search: Search) -> None:
        x, v, p, g = state.x, state.v, state.p, search.best_x
        # v ← χ·(v + c·r1·(p − x) + c·r2·(g − x))
        v += attraction(x, p, g, self.acceleration, search.rng, shared=self.draws == "particle")
        v *= self.constriction
        x += v
        state.keep(x, search.evaluate(x))
