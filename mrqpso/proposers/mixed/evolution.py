"""CMA-ES over the ordered axes, beside a table of probabilities for each choice.

The Gaussian follows Hansen's tutorial (2016). Integers keep a least deviation and are centred on their
values, after Marty et al. (2024), and choices keep a least probability, after CatCMA (Hamano et al., 2024).
"""

from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.domain import Domain
from mrqpso.proposers.mixed.points import next_values
from mrqpso.storable import storable

_FULL_MATRIX_DIM = 50
_MUTATED = 0.3  # the least number of discrete axes that a sample changes, on average


@storable("mixed.Distribution")
@dataclass
class Distribution:
    mean: Floats
    sigma: float
    C: Floats  # the covariance matrix, or only its diagonal in many dimensions
    p_sigma: Floats
    p_c: Floats
    probabilities: list[Floats]  # for each choice

    @property
    def deviations(self) -> Floats:
        return self.sigma * np.sqrt(self.C if self.C.ndim == 1 else self.C.diagonal())


def usual_size(dim: int) -> int:
    return 4 + int(3 * np.log(dim))


def around(domain: Domain, centre: Floats, sigma: float, loyalty: float = 0.0) -> Distribution:
    """Return a distribution that keeps each choice of `centre` with at least the probability `loyalty`."""
    mean = centre[~domain.unordered]
    n = len(mean)
    probabilities = [
        (1 - loyalty) / levels + loyalty * (np.arange(levels) == min(int(u * levels), levels - 1))
        for levels, u in zip(domain.levels[domain.unordered], centre[domain.unordered], strict=True)
    ]
    C = np.eye(n) if n <= _FULL_MATRIX_DIM else np.ones(n)
    made = Distribution(mean, sigma, C, np.zeros(n), np.zeros(n), probabilities)
    _keep_integers_moving(domain, made)
    return made


def sample(domain: Domain, state: Distribution, count: int, rng: np.random.Generator) -> Floats:
    """Return rows that are neither clipped nor snapped."""
    u, z = np.empty((count, domain.dim)), rng.standard_normal((count, len(state.mean)))
    y = z * np.sqrt(state.C) if state.C.ndim == 1 else z @ np.linalg.cholesky(state.C).T
    u[:, ~domain.unordered] = state.mean + state.sigma * y
    for axis, p in zip(np.flatnonzero(domain.unordered), state.probabilities, strict=True):
        u[:, axis] = (np.searchsorted(p.cumsum()[:-1], rng.random(count)) + 0.5) / len(p)
    return u


def whiten(state: Distribution, y: Floats) -> Floats:
    if state.C.ndim == 1:
        return y / np.sqrt(state.C)
    return np.linalg.solve(np.linalg.cholesky(state.C), y.T).T


def update(domain: Domain, state: Distribution, sampled: Floats, snapped: Floats, usable: int) -> None:
    """Learn from a generation, best first, of which only the first `usable` may attract."""
    rates = _rates(len(state.mean) or 1, len(sampled), min(usable, len(sampled) // 2), state.C.ndim == 1)
    _update_choices(domain, state, snapped, rates)
    if len(state.mean):
        ordered = ~domain.unordered
        _update_gaussian(state, _repaired(domain, state, sampled[:, ordered], snapped[:, ordered]), rates)
        _keep_integers_moving(domain, state)


class _Rates(NamedTuple):
    w: Floats
    mu: int
    mu_eff: float
    c_sigma: float
    d_sigma: float
    c_c: float
    c_1: float
    c_mu: float


@lru_cache(64)
def _rates(n: int, size: int, mu: int, diagonal: bool) -> _Rates:
    w = np.log(mu + 0.5) - np.log(np.arange(1, size + 1))
    w[:mu] /= w[:mu].sum()
    mu_eff = 1 / float(w[:mu] @ w[:mu])
    c_sigma = (mu_eff + 2) / (n + mu_eff + 3)
    d_sigma = 1 + 2 * max(0, np.sqrt((mu_eff - 1) / (n + 1)) - 1) + c_sigma
    faster = (n + 2) / 3 if diagonal else 1.0
    c_1 = faster * 2 / ((n + 1.3) ** 2 + mu_eff)
    c_mu = min(0.9 - c_1, faster * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff))
    w[mu:] *= min(1 + c_1 / c_mu, (1 - c_1 - c_mu) / (n * c_mu)) / -w[mu:].sum()
    return _Rates(w, mu, mu_eff, c_sigma, d_sigma, (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n), c_1, c_mu)


def _repaired(domain: Domain, state: Distribution, sampled: Floats, snapped: Floats) -> Floats:
    """Return the points to learn from: reals as evaluated, and the better half's new integers centred."""
    discrete = domain.levels[~domain.unordered] > 0
    moved = snapped != _snapped_mean(domain, state)[~domain.unordered]
    moved[len(moved) // 2 :] = False
    return np.where(~discrete | moved, snapped, np.clip(sampled, 0, 1))


def _update_gaussian(state: Distribution, x: Floats, rates: _Rates) -> None:
    w, mu, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu = rates
    n = len(state.mean)
    y = (x - state.mean) / state.sigma
    z = whiten(state, y)
    lengths = np.sqrt((z * z).sum(axis=1)) + 1e-100
    # A point that was moved may lie far out, and is drawn in (Hansen, "Injecting External Solutions", 2011).
    shrink = np.minimum(1, (np.sqrt(n) + 2 * n / (n + 2) + 0.5) / lengths)
    y_w, z_w = (w * shrink)[:mu] @ y[:mu], (w * shrink)[:mu] @ z[:mu]
    state.mean = state.mean + state.sigma * y_w
    state.p_sigma = (1 - c_sigma) * state.p_sigma + np.sqrt(c_sigma * (2 - c_sigma) * mu_eff) * z_w
    length = np.linalg.norm(state.p_sigma) / (np.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2)))
    h_sigma = length < 1.4 + 2 / (n + 1)
    state.p_c = (1 - c_c) * state.p_c + h_sigma * np.sqrt(c_c * (2 - c_c) * mu_eff) * y_w
    weights = c_mu * w * np.where(w < 0, n / np.maximum(lengths, 1e-3) ** 2, shrink**2)
    kept = (1 - c_1 - c_mu * w.sum()) * state.C
    if state.C.ndim == 1:
        state.C = kept + c_1 * state.p_c**2 + weights @ y**2
    else:
        state.C = kept + c_1 * np.outer(state.p_c, state.p_c) + (y.T * weights) @ y
        state.C = (state.C + state.C.T) / 2 + np.diag(1e-12 * state.C.diagonal())
    state.sigma *= float(np.exp(min(1, c_sigma / d_sigma * (length - 1))))
    # The scale moves into sigma, so that neither it nor C can drift out of range.
    scale = float(state.C.max())
    state.C, state.p_c, state.sigma = state.C / scale, state.p_c / scale**0.5, state.sigma * scale**0.5


def _update_choices(domain: Domain, state: Distribution, snapped: Floats, rates: _Rates) -> None:
    freedom = int((domain.levels[domain.unordered] - 1).sum())
    rate = min(0.5, 0.5 * np.sqrt(rates.mu_eff / (freedom + len(state.mean))))
    for p, u in zip(state.probabilities, snapped[: rates.mu, domain.unordered].T, strict=True):
        p += rate * (np.bincount(indices(u, len(p)), rates.w[: rates.mu], len(p)) - p)
        np.maximum(p, _mutation_rate(domain) / (len(p) - 1), out=p)
        p /= p.sum()


def indices(u: Floats, levels: int) -> Ints:
    return np.minimum(u * levels, levels - 1).astype(np.int64)


def _mutation_rate(domain: Domain) -> float:
    return _MUTATED / max(int(np.count_nonzero(domain.levels)), 2)


def _snapped_mean(domain: Domain, state: Distribution) -> Floats:
    u = np.zeros((1, domain.dim))
    u[0, ~domain.unordered] = state.mean
    return domain.snap(np.clip(u, 0, 1))[0]


def _keep_integers_moving(domain: Domain, state: Distribution) -> None:
    """Stretch any integer's axis on which too few samples would leave the mean's value."""
    ordered, least = ~domain.unordered, np.full(len(state.mean), 1e-16)
    if (discrete := domain.levels[ordered] > 0).any():
        centre = _snapped_mean(domain, state)
        gaps = np.abs(next_values(domain, centre) - centre)[:, ordered]
        # The mean stays between the end values, so that it cannot hide from the others beyond one.
        outward = (gaps == 0) & discrete & (np.sign(state.mean - centre[ordered]) == [[-1], [1]])
        state.mean = np.where(outward.any(axis=0), centre[ordered], state.mean)
        quantile = NormalDist().inv_cdf(1 - _mutation_rate(domain) / 4)
        least = np.where(discrete, gaps.max(axis=0) / 2 / quantile, least)
    stretch = np.clip(state.deviations, least, 0.6) / state.deviations
    state.C = state.C * (stretch**2 if state.C.ndim == 1 else np.outer(stretch, stretch))
