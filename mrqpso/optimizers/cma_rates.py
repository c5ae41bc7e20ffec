"""The weights and learning rates of CMA-ES, which `cma-es` and the proposers' variants share.

The symbols and equation numbers are those of Hansen, "The CMA Evolution Strategy: A Tutorial" (2016).
"""

from math import log, sqrt
from typing import Any

import numpy as np

from mrqpso.arrays import Floats


def log_weights(lam: int, mu: int = 0) -> Floats:
    """Return w′ for λ points in the order of rank (eq. 49). It is positive for the best half, or `mu`."""
    return log(mu + 0.5 if mu else (lam + 1) / 2) - np.log(np.arange(1, lam + 1))


def unit_weights(lam: int) -> tuple[Floats, Floats]:
    """Return the weights of the better half and of the worse half. Each has λ entries, which sum to 1."""
    good, bad = np.maximum(w := log_weights(lam), 0), np.maximum(-w, 0)
    return good / good.sum(), bad / bad.sum()


def drawn_in(z: Floats, guard: float) -> Floats:
    """Shorten whitened steps that are too long to be samples (Hansen, "Injecting…", 2011)."""
    return z * np.minimum(1, (sqrt(z.shape[1]) + 2) / (np.linalg.norm(z, axis=1) + guard))[:, None]


class Rates:
    """The strategy parameters for n dimensions. With `diagonal`, only the variances adapt.

    A variant may shorten the `lag` of the path p_σ, or lower the `most` that c_1 + c_μ may be.
    """

    def __init__(self, n: int, mu_eff: float, diagonal: bool = False, lag: int = 5, most: float = 1) -> None:
        self.n, self.mu_eff = n, mu_eff
        self.speed = speed = (n + 2) / 3 if diagonal else 1  # Ros and Hansen, 2008
        self.c_sigma = (mu_eff + 2) / (n + mu_eff + lag)  # eq. 55
        self.d_sigma = 1 + self.c_sigma + 2 * max(0, sqrt((mu_eff - 1) / (n + 1)) - 1)  # eq. 55
        self.c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)  # eq. 56
        self.c_1 = speed * 2 / ((n + 1.3) ** 2 + mu_eff)  # eq. 57
        c_mu = speed * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff)  # eq. 58, plus ¼
        self.c_mu = min(most - self.c_1, c_mu)
        self.chi_n = sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))  # E‖N(0, I)‖

    def alpha(self, speed: float) -> float:
        """Return the most that the negative weights may sum to (eq. 50 and 52, the latter times `speed`)."""
        return min(1 + self.c_1 / self.c_mu, speed * (1 - self.c_1 - self.c_mu) / (self.n * self.c_mu))

    def cumulated(self, path: Floats, c: float, step: Floats) -> Floats:
        """Return an evolution path with the rate c, after one more step of the mean (eq. 43 and 45)."""
        return (1 - c) * path + sqrt(c * (2 - c) * self.mu_eff) * step

    def growth(self, length: Any) -> Any:
        """Return the change in ln σ, from the length of p_σ or an array of such lengths (eq. 44)."""
        return self.c_sigma / self.d_sigma * (length / self.chi_n - 1)
