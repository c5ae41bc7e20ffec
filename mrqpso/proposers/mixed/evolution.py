"""CMA-ES over the ordered axes, beside a table of probabilities for each choice.

The Gaussian follows Hansen's tutorial (2016). Integers keep a least deviation and are centred on their
values, after Marty et al. (2024), and choices keep a least probability, after CatCMA (Hamano et al., 2024).
"""

from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.optimizers.cma_rates import Rates, log_weights
from mrqpso.proposers.mixed.descent import next_values
from mrqpso.proposers.numerics import SMALL, learn_choice, value_index
from mrqpso.proposers.turn import Turn
from mrqpso.storable import storable

_FULL_MATRIX_DIM, _RIDGE = 50, 1e-12  # C is a matrix up to here, kept definite by this share of its diagonal
_MUTATED = 0.3  # the least number of discrete axes that a sample changes, on average
_LEAST_DEVIATION, _MOST_DEVIATION, _SHORTEST_STEP = 1e-16, 0.6, 1e-3


@storable("mixed.Distribution")
@dataclass
class MixedDistribution:
    mean: Floats
    sigma: float
    C: Floats  # the covariance matrix, or only its diagonal in many dimensions
    p_sigma: Floats
    p_c: Floats
    probabilities: list[Floats]  # for each choice

    @classmethod
    def around(cls, turn: Turn, centre: Floats, sigma: float, loyalty: float = 0.0) -> "MixedDistribution":
        """Return one that keeps each choice of `centre` with at least the probability `loyalty`."""
        choices = turn.domain.unordered
        n = len(mean := centre[~choices])
        probabilities = [
            (1 - loyalty) / levels + loyalty * (np.arange(levels) == value_index(u, levels))
            for levels, u in zip(turn.domain.levels[choices], centre[choices], strict=True)
        ]
        C = np.eye(n) if n <= _FULL_MATRIX_DIM else np.ones(n)
        made = cls(mean, sigma, C, np.zeros(n), np.zeros(n), probabilities)
        made._keep_integers_moving(turn)
        return made

    @property
    def deviations(self) -> Floats:
        return self.sigma * np.sqrt(self.C if self.C.ndim == 1 else self.C.diagonal())

    def sample(self, turn: Turn, count: int) -> Floats:
        """Return rows that are neither clipped nor snapped."""
        u, z = np.empty((count, turn.domain.dim)), turn.rng.standard_normal((count, len(self.mean)))
        y = z * np.sqrt(self.C) if self.C.ndim == 1 else z @ np.linalg.cholesky(self.C).T
        u[:, ~turn.domain.unordered] = self.mean + self.sigma * y
        for axis, p in zip(np.flatnonzero(turn.domain.unordered), self.probabilities, strict=True):
            u[:, axis] = (np.searchsorted(p.cumsum()[:-1], turn.rng.random(count)) + 0.5) / len(p)
        return u

    def whiten(self, y: Floats) -> Floats:
        return y / np.sqrt(self.C) if self.C.ndim == 1 else np.linalg.solve(np.linalg.cholesky(self.C), y.T).T

    def update(self, turn: Turn, sampled: Floats, snapped: Floats, usable: int) -> None:
        """Learn from a generation, best first, of which only the first `usable` may attract."""
        levels, ordered, mu = turn.domain.levels, ~turn.domain.unordered, min(usable, len(sampled) // 2)
        w, rates = _parameters(len(self.mean) or 1, len(sampled), mu, self.C.ndim == 1)
        freedom = int((levels[~ordered] - 1).sum()) + len(self.mean)
        rate = min(0.5, 0.5 * np.sqrt(rates.mu_eff / freedom))
        for p, u in zip(self.probabilities, snapped[:mu, ~ordered].T, strict=True):
            learn_choice(p, u, w[:mu], rate, _mutation_rate(turn) / (len(p) - 1))
        if len(self.mean):
            # Reals count as they were evaluated, and so do the better half's integers that left the mean's.
            moved = snapped[:, ordered] != self._snapped_mean(turn)[ordered]
            moved[len(moved) // 2 :] = False
            x = np.where((levels[ordered] == 0) | moved, snapped[:, ordered], sampled[:, ordered].clip(0, 1))
            self._update_gaussian((x - self.mean) / self.sigma, w, mu, rates)
            self._keep_integers_moving(turn)

    def _update_gaussian(self, y: Floats, w: Floats, mu: int, rates: Rates) -> None:
        n, z, c_1, c_mu = rates.n, self.whiten(y), rates.c_1, rates.c_mu
        lengths = np.sqrt((z * z).sum(axis=1)) + SMALL
        # A point that was moved may lie far out, and is drawn in (Hansen, 2011).
        shrink = np.minimum(1, (np.sqrt(n) + 2 * n / (n + 2) + 0.5) / lengths)
        y_w, z_w = (w * shrink)[:mu] @ y[:mu], (w * shrink)[:mu] @ z[:mu]
        self.mean = self.mean + self.sigma * y_w  # eq. 42
        self.p_sigma = rates.cumulated(self.p_sigma, rates.c_sigma, z_w)
        length = np.linalg.norm(self.p_sigma)
        h_sigma = length / rates.chi_n < 1.4 + 2 / (n + 1)
        self.p_c = rates.cumulated(self.p_c, rates.c_c, h_sigma * y_w)
        weights = c_mu * w * np.where(w < 0, n / np.maximum(lengths, _SHORTEST_STEP) ** 2, shrink**2)
        kept = (1 - c_1 - c_mu * w.sum()) * self.C  # eq. 46 and 47
        if self.C.ndim == 1:
            self.C = kept + c_1 * self.p_c**2 + weights @ y**2
        else:
            self.C = kept + c_1 * np.outer(self.p_c, self.p_c) + (y.T * weights) @ y
            self.C = (self.C + self.C.T) / 2 + np.diag(_RIDGE * self.C.diagonal())
        self.sigma *= float(np.exp(min(1, rates.growth(length))))
        # The scale moves into sigma, so that neither it nor C can drift out of range.
        scale = float(self.C.max())
        self.C, self.p_c, self.sigma = self.C / scale, self.p_c / scale**0.5, self.sigma * scale**0.5

    def _snapped_mean(self, turn: Turn) -> Floats:
        u = np.zeros((1, turn.domain.dim))
        u[0, ~turn.domain.unordered] = self.mean
        return turn.snap(u)[0]

    def _keep_integers_moving(self, turn: Turn) -> None:
        """Stretch any integer's axis on which too few samples would leave the mean's value."""
        ordered, least = ~turn.domain.unordered, np.full(len(self.mean), _LEAST_DEVIATION)
        if (discrete := turn.domain.levels[ordered] > 0).any():
            centre = self._snapped_mean(turn)
            gaps = np.abs(next_values(turn, centre) - centre)[:, ordered]
            # The mean stays between the end values, so that it cannot hide from the others beyond one.
            outward = (gaps == 0) & discrete & (np.sign(self.mean - centre[ordered]) == [[-1], [1]])
            self.mean = np.where(outward.any(axis=0), centre[ordered], self.mean)
            quantile = NormalDist().inv_cdf(1 - _mutation_rate(turn) / 4)
            least = np.where(discrete, gaps.max(axis=0) / 2 / quantile, least)
        stretch = np.clip(self.deviations, least, _MOST_DEVIATION) / self.deviations
        self.C = self.C * (stretch**2 if self.C.ndim == 1 else np.outer(stretch, stretch))


@lru_cache(64)
def _parameters(n: int, size: int, mu: int, diagonal: bool) -> tuple[Floats, Rates]:
    """Return the weights, of which the first `mu` are positive, and the rates."""
    w = log_weights(size, mu)
    w[:mu] /= w[:mu].sum()
    rates = Rates(n, 1 / float(w[:mu] @ w[:mu]), diagonal=diagonal, lag=3, most=0.9)
    w[mu:] *= rates.alpha(speed=1) / -w[mu:].sum()
    return w, rates


def _mutation_rate(turn: Turn) -> float:
    return _MUTATED / max(int(np.count_nonzero(turn.domain.levels)), 2)
