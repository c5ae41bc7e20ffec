"""A quadratic fitted to noisy values, in the coordinates in which the distribution is standard normal."""

from copy import copy
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.constrained_step import constrained_step
from mrqpso.proposers.domain import Domain
from mrqpso.proposers.noisy.distribution import Distribution
from mrqpso.proposers.observations import Observations

_CROSS_TERMS_DIM = 24  # with more it has no products of two variables
_WINDOW = 3000  # the most rows that are fitted


@dataclass(frozen=True)
class Model:
    frame: Distribution  # whose whitened coordinates z the model uses
    bandwidth: float  # the distance, in the frame's typical distances, beyond which points count for little
    coefficients: Floats  # (features, 1 + limits): of the value, and of each limit's excess
    rows: Ints  # of the observations that were fitted
    left_out: Floats  # (rows, 1 + limits): the error at each of them of the fit that leaves it out
    margins: Floats  # the typical error of each limit nearby

    @classmethod
    def fitted(
        cls, frame: Distribution, seen: Observations, domain: Domain, bandwidths: list[float]
    ) -> "Model | None":
        """Return the model of whichever bandwidth predicts nearby points best, if there are enough points."""
        frame = copy(frame)
        frame.mean = frame.mean.copy()
        rows = np.arange(max(0, len(seen) - _WINDOW), len(seen))
        targets = np.column_stack([seen.value[rows], seen.excess[rows]])
        z = frame.whitened(seen.u[rows])
        distance = (z * z).mean(axis=1)
        kept = (np.abs(targets) < 1e100).all(axis=1) & (distance < 30 * max(bandwidths) ** 2)
        if np.count_nonzero(kept) < z.shape[1] + 4:
            return None
        rows, targets, distance = rows[kept], targets[kept], distance[kept]
        columns = _features(z[kept], _indicators(seen.u[rows], domain))
        near = 1 / (1 + (distance / 1.5) ** 3)
        # A wild value would bend the whole fit, so it counts for less the farther it lies out.
        inner = targets[near >= min(0.2, np.median(near)), 0]
        low, middle, high = np.sort(inner)[np.array([1, 2, 3]) * len(inner) // 4]
        expected = 4 * (high - low) * (1 + distance) + 1e-300
        tame = 1 / (1 + ((targets[:, 0] - middle) / expected) ** 2) ** 2 if high > low else 1
        fits = [
            _ridge(columns, targets, tame / (1 + (distance / b**2) ** 3), near * tame, z.shape[1])
            for b in bandwidths
        ]
        best = int(np.argmin([np.abs(errors[:, 0]) @ (near * tame) for _, errors in fits]))
        coefficients, errors = fits[best]
        if not np.isfinite(coefficients).all():
            return None
        return cls(
            frame, bandwidths[best], coefficients, rows, errors, near @ np.abs(errors[:, 1:]) / near.sum()
        )

    def errors(self, rows: Ints) -> Floats:
        """Return how far the value at each row lies above what the other rows predict, or NaN."""
        places = np.searchsorted(self.rows, rows).clip(max=len(self.rows) - 1)
        return np.where(self.rows[places] == rows, self.left_out[places, 0], np.nan)

    @cached_property
    def _gradients(self) -> Floats:
        return self.coefficients[2 : 2 + len(self.frame.mean)].T

    @cached_property
    def _hessians(self) -> Floats:
        dim = len(self.frame.mean)
        first, second = _pairs(dim)
        squares, products = np.split(self.coefficients[2 + dim : 2 + 2 * dim + len(first)], [dim])
        hessians = np.zeros((squares.shape[1], dim, dim))
        hessians[:, first, second] = hessians[:, second, first] = products.T
        hessians[:, range(dim), range(dim)] = (
            squares - squares.mean(axis=0) + 2 * self.coefficients[1] / dim
        ).T
        return hessians

    @property
    def curvature(self) -> Floats:
        """The Hessian of the value along the ordered axes of the unit cube, up to a factor."""
        return self.frame.inverse @ self._hessians[0] @ self.frame.inverse.T

    @property
    def depth(self) -> float:
        """How much the value varies across the distribution."""
        return float(abs(self.coefficients[1, 0]) + np.linalg.norm(self._gradients[0]))

    def minimum(self, u: Floats, reach: float, domain: Domain) -> Floats:
        """Return the least point within the limits, the box, and about `reach` typical distances of `u`."""
        frame, start = self.frame, self.frame.whitened(u[None])[0]
        values, vectors = np.linalg.eigh(self._hessians[0])
        slope = (self._gradients[0] + self._hessians[0] @ start) @ vectors
        size = np.abs(values).mean() + np.linalg.norm(slope)
        if not size > 0:
            return u
        values, slope = np.abs(values) / size, slope / size
        tried = values + np.logspace(-6, 1, 50)[:, None]
        too_far = np.linalg.norm(slope / tried, axis=1) > reach * np.sqrt(len(start))
        roots = np.sqrt(tried[min(np.count_nonzero(too_far), len(tried) - 1)])
        whiten, here = frame.inverse.T / frame.sigma, u[frame.ordered]
        matrix = (vectors * roots).T @ whiten
        step: Floats = np.zeros(len(start))
        for _ in range(4 if len(self.margins) else 1):  # each pass straightens the limits at the last answer
            z = start + whiten @ step
            slopes = (self._gradients[1:] + self._hessians[1:] @ z) @ whiten
            excess = _features(z[None], _indicators(u[None], domain))[0] @ self.coefficients[:, 1:]
            excess += self.margins + 1e-3 * frame.sigma * np.linalg.norm(slopes, axis=1) - slopes @ step
            step = constrained_step(matrix, slope / roots, -here, 1 - here, slopes, excess)[0]
        least = u.copy()
        least[frame.ordered] += np.nan_to_num(step)
        return least


@cache
def _pairs(dim: int) -> tuple[Ints, ...]:
    return np.triu_indices(dim if dim <= _CROSS_TERMS_DIM else 0, 1)


def _indicators(u: Floats, domain: Domain) -> list[Floats]:
    levels = zip(u.T[domain.unordered], domain.levels[domain.unordered], strict=True)
    return [
        np.minimum(column * count, count - 1).astype(int)[:, None] == np.arange(count)
        for column, count in levels
    ]


def _features(z: Floats, indicators: list[Floats]) -> Floats:
    """Return the columns 1, |z|², z, the departures from a round bowl, and the indicators of choices."""
    first, second = _pairs(z.shape[1])
    bowl = (z * z).mean(axis=1, keepdims=True)
    return np.hstack(
        [np.ones_like(bowl), bowl, z, (z * z - bowl) / 2, z[:, first] * z[:, second], *indicators]
    )


def _ridge(
    columns: Floats, targets: Floats, weights: Floats, near: Floats, dim: int
) -> tuple[Floats, Floats]:
    """Return coefficients and leave-one-out errors, under the penalty that makes the near errors least."""
    root = np.sqrt(weights + 1e-100)[:, None]
    offsets = weights @ targets / weights.sum()
    # The size expected of each coefficient: a round bowl and a slope are likelier than other shapes.
    prior = np.full(columns.shape[1], 0.3)
    prior[:2], prior[2 : 2 + dim] = (100, 10), 1
    prior[2 + dim : 2 + 2 * dim] = 0.5
    matrix = columns * root * prior
    squares, vectors = np.linalg.eigh(matrix.T @ matrix)
    rotated = matrix @ vectors
    gains = 1 / (squares.clip(0) + np.logspace(-6, 2, 9)[:, None])
    spare = np.maximum(1 - gains @ (rotated * rotated).T, 1e-9) * root.T
    coefficients, errors = [], []
    for target in ((targets - offsets) * root).T:
        solutions = gains * (target @ rotated)
        tried = (target - solutions @ rotated.T) / spare
        best = (np.abs(tried) @ near).argmin()
        coefficients.append(prior * (vectors @ solutions[best]))
        errors.append(tried[best])
    result = np.array(coefficients).T
    result[0] += offsets
    return result, np.array(errors).T
