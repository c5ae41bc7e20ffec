"""L-SHADE: Tanabe and Fukunaga, "Improving the Search Performance of SHADE Using Linear Population Size
Reduction" (2014).

Each of the N members x has a mutant v and a trial u, made with its own F and CR. Two things differ from the
paper. The archive A holds the parent that each slot lost last, so that many populations advance as one array.
The population shrinks four members at a time, which keeps two or four workers busy.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.optimizers.base import Optimizer, State, copy_rows, population_option
from mrqpso.optimizers.kernels import binomial_crossover, clamp, distinct_others, gather, random_indices
from mrqpso.optimizers.search import Search
from mrqpso.options import option

H = 6  # entries in the memory
N_MIN = 4


@dataclass
class SuccessHistory(State):
    """The population is `p`, and it remembers beaten parents and the parameters that beat them."""

    archive: Floats  # A, shaped like `p`
    memory: Floats  # (2, H, P): M_F and M_CR


@dataclass(frozen=True, kw_only=True)
class LSHADE(Optimizer[SuccessHistory]):
    """Differential evolution that learns its own F and CR, in a shrinking population."""

    population: int = population_option(180, least=N_MIN)
    greed: float = option(0.11, "share of the best members that trials are drawn towards", low=0, high=1)

    @classmethod
    def default_population(cls, dim: int, budget: int) -> int:
        """Use the paper's 18·D at its budget of 10,000·D, and fewer on a smaller budget."""
        size = min(18 * dim * (budget / (10_000 * dim)) ** 0.6, 18 * dim, 400)
        return 4 * max(round(size / 4), 2)

    def start(self, search: Search) -> SuccessHistory:
        x = search.sample(self.population)
        f = search.evaluate(x)
        return SuccessHistory(p=x, fp=f, archive=x.copy(), memory=np.full((2, H, search.count), 0.5))

    def step(self, state: SuccessHistory, search: Search) -> None:
        parameters = self.draw_parameters(state, search)
        u = self.trials(state, search, *parameters)
        f_u = search.evaluate(u)
        self.update_memory(state, search, parameters, f_u)
        copy_rows(state.archive, state.p, f_u < state.fp)
        state.keep(u, f_u, ties=True)

        # Linear population size reduction, from N_init to N_min, drops the worst members.
        N = N_MIN + 4 * ceil((self.population - N_MIN) * (1 - search.progress) / 4)
        if len(state.p) > N:
            kept = state.fp.argsort(axis=0, kind="stable")[:N]
            state.p, state.archive = gather(state.p, kept), gather(state.archive, kept)
            state.fp = state.fp[kept, search.populations]

    def draw_parameters(self, state: SuccessHistory, search: Search) -> Floats:
        """Draw F = randc(M_F[r], 0.1) and CR = randn(M_CR[r], 0.1) for each member, within [0, 1]."""
        r = random_indices(search.rng, H, state.fp.shape)
        parameters = state.memory[:, r, search.populations]
        # The paper draws F again until it is positive, which is a Cauchy distribution cut off at 0.
        lowest = np.arctan(-10 * parameters[0])
        parameters[0] += 0.1 * np.tan(lowest + (np.pi / 2 - lowest) * search.rng.random(r.shape))
        parameters[1] += 0.1 * search.rng.standard_normal(r.shape)
        return clamp(parameters, 0, 1)

    def trials(self, state: SuccessHistory, search: Search, F: Floats, CR: Floats) -> Floats:
        """Return the trials of current-to-pbest/1/bin, in which x_r2 may come from the archive."""
        rng, x, N = search.rng, state.p, len(state.p)
        rank = random_indices(rng, max(round(self.greed * N), 2), F.shape)  # among the best N·p
        pbest = state.fp.argsort(axis=0, kind="stable")[rank, search.populations]
        r1, r2 = distinct_others(rng, F.shape, [N, 2 * N])
        v = gather(x, pbest)  # v = x + F·(x_pbest − x + x_r1 − x_r2)
        v -= x
        v += gather(x, r1)
        v -= gather(np.concatenate([x, state.archive]), r2)
        v *= F[..., None]
        v += x

        # A coordinate that leaves the box goes halfway from its parent to the wall.
        wall = clamp(v, search.lower, search.upper)
        if np.count_nonzero(outside := wall != v):
            np.copyto(v, (wall + x) / 2, where=outside)
        return binomial_crossover(v, x, CR, rng)

    def update_memory(self, state: SuccessHistory, search: Search, S: Floats, f_u: Floats) -> None:
        """Set M_F[k] and M_CR[k] to Σw·S²/Σw·S, the Lehmer mean of the parameters S with weights w = Δf.

        A trial that gains nothing has no weight, and the entries stay as they are if none gains.
        """
        delta_f = np.minimum(np.fmax(state.fp - f_u, 0), 1e100)  # finite even where the parent failed
        wS, k = S * delta_f, search.ledger.iteration % H
        totals = wS.sum(axis=1)
        np.divide((wS * S).sum(axis=1), totals, out=state.memory[:, k], where=totals > 0)
