"""The Gauss–Newton model of the residuals and limits at one point, and its steps."""

from dataclasses import dataclass

import numpy as np

from mrqpso.arrays import Floats, Mask
from mrqpso.proposers.constrained_step import constrained_step
from mrqpso.proposers.numerics import SMALL
from mrqpso.storable import storable

_RIDGE = 1e-11  # as a share of each column; it keeps a step finite where columns are dependent
_AT_WALL = 1e-15
_CLEARANCE = 1e-9  # by which a step aims inside a limit, as a share of the box
_DEPENDENT, _IDLE_DAMPING, _DAMPINGS = 1e-10, 1e-4, np.logspace(-24, 12, 145)[:, None]  # beside the largest


@storable("least-squares-model")
@dataclass
class Linearization:
    u: Floats
    outputs: Floats  # the residuals, and then the excess of each limit
    jacobian: Floats  # (outputs, dim); a column of zeros holds its axis still
    residuals: int

    @property
    def violation(self) -> float:
        return float(self.outputs[self.residuals :].clip(0).sum())

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.outputs[: self.residuals]))

    @property
    def slopes(self) -> Floats:
        """How fast the residuals change along each axis."""
        return np.linalg.norm(self.jacobian[: self.residuals], axis=0)

    def merit(self, penalty: float) -> float:
        residuals = self.outputs[: self.residuals]
        return float(residuals @ residuals) + penalty * self.violation

    def at(self, u: Floats) -> "Linearization":
        """Return the model moved to `u`, with the outputs that it predicts there."""
        return Linearization(u, self.outputs + self.jacobian @ (u - self.u), self.jacobian, self.residuals)

    def projected(self, linear: Mask) -> "Linearization":
        """Return the model with its linear variables at their best (Golub and Pereyra, 1973)."""
        free = linear & self.jacobian.any(axis=0)
        box = np.zeros(len(free)), np.ones(len(free))
        return self.at(self.minimum(free, np.zeros(len(free)), *box)[0]) if free.any() else self

    def damping(self, free: Mask, linear: Mask, scale: Floats, radius: float) -> Floats:
        """Return the weights on each axis that make the step about `radius` long (Moré, 1978).

        The linear variables follow the others undamped, which is Kaufman's step (1975).
        """
        jacobian, residuals = self.jacobian[: self.residuals], self.outputs[: self.residuals]
        slope = residuals @ jacobian
        free = free & ~((self.u <= _AT_WALL) & (slope > 0)) & ~((self.u >= 1 - _AT_WALL) & (slope < 0))
        columns, flat = (jacobian * scale)[:, free & ~linear], jacobian[:, free & linear]
        if flat.size:
            basis, values, _ = np.linalg.svd(flat / np.linalg.norm(flat, axis=0), full_matrices=False)
            basis = basis[:, values > _DEPENDENT]
            columns = columns - basis @ (basis.T @ columns)
        if not columns.any():
            return np.where(linear, 0, 1 / scale)
        left, values, _ = np.linalg.svd(columns, full_matrices=False)
        shares = values / values[0]
        lengths = np.linalg.norm(shares * (residuals @ left) / (shares**2 + _DAMPINGS), axis=1) / values[0]
        chosen = _DAMPINGS[min(int(np.count_nonzero(lengths > radius)), len(_DAMPINGS) - 1), 0]
        return np.where(linear, 0, values[0] * np.sqrt(chosen) / scale)

    def minimum(self, free: Mask, damping: Floats, lower: Floats, upper: Floats) -> tuple[Floats, float]:
        """Return the damped model's least point within the limits, and the largest of their multipliers."""
        u, count = self.u.copy(), self.residuals
        if not free.any():
            return u, 0.0
        jacobian, slopes = self.jacobian[:count, free], self.jacobian[count:, free]
        norms = np.linalg.norm(jacobian, axis=0)
        weights = np.maximum(damping[free], _RIDGE * norms + SMALL)
        weights[norms == 0] = np.maximum(weights, _IDLE_DAMPING * norms.max() + SMALL**0.5)[norms == 0]
        matrix, box = np.vstack([jacobian, np.diag(weights)]), ((lower - u)[free], (upper - u)[free])
        offset = np.concatenate([self.outputs[:count], np.zeros(len(weights))])
        excess = self.outputs[count:] + _CLEARANCE * np.abs(slopes).max(axis=1)
        step, multipliers = constrained_step(matrix, offset, *box, slopes, excess)
        u[free] += np.nan_to_num(step)
        return u.clip(0, 1), float(multipliers.max(initial=0))
