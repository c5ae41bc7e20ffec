"""Moves points onto equality constraints, which sampling alone never hits.

It takes Newton steps of least norm, as in Chootinan and Chen (2006).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.problems.constraints import Constraint
from mrqpso.problems.space import Space

_NEWTON_STEPS, _GRID_STEPS = 12, 20
_PARTNERS, _NUDGES = (
    12,
    np.array([1, -1, 2, -2, 3, -3]),
)  # axes that a move of two takes from, and their steps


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

    def on_grid(self, x: Floats) -> Floats:
        """Return the rows with integers and steps moved too, where the reals cannot meet the equalities."""
        self(x := x.copy())
        for row in np.flatnonzero(np.abs(self._residuals(x)).max(axis=1) > self._tolerance):
            point, [miss] = x[[row]], self._residuals(x[[row]])
            for _ in range(_GRID_STEPS):
                self(moved := self._grid_step(point, miss))
                [left] = self._residuals(moved)
                if not left @ left < miss @ miss:
                    break
                x[row], point, miss = moved[0], moved, left
                if np.abs(miss).max() <= self._tolerance:
                    break
        return x

    def _grid_step(self, point: Floats, miss: Floats) -> Floats:
        """Return the best by a linear model: Newton's step rounded, or a move of one or two variables."""
        space, here = self._space, point[0]
        is_ordered = np.array([name not in space.choices for name in space.names])
        axes = np.flatnonzero(space.free & space.integer & is_ordered)
        units, eye = np.array([space.steps.get(space.names[axis], 1) for axis in axes]), np.eye(len(axes))
        least, most = np.rint((space.bounds[:, axes] - here[axes]) / units)

        def moved(steps: Floats) -> Floats:
            x = np.tile(here, (len(steps), 1))
            x[:, axes] += steps * units
            return space.decode(space.encode(x))

        sides = np.where(most > 0, 1, -1)
        slopes = np.nan_to_num(
            (self._residuals(moved(eye * sides)) - miss) * sides[:, None], posinf=0, neginf=0
        )
        # Each variable takes a share of Newton's step by the room that it has in that direction.
        room = np.sqrt(np.where(slopes @ miss > 0, -least, most))
        newton = np.rint(-room * (np.linalg.pinv(slopes.T * room) @ np.nan_to_num(miss)))
        partners = eye[np.argsort(least - most, kind="stable")[:_PARTNERS]]
        first = np.vstack([0 * newton, *(nudge * partners for nudge in _NUDGES)]).clip(least, most)
        second = np.rint(-(miss + first @ slopes) @ slopes.T / (np.square(slopes).sum(axis=1) + 1e-300))
        steps = (first[:, None] + second[:, None] * eye).reshape(-1, len(axes))
        steps = np.nan_to_num(np.vstack([newton, steps])).clip(least, most)
        misses = np.where(steps.any(axis=1), np.linalg.norm(miss + steps @ slopes, axis=1), np.inf)
        is_enough = misses <= max(misses.min(), self._tolerance)
        if misses[0] < np.linalg.norm(miss) / 2:  # it spreads the change, so that points keep their variety
            return moved(steps[:1])
        return moved(steps[is_enough][[np.square(steps[is_enough]).sum(axis=1).argmin()]])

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
