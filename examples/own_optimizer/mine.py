"""An optimizer of your own. docs/own-optimizer.md walks through it."""

from dataclasses import dataclass

import numpy as np

import mrqpso


@dataclass
class Memory(mrqpso.State):
    reach: np.ndarray  # (members, P, 1): the scale of each member's steps


@dataclass(frozen=True, kw_only=True)
class Mine(mrqpso.Optimizer):
    """Each member moves towards its population's best, and along the difference of two others."""

    pull: float = mrqpso.option(0.5, "how far towards the best a member may move", low=0, high=4)

    def start(self, search: mrqpso.Search) -> Memory:
        x = search.sample(self.population)  # (members, P, D)
        f = search.evaluate(x)  # (members, P)
        return Memory(p=x, fp=f, reach=np.full((*f.shape, 1), 0.7))

    def step(self, state: Memory, search: mrqpso.Search) -> None:
        p, rng = state.p, search.rng
        a, b = p[rng.permutation(len(p))], p[rng.permutation(len(p))]
        reach = np.clip(state.reach * rng.lognormal(0, 0.3, state.reach.shape), 0.4, 1.2)
        x = p + self.pull * rng.random(reach.shape) * (search.best_x - p) + reach * (a - b)
        x = np.where(rng.random(p.shape) < 0.9, x, p)
        improved = state.keep(x, search.evaluate(x))
        state.reach[improved] = reach[improved]  # a scale that worked is kept
