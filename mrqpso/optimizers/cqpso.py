"""CQPSO: Gao, Wu, Huang and Zenger, "A Novel Cultural Quantum-behaved Particle Swarm Optimization
Algorithm".

The belief space holds the swarm's best point g as its situational knowledge, and an interval [l, u] for each
coordinate as its normative knowledge. docs/optimizers.md says which parts are our reading.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.optimizers.base import Optimizer, population_option
from mrqpso.optimizers.kernels import gather, quantum_draws, quantum_move
from mrqpso.optimizers.search import Search
from mrqpso.optimizers.swarm import ContractionOptions, Swarm, linear
from mrqpso.options import option


@dataclass
class CQPSOState(Swarm, stored_as="Culture"):
    """The swarm also carries its normative knowledge."""

    low: Floats  # (P, D): l
    high: Floats  # (P, D): u


def tournament(f: Floats, rng: np.random.Generator) -> Mask:
    """Mark the c of each column's 2c values that win most often against c random opponents."""
    size, populations = len(f), np.arange(f.shape[1])
    order = f.argsort(axis=0, kind="stable")
    ranked = f[order, populations]
    stronger = np.zeros(f.shape, np.intp)
    stronger[1:] = np.maximum.accumulate((ranked[1:] > ranked[:-1]) * np.arange(1, size)[:, None])
    # Opponents are drawn with replacement and a draw is a win, so the count of wins is binomial.
    wins = np.empty(f.shape)
    wins[order, populations] = rng.binomial(size // 2, 1 - stronger / size)
    wins += rng.random(f.shape)  # breaks ties
    survives = np.zeros(f.shape, bool)
    survives[wins.argsort(axis=0, kind="stable")[size // 2 :], populations] = True
    return survives


@dataclass(frozen=True, kw_only=True)
class CQPSO(ContractionOptions, Optimizer[CQPSOState]):
    """Quantum-behaved swarm with mutations guided by a belief space."""

    population: int = population_option(40)
    variant: Literal["Ns", "Sd", "NsSd", "NsNd", "none"] = option("NsSd", "knowledge that guides mutation")
    core: Literal["standard", "paper"] = option("standard", "which quantum move")
    ratio_start: float = option(0.8, "share of the swarm that is mutated at the start", low=0, high=1)
    ratio_end: float = option(0.2, "share of the swarm that is mutated at the end", low=0, high=1)
    acceptance: float = option(0.2, "share of the swarm that shapes the beliefs", low=0, high=1)

    def start(self, search: Search) -> CQPSOState:
        x = search.sample(self.population)
        f = search.evaluate(x)
        low, high = self.beliefs(x, f, 1)
        return CQPSOState(p=x.copy(), fp=f, x=x, low=low, high=high)

    def step(self, state: CQPSOState, search: Search) -> None:
        x, g, beta = state.x, search.best_x, linear(self.alpha_start, self.alpha_end, search)
        c = int(self.population * linear(self.ratio_start, self.ratio_end, search))  # ⌊N·ratio⌋ children
        if self.core == "paper":
            m = x.sum(axis=0) / len(x)  # of the positions, not of the personal bests
            M = (x + g) * 0.5  # (c1·x + c2·g)/(c1 + c2), with c1 = c2
            _, jump = quantum_draws(search.rng, (*state.fp.shape, 1))  # one ±ln(1/u) for a whole particle
            state.x = M + beta * jump * np.abs(m - x)
        else:
            quantum_move(x, state.p, g, state.p.sum(axis=0) / len(x), beta, search.rng)
        f = search.evaluate(state.x)
        state.keep(state.x, f)
        if self.variant == "none":
            return
        if c:
            self.breed(state, search, f, c, beta)
            state.keep(state.x, f)
        state.low, state.high = self.beliefs(state.x, f, search.ledger.iteration + 1)

    def breed(self, state: CQPSOState, search: Search, f: Floats, c: int, beta: float) -> None:
        """Mutate c random particles, and give the tournament's winners their slots in `state.x` and `f`."""
        rng, rows = search.rng, state.x.reshape(-1, search.dim)
        slots = rng.random(f.shape).argsort(axis=0)[:c] * search.count + search.populations
        parents, f_parents = rows.take(slots, axis=0), f.take(slots)
        z = rng.standard_normal(parents.shape)
        children = parents + self.mutation(parents, f_parents, z, state, search.best_x, beta)
        f_children = search.evaluate(children)

        survives = tournament(np.concatenate([f_parents, f_children]), rng)
        # Transposed, both lists run population by population, and each has as many losers as winners.
        vacant = slots.T[~survives[:c].T]
        population, child = survives[c:].T.nonzero()
        rows[vacant] = children[child, population]
        f.put(vacant, f_children[child, population])

    def mutation(self, x: Floats, f: Floats, z: Floats, state: CQPSOState, g: Floats, beta: float) -> Floats:
        """Return the step from each parent x to its child, given z ~ N(0, 1)."""
        # Sd scales by σ = √|f(x)|, and the others by size = u − l.
        step = z * (np.sqrt(np.abs(f))[..., None] if self.variant == "Sd" else state.high - state.low)
        if self.variant == "Ns":
            return step
        if self.variant == "NsNd":  # eq. 12: towards the interval, and a shorter step either way inside it
            direction = np.clip(x, state.low, state.high) - x
            return np.where(direction == 0, beta * step, np.copysign(step, direction))
        direction = g - x
        return np.where(direction == 0, step, np.copysign(step, direction))

    def beliefs(self, x: Floats, f: Floats, t: int) -> tuple[Floats, Floats]:
        """Return l and u, which span the best N·a + ⌊N·a/t⌋ particles (eq. 8, with a for its β)."""
        Na = self.population * self.acceptance
        n = max(int(Na + Na // t), 2)
        best = gather(x, f.argsort(axis=0, kind="stable")[:n])
        return best.min(axis=0), best.max(axis=0)

    def replace(
        self, state: CQPSOState, search: Search, population: int, slots: Ints, x: Floats, f: Floats
    ) -> None:
        super().replace(state, search, population, slots, x, f)
        state.x[slots, population] = x  # the paper's core never looks at the personal bests
