"""Moves points onto equality constraints, which sampling alone never hits.

It takes Newton steps of least norm, as in Chootinan and Chen (2006).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.problems.constraints import Constraint
from mrqpso.problems.space import Space

_NEWTON_STEPS = 12


class Repair:
    def __init__(
        self, equalities: Sequence[Constraint], space: Space, tolerance: float, *, skip_errors: bool
    ) -> None:
        self._equalities, self._space = equalities, space
        self._tolerance, self._skip_errors = tolerance, skip_errors

    def __call__(self, x: Floats) -> None:
        """Move the rows of `x` in place, along the real variables."""
        axes = np.flatnonzero(self._space.free & ~self._space.integer)
        if not axes.size:
            return
        lower, upper = self._space.bounds[:, axes]
        rows = np.arange(len(x))
        for _ in range(_NEWTON_STEPS):
            residuals = self._residuals(x[rows])
            worst = np.abs(residuals).max(axis=1)
            off = (worst > self._tolerance / 1000) & (worst < np.inf)
            rows, residuals = rows[off], residuals[off]
            if not rows.size:
                return
            here = x[np.ix_(rows, axes)]
            jacobian = self._jacobian(x[rows], residuals, axes)
            step = _least_norm_step(jacobian, residuals)
            blocked = ((here <= lower) & (step < 0)) | ((here >= upper) & (step > 0))
            if blocked.any():
                step = _least_norm_step(jacobian * ~blocked[:, None, :], residuals)
            x[np.ix_(rows, axes)] = np.clip(here + np.nan_to_num(step) * (upper - lower), lower, upper)

    def _jacobian(self, x: Floats, residuals: Floats, axes: Any) -> Floats:
        """(rows, equations, axes), by one-sided differences that stay within bounds, per width of the box."""
        columns = []
        for axis in axes:
            lower, upper = self._space.bounds[:, axis]
            share = np.where(x[:, axis] < (lower + upper) / 2, 1e-7, -1e-7)
            nudged = x.copy()
            nudged[:, axis] += share * (upper - lower)
            columns.append((self._residuals(nudged) - residuals) / share[:, None])
        return np.nan_to_num(np.stack(columns, axis=2), posinf=0.0, neginf=0.0)

    def _residuals(self, x: Floats) -> Floats:
        values = [(c, c.values(x, {} if self._skip_errors else None)) for c in self._equalities]
        return np.hstack([np.where(c.lower == c.upper, g - c.lower, 0.0) for c, g in values])


def _least_norm_step(jacobian: Floats, residuals: Floats) -> Floats:
    return -np.einsum("nij,nj->ni", np.linalg.pinv(jacobian), residuals)
