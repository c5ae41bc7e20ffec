"""ICQPSO: Zhang, Li and Li, "A Improved Algorithm of Quantum Particle Swarm with Fast Convergence" (2015).

A particle is at x with velocity v, personal best p, chaos vector c and oscillation count θ. The swarm's best
is g, and it has not improved for s iterations. The paper cannot be run as printed, and docs/optimizers.md
says which parts are our reading.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.optimizers.base import Optimizer, copy_rows
from mrqpso.optimizers.kernels import attraction, clamp, quantum_move, random_indices
from mrqpso.optimizers.search import Search
from mrqpso.optimizers.swarm import ContractionOptions, MovingSwarm, VelocityOptions, linear
from mrqpso.options import option

WARM_UP = 50  # steps of the logistic map before the start
OSCILLATION_RATIO = 2  # h
STALL_WEIGHT = 2.5


@dataclass
class ChaoticSwarm(MovingSwarm):
    """CPSO carries this much from one iteration to the next."""

    chaos: Floats  # c
    stall: Ints  # (P,): s


@dataclass
class ICQPSOState(ChaoticSwarm, stored_as="WatchedSwarm"):
    """ICQPSO also remembers enough of each particle's path to count its oscillations."""

    oscillations: Ints  # (members, P): θ
    previous: Floats | None = None  # positions an iteration before `x`


def logistic(c: Floats, rng: np.random.Generator) -> Floats:
    """Return 4·c·(1 − c). An entry that reaches 0, 0.75 or 1 would be trapped, and is drawn again."""
    c = 4 * c * (1 - c)
    trapped = (c <= 0) | (c == 0.75) | (c >= 1)
    if count := np.count_nonzero(trapped):
        c[trapped] = rng.uniform(0.01, 0.99, count)
    return c


def oscillating(x: Floats, x1: Floats, x2: Floats) -> Mask:
    """Test max(‖x − x1‖, ‖x1 − x2‖) > h·‖x − x2‖: the particle went out and came most of the way back."""
    last, earlier, net = (np.einsum("...j,...j", move, move) for move in (x - x1, x1 - x2, x - x2))
    return np.maximum(last, earlier) > OSCILLATION_RATIO**2 * net


@dataclass(frozen=True, kw_only=True)
class Chaos(VelocityOptions):
    """The paper uses chaos in two ways, and so does its baseline CPSO."""

    stall_length: int = option(5, "iterations without gain that count as a stall", low=1, high=10**9)
    f_target: float | None = option(None, "the least value, if known: chaos fades as it is approached")

    def chaotic_start(self, members: int, search: Search) -> ChaoticSwarm:
        """Take the first positions and velocities from the logistic map. This stands in for eq. 4."""
        c: Floats = search.rng.uniform(0.01, 0.99, (members, search.count, search.dim))
        for _ in range(WARM_UP):
            c = logistic(c, search.rng)
        x = search.in_start_region(c)
        f = search.evaluate(x)
        c = logistic(c, search.rng)
        v = self.speed_limit(search) * (2 * c - 1)
        return ChaoticSwarm(p=x.copy(), fp=f, x=x, v=v, chaos=c, stall=np.zeros(search.count, np.int64))

    def chaotic_velocity(self, chaos: Floats, stalled: Ints, search: Search) -> Floats:
        """Return z·d·v_max·c/1.1 for the `stalled` swarms, with z ~ N(0, 1) and d = f(g) − f_target ≤ 1."""
        c, v_max = chaos.take(stalled, axis=1), self.speed_limit(search)[stalled]
        d = 1 if self.f_target is None else clamp(search.best_f[stalled, None] - self.f_target, 0, 1)
        z = search.rng.standard_normal(c.shape)
        return z * (v_max / 1.1 * d) * c


@dataclass(frozen=True, kw_only=True)
class ICQPSO(Chaos, ContractionOptions, Optimizer[ICQPSOState]):
    """Quantum-behaved swarm with a chaotic start and a greedy velocity step."""

    acceleration: float = option(1.0, "c1 = c2, the pull of the two best points", low=0, high=10)
    threshold: float = option(80.0, "score that decides who takes the velocity step", low=0)
    oscillation_weight: float = option(0.5, "what each oscillation adds to a particle's score", low=0)
    reading: Literal["rule", "prose"] = option("rule", "low scores take that step, or else high ones")

    def start(self, search: Search) -> ICQPSOState:
        swarm = self.chaotic_start(self.population, search)
        return ICQPSOState(**vars(swarm), oscillations=np.zeros(swarm.fp.shape, np.int64))

    def step(self, state: ICQPSOState, search: Search) -> None:
        x, p, g, f_g = state.x, state.p, search.best_x, search.best_f.copy()
        x1, x2 = x.copy(), state.previous  # the positions one and two iterations ago
        state.previous = x1

        # Every particle makes QPSO's move, because eq. 13 never uses m and does not converge as printed.
        alpha, m = linear(self.alpha_start, self.alpha_end, search), p.sum(axis=0) / len(p)
        quantum_move(x, p, g, m, alpha, search.rng)  # x ← φ·p + (1 − φ)·g ± α·|m − x|·ln(1/u)
        f = search.evaluate(x)
        state.keep(x, f)

        state.stall = np.where(search.best_f < f_g, 0, state.stall + 1)
        if x2 is not None:
            path = [x, x1, x2]
            if self.reading == "prose":  # it tests one dimension, which we draw afresh for each particle
                j = random_indices(search.rng, search.dim, (*f.shape, 1))
                path = [np.take_along_axis(point, j, axis=2) for point in path]
            state.oscillations += oscillating(*path)

        # The paper's rule picks the low scores, but its prose picks the particles that perform poorly.
        score = self.oscillation_weight * state.oscillations + STALL_WEIGHT * state.stall
        chosen = score < self.threshold if self.reading == "rule" else score >= self.threshold
        if chosen.any():
            self.velocity_step(state, search, f, chosen)

    def velocity_step(self, state: ICQPSOState, search: Search, f: Floats, chosen: Mask) -> None:
        """The `chosen` particles, whose values are `f`, try y = x + v and move there if it is better."""
        x, v, p, g, f_g = state.x, state.v.copy(), state.p, search.best_x, search.best_f.copy()
        copy_rows(state.chaos, logistic(state.chaos, search.rng), chosen)
        (stalled,) = ((state.stall >= self.stall_length) & chosen.any(axis=0)).nonzero()
        if stalled.size:
            v[:, stalled] = self.chaotic_velocity(state.chaos, stalled, search)
        v_max = self.speed_limit(search)  # v ← a·v + b0·(p − x) + b1·(g − x), within ±v_max
        v = self.inertia * v + attraction(x, p, g, self.acceleration, search.rng)
        copy_rows(state.v, clamp(v, -v_max, v_max), chosen)

        y = x + state.v
        f_y = search.evaluate(y, chosen)
        copy_rows(x, y, f_y < f)
        state.keep(y, f_y)
        state.oscillations[chosen] = 0
        state.stall[search.best_f < f_g] = 0
