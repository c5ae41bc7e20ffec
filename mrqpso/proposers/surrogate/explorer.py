"""A Gaussian process over the whole box with a length for each axis, for runs of a few hundred calls.

It proposes the points of most expected improvement, which are often in other basins, and its lengths show
when only a few axes matter. Their prior favours that, after SAASBO (Eriksson and Jankowiak, 2021).
"""

import math

import numpy as np

from mrqpso.arrays import Floats, Mask
from mrqpso.proposers.numerics import HUGE, TINY, rises
from mrqpso.proposers.observations import Observations
from mrqpso.proposers.surrogate.kernel import squared_distances
from mrqpso.proposers.turn import Turn

# An axis's rate is 1/length². These are their first sum, the prior's pull on each, and their range.
_FIRST_RATES, _SPARSITY, _LOG_RATES = 8.0, 0.5, (-9, 7)
_FIRST_LOG_NOISE, _LOG_NOISES, _REVIVAL = -5, (-13, -1), 3  # a fit starts at most so far below the first one
_STEPS, _FIRST_STRIDE, _STRIDE_FACTORS = 25, 0.4, (0.5, 1.15)
_MOST_RISE, _TWIN, _LEAST_VARIANCE = 1e6, 0.02, 1e-6  # in medians; in the shortest length; beside the prior's
_POOL, _PARENTS, _ELITE, _SCALES, _MUTATED = 300, 30, 3, (0.4, 0.15, 0.05), 0.6  # of the search for a pick
_ACTIVE, _MOST_ACTIVE = (
    0.01,
    0.4,
)  # an axis matters from this share of the largest rate; the share that is few
_LEAST_SKILL, _FEWEST_AXES, _LOGISTIC = 0.6, 10, 1.7


class Explorer:
    """`logs` holds the logarithms of each axis's 1/length² and of the noise, as the last fit left them."""

    def __init__(self, seen: Observations, logs: Floats | None) -> None:
        dim, works = seen.u.shape[1], np.abs(seen.value) < HUGE
        y = np.arcsinh(rises(np.where(works, seen.value, seen.value[works].max()), _MOST_RISE))
        # A local search leaves a tight cluster, of which the best point says enough.
        order = y.argsort(kind="stable")
        rates = np.ones(dim) if logs is None else np.exp(logs[:-1] - logs[:-1].max())
        near = squared_distances(*[seen.u[order] * np.sqrt(rates)] * 2) < _TWIN**2
        rows = order[~np.tril(near, -1).any(axis=1)]
        self.u, self._y = seen.u[rows], (y[rows] - y[rows].mean()) / (y[rows].std() + TINY)
        first = np.append(np.full(dim, math.log(_FIRST_RATES / dim)), _FIRST_LOG_NOISE)
        self.logs = self._fitted(first if logs is None else np.maximum(logs, first - _REVIVAL))

    def active(self) -> Mask | None:
        """Return the axes that matter, if they are few and the model is good enough to say so."""
        rates = np.exp(self.logs[:-1])
        skill = 1 - np.mean((self._alpha / self._inverse.diagonal()) ** 2)
        active = rates > _ACTIVE * rates.max()
        are_few = len(active) >= _FEWEST_AXES and active.mean() <= _MOST_ACTIVE
        return active if are_few and skill > _LEAST_SKILL else None

    def picks(self, turn: Turn, pending: Floats, count: int) -> Floats:
        """Each is chosen as if those before it, and the pending points, had given what the model predicts."""
        rng, dim = turn.rng, turn.domain.dim
        lengths = np.exp(-self.logs[:-1] / 2).clip(max=1)
        pool = np.vstack([rng.random((_POOL, dim)), self.u[: _PARENTS // 3]])
        for scale in _SCALES:
            mean, across = self._predicted(pool)
            gains = self._improvement(mean, 1 - (across @ self._inverse * across).sum(axis=1))
            parents = np.vstack([pool[np.argsort(-gains)[:_PARENTS]], self.u[:_ELITE]])
            steps = scale * lengths * rng.standard_normal((_POOL // _PARENTS, *parents.shape))
            pool = turn.snap(np.vstack([parents, *(parents + steps * (rng.random(steps.shape) < _MUTATED))]))
        pool, chosen = np.vstack([pending, pool]), list[int]()
        mean, across = self._predicted(pool)
        covariance = self._kernel(pool, pool)[0] - across @ self._inverse @ across.T
        for at in range(len(pending) + count):
            if at >= len(pending):
                gains = self._improvement(mean, covariance.diagonal(), mean[chosen].min(initial=np.inf))
                gains[[*range(len(pending)), *chosen]] = -1
                chosen.append(at := int(gains.argmax()))
            covariance = covariance - np.outer(
                covariance[at], covariance[at] / (abs(covariance[at, at]) + _LEAST_VARIANCE)
            )
        return pool[chosen]

    def _improvement(self, mean: Floats, variance: Floats, promised: float = np.inf) -> Floats:
        """The expected improvement, with a logistic curve in place of the normal one."""
        deviation = np.sqrt(np.abs(variance) * self._variance) + 1e-9
        return deviation * np.logaddexp(0, _LOGISTIC * (min(self._y[0], promised) - mean) / deviation)

    def _predicted(self, u: Floats) -> tuple[Floats, Floats]:
        across = self._kernel(u, self.u)[0]
        return across @ self._alpha, across

    def _kernel(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """Return Matérn's kernel of order 5/2, and its slope by the squared distance."""
        r = np.sqrt(5 * squared_distances(a * self._roots, b * self._roots))
        decay = np.exp(-r)
        return (1 + r + r * r / 3) * decay, -5 / 6 * (1 + r) * decay

    def _fitted(self, logs: Floats) -> Floats:
        """Climb the posterior by Rprop, whose steps need only the signs of the slopes."""
        u, n, strides, last = self.u, len(self.u), np.full(len(logs), _FIRST_STRIDE), np.zeros(len(logs))
        for _ in range(_STEPS):
            fitted, self._roots = logs, np.exp(logs[:-1] / 2)
            kernel, slopes = self._kernel(u, u)
            self._inverse = np.linalg.inv(kernel + math.exp(logs[-1]) * np.eye(n))
            self._alpha = self._inverse @ self._y
            self._variance = float(self._y @ self._alpha) / n + TINY
            pull = (np.outer(self._alpha, self._alpha) / self._variance - self._inverse) / 2
            weights = pull * slopes
            by_rate = 2 * (weights.sum(axis=1) @ (u * u) - (u * (weights @ u)).sum(axis=0)) * self._roots**2
            by_rate -= _SPARSITY * self._roots / (1 + self._roots)
            signs = np.sign(np.append(by_rate, np.trace(pull)))
            strides, last = np.minimum(strides * np.where(signs * last < 0, *_STRIDE_FACTORS), 1), signs
            logs = logs + strides * signs
            logs = np.append(logs[:-1].clip(*_LOG_RATES), logs[-1].clip(*_LOG_NOISES))
        return fitted
