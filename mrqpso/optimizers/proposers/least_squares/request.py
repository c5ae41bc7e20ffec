"""Points that one part of the search is waiting for, which may take several batches to evaluate."""

from dataclasses import dataclass, field

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.optimizers.proposers.base import Observations
from mrqpso.storable import storable

_RECENT = 4096  # rows among which a point that was evaluated before is sought
_HUGE = 1e100  # a larger residual counts as a failed call, since products of its square would overflow


@storable("least-squares-request")
@dataclass
class Request:
    points: Floats
    rows: list[int] = field(default_factory=list)  # of the observations, for the points sent so far

    @property
    def unsent(self) -> Floats:
        return self.points[len(self.rows) :]

    def answers(self, seen: Observations) -> tuple[Floats, Floats]:
        """Return the points as evaluated, and the residuals and then the excesses of each, or NaNs."""
        rows, lost = np.minimum(self.rows, len(seen) - 1), np.zeros(len(self.rows), bool)
        for index in np.flatnonzero(_differ(seen.u[rows], self.points)):
            # The caller replaces a point that was evaluated before, so an earlier row has its answer.
            first = max(0, len(seen) - _RECENT)
            earlier = np.flatnonzero(~_differ(seen.u[first:], self.points[index]))
            rows[index], lost[index] = (first + earlier[0], False) if len(earlier) else (0, True)
        outputs = np.hstack([seen.residuals[rows], seen.excess[rows]])
        lost |= ~(np.abs(outputs) < _HUGE).all(axis=1) | ~np.isfinite(seen.value[rows])
        outputs[lost] = np.nan
        return np.where(lost[:, None], self.points, seen.u[rows]), outputs


def _differ(u: Floats, points: Floats) -> Floats:
    return np.abs(u - points).max(axis=1) > 1e-9
