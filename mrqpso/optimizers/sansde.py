"""SaNSDE, the self-adaptive DE with neighbourhood search that DECC-G runs on each group of variables.

It is reconstructed from descriptions of its authors' program. It learns the probability p of its first
mutation, the probability q of a Gaussian F, and the mean m of CR. The best point so far is b.
"""

from dataclasses import dataclass

import numpy as np

from mrqpso.arrays import Floats, Mask
from mrqpso.optimizers.base import State
from mrqpso.optimizers.kernels import binomial_crossover, clamp, distinct_others, gather
from mrqpso.optimizers.search import Search

CR_LIFETIME = 5  # generations between draws of the members' crossover rates
LEARNING_PERIOD = 25  # generations between updates of p, q and m
MAX_GAIN = 1e200  # leaving a failed point is an infinite gain, which could not be averaged


class AdaptiveCoin:
    """Each population takes the first of two alternatives with probability rate₁/(rate₁ + rate₂)."""

    def __init__(self, count: int) -> None:
        self.probability = np.full(count, 0.5)
        self.tried, self.won = np.zeros((2, 2, count))

    def record(self, first: Mask, success: Mask) -> None:
        taken = np.array([first, ~first])
        self.tried += taken.sum(axis=1)
        self.won += (taken & success).sum(axis=1)

    def learn(self) -> None:
        rate = self.won / np.maximum(self.tried, 1)
        np.divide(rate[0], rate.sum(axis=0), out=self.probability, where=rate.any(axis=0))
        self.tried[:] = self.won[:] = 0


@dataclass
class CrossoverRate:
    """CR ~ N(m, 0.1), where m is learnt as the mean of the successful rates, weighted by their gains."""

    mean: Floats
    gain: Floats | float = 0.0
    weighted: Floats | float = 0.0

    def draw(self, rng: np.random.Generator, members: int) -> Floats:
        return np.clip(self.mean + 0.1 * rng.standard_normal((members, len(self.mean))), 0, 1)

    def record(self, cr: Floats, gain: Floats) -> None:
        self.gain += gain.sum(axis=0)
        self.weighted += (gain * cr).sum(axis=0)

    def learn(self) -> None:
        np.divide(self.weighted, self.gain, out=self.mean, where=np.greater(self.gain, 0))
        self.gain = self.weighted = 0.0


def mutants(x: Floats, to_best: Mask, F: Floats, search: Search) -> Floats:
    """Return x + F·(b − x + r1 − r2 + r3 − r4) where `to_best`, and r3 + F·(r1 − r2) elsewhere."""
    r1, r2, r3, r4 = gather(x, distinct_others(search.rng, F.shape, [len(x)] * 4))
    b, first = search.best_x, to_best[..., None]
    return np.where(first, x, r3) + F[..., None] * (r1 - r2 + first * (b - x + r3 - r4))


def reflect(x: Floats, search: Search) -> Floats:
    """Mirror `x` in the walls that it has crossed. `evaluate` clips what then lies past the other wall."""
    inside = clamp(x, search.lower, search.upper)
    return inside + (inside - x)


def sansde(x: Floats, cr_mean: Floats, search: Search, generations: int) -> None:
    """Score and evolve `x`, and adapt each population's `cr_mean`, both in place."""
    rng, state = search.rng, State(p=x, fp=search.evaluate(x))
    shape = state.fp.shape
    p, q, m = AdaptiveCoin(search.count), AdaptiveCoin(search.count), CrossoverRate(cr_mean)
    for generation in range(generations):
        if generation % CR_LIFETIME == 0:
            CR = m.draw(rng, len(x))
        to_best = rng.random(shape) < p.probability
        gaussian = rng.random(shape) < q.probability
        F = np.abs(np.where(gaussian, rng.normal(0.5, 0.3, shape), rng.standard_cauchy(shape)))
        v = mutants(x, to_best, F, search)
        u = reflect(binomial_crossover(v, x, CR, rng), search)
        f = search.evaluate(u)

        success = f < state.fp
        p.record(to_best, success)
        q.record(gaussian, success)
        m.record(CR, np.where(success, np.minimum(state.fp - f, MAX_GAIN), 0))
        state.keep(u, f, ties=True)
        if (generation + 1) % LEARNING_PERIOD == 0:
            for learner in (p, q, m):
                learner.learn()
        if search.finished:
            break
