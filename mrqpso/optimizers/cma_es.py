"""CMA-ES in its matrix-adaptation form, which needs no eigendecomposition and so batches well.

The form is that of Beyer and Sendhoff, "Simplify Your Covariance Matrix Adaptation Evolution Strategy"
(2017). The symbols, equation numbers and parameters are those of Hansen, "The CMA Evolution Strategy: A
Tutorial" (2016). In place of C it keeps a factor M with C = MᵀM, and the path p_σ also serves as p_c.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil, log

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.optimizers.base import Optimizer, State, population_option
from mrqpso.optimizers.cma_rates import Rates, log_weights
from mrqpso.optimizers.kernels import matmul
from mrqpso.optimizers.search import Search
from mrqpso.options import option

FULL_MATRIX_DIM = 200  # above it only the variances adapt (Ros and Hansen, 2008)
_WALL_PENALTY = 0.6


@dataclass
class Gaussians(State):
    """Each population samples m + width·σ·(z @ M). `p` keeps the best point of each slot."""

    mean: Floats  # (P, D): m, which may lie a little beyond a wall
    sigma: Floats  # (P,): σ, as a share of the box's width
    shape: Floats  # (P, D, D): M or, in many dimensions, its diagonal (P, 1, D)
    path: Floats  # (P, D): p_σ
    record: Floats  # (P,): the lowest median score of a generation
    idle: Ints  # (P,): generations since that record
    spread: Floats  # (P,): the gap between a generation's best and third quartile, smoothed


@lru_cache(maxsize=512)
def parameters(n: int, lam: int) -> tuple[Floats, Floats, float, Rates]:
    """Return the tutorial's defaults for n dimensions and a population of λ.

    They are the positive weights w by rank, then c_μ·w/2 and Σw with the negative ones, and the rates.
    """
    plus, minus = np.maximum(w_prime := log_weights(lam), 0), np.minimum(w_prime, 0)
    mu_eff, mu_eff_minus = (float(w.sum() ** 2 / (w * w).sum()) for w in (plus, minus))
    rates = Rates(n, mu_eff, diagonal=n > FULL_MATRIX_DIM)
    alpha = min(rates.alpha(rates.speed), 1 + 2 * mu_eff_minus / (mu_eff + 2))  # eq. 50 to 52
    w = plus / plus.sum() - alpha * minus / minus.sum()  # eq. 53
    return w.clip(0), w * rates.c_mu / 2, float(w.sum()), rates


def usual_size(dim: int, times: float = 1) -> int:
    """Return λ = 4 + 3 ln n (eq. 48) or some `times` that, rounded up to keep two or four workers busy."""
    return 4 * ceil((1 + 0.75 * log(dim + 0.5)) * times)


def gaussians(mean: Floats, sigma: float | Floats) -> Gaussians:
    """Start one round distribution about each row of `mean`."""
    count, dim = mean.shape
    return Gaussians(
        p=np.empty((0, count, dim)),
        fp=np.empty((0, count)),
        mean=mean.copy(),
        sigma=np.full(count, sigma, float),
        shape=np.tile(_identity(dim), (count, 1, 1)),
        path=np.zeros((count, dim)),
        record=np.full(count, np.inf),
        idle=np.zeros(count, np.int64),
        spread=np.full(count, np.inf),
    )


def restart(state: Gaussians, which: Mask | int, mean: Floats, sigma: float | Floats) -> None:
    """Make the distributions `which` round again, and forget their progress."""
    state.mean[which], state.sigma[which] = mean, sigma
    state.shape[which], state.path[which] = _identity(state.mean.shape[1]), 0
    state.record[which], state.idle[which], state.spread[which] = np.inf, 0, np.inf


def generation(state: Gaussians, search: Search, lam: int) -> tuple[Floats, Floats]:
    """Sample λ points for each population, learn from their ranks, and return them with their scores."""
    n, m, M, p_sigma = search.dim, state.mean, state.shape, state.path  # each is updated in place
    w, w_mu, sum_w, rates = parameters(n, lam)
    sigma = (search.upper - search.lower) * state.sigma[:, None]

    # In the sums, p runs over the populations, k over their points, and i and j over the axes.
    z = search.rng.standard_normal((search.count, lam, n))  # eq. 38
    y = matmul(z, M) if n <= FULL_MATRIX_DIM else z * M  # eq. 39
    unclipped = m + np.multiply(y.transpose(1, 0, 2), sigma, order="C")  # eq. 40
    x = unclipped.copy()
    f = search.evaluate(x)
    rank = _ranks(state, f, unclipped - x, sigma)
    w, w_mu = w[rank], w_mu[rank]

    m += sigma * np.einsum("pk,pki->pi", w, y)  # eq. 41 and 42
    p_sigma[:] = rates.cumulated(p_sigma, rates.c_sigma, np.einsum("pk,pki->pi", w, z))  # z is C^(−1/2)·y
    norm = np.sqrt(np.einsum("pi,pi->p", p_sigma, p_sigma))
    state.sigma *= np.exp(np.minimum(rates.growth(norm), 1))  # eq. 44, by at most e

    # Eq. 47 for the factor M, to first order, which halves each rate.
    w_mu = np.where(w_mu < 0, w_mu * n / np.einsum("pki,pki->pk", z, z), w_mu)  # eq. 46
    decay = 1 - (rates.c_1 + rates.c_mu * sum_w) / 2
    if n <= FULL_MATRIX_DIM:
        rank_one = p_sigma[:, :, None] * (rates.c_1 / 2 * np.einsum("pi,pij->pj", p_sigma, M))[:, None]
        rank_mu = matmul(z.transpose(0, 2, 1) * w_mu[:, None], y)
        M *= decay
        M += rank_one + rank_mu
    else:
        rank_one, rank_mu = rates.c_1 / 2 * p_sigma**2, np.einsum("pk,pki,pki->pi", w_mu, z, z)
        M *= np.exp(decay - 1 + (rank_one + rank_mu))[:, None]
    _record_progress(state, np.sort(f, axis=0))
    return x, f


def extent(state: Gaussians) -> Floats:
    """Return each population's largest standard deviation along an axis, as a share of the box."""
    return state.sigma * np.sqrt(_diagonal_of_c(state).max(axis=1))


def exhausted(state: Gaussians, lam: int) -> Mask:
    """Mark the populations that have converged, stalled or diverged."""
    deviation, patience = extent(state), 50 + 30 * state.mean.shape[1] // lam
    level = state.spread < 1e-13 * np.abs(state.record)
    return level | (state.idle > patience) | ~((deviation > 1e-15) & (deviation < 10))


def _record_progress(state: Gaussians, ordered: Floats) -> None:
    """Update what `exhausted` judges by, from a generation's sorted scores."""
    median = ordered[(len(ordered) - 1) // 2]
    state.idle = np.where(median < state.record, 0, state.idle + 1)
    state.record = np.minimum(state.record, median)
    gap = np.fmin(ordered[3 * len(ordered) // 4] - ordered[0], np.inf)
    # It at most halves in a generation, so that one level generation does not pass for convergence.
    state.spread = np.where(state.spread < 1e200, np.maximum(gap, state.spread / 2), gap)


def _ranks(state: Gaussians, f: Floats, overshoot: Floats, sigma: Floats) -> Ints:
    """Rank the points, as (P, λ). One that was clipped loses places by its squared standard overshoot."""
    rank = f.T.argsort(kind="stable").argsort()
    if not overshoot.any():
        return rank
    penalty = np.einsum("kpi,kpi,pi->pk", overshoot, overshoot, 1 / (sigma**2 * _diagonal_of_c(state)))
    return (rank + penalty * (_WALL_PENALTY * len(f) / sigma.shape[1])).argsort(kind="stable").argsort()


def _diagonal_of_c(state: Gaussians) -> Floats:
    return np.einsum("pij,pij->pj", state.shape, state.shape)


def _identity(dim: int) -> Floats:
    return np.eye(dim) if dim <= FULL_MATRIX_DIM else np.ones((1, dim))


@dataclass(frozen=True, kw_only=True)
class CMAES(Optimizer[Gaussians]):
    """Covariance matrix adaptation, which starts afresh when it has converged."""

    population: int = population_option(12, least=4)
    sigma: float = option(0.25, "first standard deviation, as a share of the box", low=1e-12, high=1)

    @classmethod
    def default_population(cls, dim: int, budget: int) -> int:
        return usual_size(dim)

    def start(self, search: Search) -> Gaussians:
        x = search.sample(self.population)
        f = search.evaluate(x)
        state = gaussians(x[f.argmin(axis=0), search.populations], self.sigma)
        state.p, state.fp = x, f
        return state

    def step(self, state: Gaussians, search: Search) -> None:
        state.keep(*generation(state, search, self.population))
        if (over := exhausted(state, self.population)).any():
            restart(state, over, search.sample(1)[0, over], self.sigma)

    def replace(
        self, state: Gaussians, search: Search, population: int, slots: Ints, x: Floats, f: Floats
    ) -> None:
        """An arrival that beats all members also becomes the mean."""
        if f.min() < state.fp[:, population].min():
            state.mean[population] = x[f.argmin()]
        super().replace(state, search, population, slots, x, f)
