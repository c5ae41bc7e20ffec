"""QPSO, with the equation numbers of Li, Chen, Wang, Jiao and Xue, "A Novel Distributed Quantum-Behaved
Particle Swarm Optimization" (2017).

A particle is at x, its personal best is p, and the swarm's best is g, which is refreshed once an iteration.
φ and u are uniform on (0, 1) and the sign is fair. All three are drawn for each coordinate.
"""

from dataclasses import dataclass

from mrqpso.optimizers.base import Optimizer
from mrqpso.optimizers.kernels import quantum_move
from mrqpso.optimizers.search import Search
from mrqpso.optimizers.swarm import ContractionOptions, Swarm, linear


@dataclass(frozen=True, kw_only=True)
class QPSO(ContractionOptions, Optimizer[Swarm]):
    """Quantum-behaved particle swarm."""

    def start(self, search: Search) -> Swarm:
        x = search.sample(self.population)
        return Swarm(p=x, fp=search.evaluate(x), x=x.copy())

    def step(self, state: Swarm, search: Search) -> None:
        x, p, g = state.x, state.p, search.best_x
        alpha = linear(self.alpha_start, self.alpha_end, search)  # eq. 4: α = 0.5 + 0.5·(T − t)/T by default
        m = p.sum(axis=0) / len(p)  # eq. 5
        quantum_move(x, p, g, m, alpha, search.rng)  # eq. 2 and 3: x ← φ·p + (1 − φ)·g ± α·|m − x|·ln(1/u)
        state.keep(x, search.evaluate(x))
