"""A quadratic fitted to noisy values, in the coordinates in which the distribution is standard normal."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.constrained_step import constrained_step
from mrqpso.proposers.domain import Domain
from mrqpso.proposers.noisy.distribution import NoisyDistribution
from mrqpso.proposers.numerics import LARGE, SMALL, TINY, indicators
from mrqpso.proposers.observations import Observations

_CROSS_TERMS_DIM = 24  # with more it has no products of two variables
_WINDOW, _SPARE_ROWS = 3000, 4  # the most rows that are fitted, and the fewest beyond one for each axis
_NEAR, _TOO_FAR = 1.5, 30  # squared distances: within which errors are judged, and in bandwidths
_INNER_WEIGHT, _WILD = 0.2, 4  # a value is wild so many quartile ranges from those of rows with this weight
_LEVEL_SIZE, _BOWL_SIZE, _AXIS_SIZE, _OTHER_SIZE = 100, 10, 0.5, 0.3  # of coefficients, beside a slope's 1
_PENALTIES, _DAMPINGS = np.logspace(-6, 2, 9)[:, None], np.logspace(-6, 1, 50)[:, None]  # that are tried
_LEAST_SPARE, _LIMIT_PASSES, _CLEARANCE = 1e-9, 4, 1e-3


@dataclass(frozen=True)
class Regression:
    frame: NoisyDistribution  # whose whitened coordinates z the model uses
    bandwidth: float  # the distance, in the frame's typical distances, beyond which points count for little
    coefficients: Floats  # (features, 1 + limits): of the value, and of each limit's excess
    rows: Ints  # of the observations that were fitted
    left_out: Floats  # (rows, 1 + limits): the error at each of them of the fit that leaves it out
    margins: Floats  # the typical error of each limit nearby

    @classmethod
    def fitted(
        cls, frame: NoisyDistribution, seen: Observations, domain: Domain, bandwidths: list[float]
    ) -> "Regression | None":
        """Return the model of whichever bandwidth predicts nearby points best, if there are enough points."""
        frame = replace(frame, mean=frame.mean.copy())
        rows = np.arange(max(0, len(seen) - _WINDOW), len(seen))
        targets = np.column_stack([seen.value[rows], seen.excess[rows]])
        z = frame.whitened(seen.u[rows])
        distance = (z * z).mean(axis=1)
        kept = (np.abs(targets) < LARGE).all(axis=1) & (distance < _TOO_FAR * max(bandwidths) ** 2)
        if np.count_nonzero(kept) < z.shape[1] + _SPARE_ROWS:
            return None
        rows, targets, distance = rows[kept], targets[kept], distance[kept]
        columns = _features(z[kept], seen.u[rows], domain)
        near = 1 / (1 + (distance / _NEAR) ** 3)
        # A wild value would bend the whole fit, so it counts for less the farther it lies out.
        inner = targets[near >= min(_INNER_WEIGHT, np.median(near)), 0]
        low, middle, high = np.sort(inner)[np.array([1, 2, 3]) * len(inner) // 4]
        expected = _WILD * (high - low) * (1 + distance) + TINY
        tame = 1 / (1 + ((targets[:, 0] - middle) / expected) ** 2) ** 2 if high > low else 1
        weights = [tame / (1 + (distance / bandwidth**2) ** 3) for bandwidth in bandwidths]
        fits = [_ridge(columns, targets, w, near * tame, z.shape[1]) for w in weights]
        best = int(np.argmin([np.abs(errors[:, 0]) @ (near * tame) for _, errors in fits]))
        coefficients, errors = fits[best]
        margins = near @ np.abs(errors[:, 1:]) / near.sum()
        model = cls(frame, bandwidths[best], coefficients, rows, errors, margins)
        return model if np.isfinite(coefficients).all() else None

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
        diagonals = squares - squares.mean(axis=0) + 2 * self.coefficients[1] / dim
        hessians[:, range(dim), range(dim)] = diagonals.T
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
        tried = values + _DAMPINGS
        too_far = np.linalg.norm(slope / tried, axis=1) > reach * np.sqrt(len(start))
        roots = np.sqrt(tried[min(np.count_nonzero(too_far), len(tried) - 1)])
        whiten, here = frame.inverse.T / frame.sigma, u[frame.ordered]
        matrix = (vectors * roots).T @ whiten
        step: Floats = np.zeros(len(start))
        for _ in range(_LIMIT_PASSES if len(self.margins) else 1):  # each straightens the limits anew
            z = start + whiten @ step
            slopes = (self._gradients[1:] + self._hessians[1:] @ z) @ whiten
            excess = _features(z[None], u[None], domain)[0] @ self.coefficients[:, 1:]
            excess += self.margins + _CLEARANCE * frame.sigma * np.linalg.norm(slopes, axis=1) - slopes @ step
            step = constrained_step(matrix, slope / roots, -here, 1 - here, slopes, excess)[0]
        least = u.copy()
        least[frame.ordered] += np.nan_to_num(step)
        return least


@cache
def _pairs(dim: int) -> tuple[Ints, ...]:
    return np.triu_indices(dim if dim <= _CROSS_TERMS_DIM else 0, 1)


def _features(z: Floats, u: Floats, domain: Domain) -> Floats:
    """Return the columns 1, |z|², z, the departures from a round bowl, and the indicators of u's choices."""
    (first, second), bowl = _pairs(z.shape[1]), (z * z).mean(axis=1, keepdims=True)
    choices = indicators(u[:, domain.unordered], domain.levels[domain.unordered])
    return np.hstack([np.ones_like(bowl), bowl, z, (z * z - bowl) / 2, z[:, first] * z[:, second], *choices])


def _ridge(columns: Floats, targets: Floats, weights: Floats, near: Floats, dim: int) -> tuple[Floats, ...]:
    """Return coefficients and leave-one-out errors, under the penalty that makes the near errors least."""
    root = np.sqrt(weights + SMALL)[:, None]
    offsets = weights @ targets / weights.sum()
    # The size expected of each coefficient: a round bowl and a slope are likelier than other shapes.
    prior = np.full(columns.shape[1], _OTHER_SIZE)
    prior[: 2 + 2 * dim] = [_LEVEL_SIZE, _BOWL_SIZE] + [1] * dim + [_AXIS_SIZE] * dim
    matrix = columns * root * prior
    squares, vectors = np.linalg.eigh(matrix.T @ matrix)
    rotated = matrix @ vectors
    gains = 1 / (squares.clip(0) + _PENALTIES)
    spare = np.maximum(1 - gains @ (rotated * rotated).T, _LEAST_SPARE) * root.T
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
