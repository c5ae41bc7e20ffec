"""Points that one part of the search is waiting for, which may take several batches to evaluate."""

from dataclasses import dataclass, field

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.observations import Observations
from mrqpso.storable import storable

HUGE = 1e100  # a larger residual counts as a failed call, since products of its square would overflow
_RECENT = 4096  # rows among which a point that was evaluated before is sought
_ROUNDING = 1e-15, 1e-10  # how far the way to the user's units and back moves a point: usually, and at most


@storable("least-squares-request")
@dataclass
class Request:
    points: Floats
    rows: list[int] = field(default_factory=list)  # of the observations, for the points sent so far

    def send(self, batch: Batch, origin: str) -> None:
        """Add as many of the remaining points as there is room for."""
        if batch.room:
            self.rows += batch.add(self.points[len(self.rows) :], origin)

    def is_answered(self, seen: Observations) -> bool:
        return len(self.rows) == len(self.points) and seen.are_told(self.rows)

    def answering_rows(self, seen: Observations) -> Ints:
        """The campaign replaces a point that was evaluated before, and then an earlier row has its answer."""
        rows, first = np.array(self.rows), max(0, self.rows[0] - _RECENT)
        moves = _distances(seen.u[rows], self.points)
        for index in np.flatnonzero(moves > _ROUNDING[0]):
            earlier = slice(first, rows[index] + 1)
            distances = np.where(
                seen.pending[earlier], np.inf, _distances(seen.u[earlier], self.points[index])
            )
            if distances.min() < min(moves[index], _ROUNDING[1]):
                rows[index] = first + distances.argmin()
        return rows

    def answers(self, seen: Observations) -> tuple[Floats, Floats]:
        """Return the points, and the residuals and then the excesses of each, or NaNs.

        Where points were moved onto an equality constraint, that move counts as a part of the function.
        """
        rows = self.answering_rows(seen)
        outputs = np.hstack([seen.residuals.matrix(rows.tolist()), seen.excess[rows]])
        outputs[~(np.abs(outputs) < HUGE).all(axis=1) | ~np.isfinite(seen.value[rows])] = np.nan
        is_exact = len(rows) == 1 or _distances(seen.u[rows], self.points).max() <= _ROUNDING[1]
        return seen.u[rows] if is_exact else self.points, outputs


def usable_best(seen: Observations) -> int:
    """Return the best row if a descent could start there, and otherwise −1."""
    is_usable = (
        seen.has_value and seen.residuals.count and (np.abs(seen.residuals.of(seen.best)) < HUGE).all()
    )
    return seen.best if is_usable else -1


def _distances(u: Floats, points: Floats) -> Floats:
    return np.abs(u - points).max(axis=1)
