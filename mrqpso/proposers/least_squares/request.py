"""Points that one part of the search is waiting for, which may take several batches to evaluate."""

from dataclasses import dataclass, field

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.base import Observations
from mrqpso.storable import storable

HUGE = 1e100  # a larger residual counts as a failed call, since products of its square would overflow
_RECENT = 4096  # rows among which a point that was evaluated before is sought
_ROUNDING = 1e-15, 1e-10  # how far the way to the user's units and back moves a point: usually, and at most


@storable("least-squares-request")
@dataclass
class Request:
    points: Floats
    rows: list[int] = field(default_factory=list)  # of the observations, for the points sent so far

    @property
    def unsent(self) -> Floats:
        return self.points[len(self.rows) :]

    def is_answered(self, seen: Observations) -> bool:
        return len(self.rows) == len(self.points) and self.rows[-1] < len(seen)

    def answering_rows(self, seen: Observations) -> Ints:
        """The caller replaces a point that was evaluated before, and then an earlier row has its answer."""
        rows, first = np.array(self.rows), max(0, self.rows[0] - _RECENT)
        moves = _distances(seen.u[rows], self.points)
        for index in np.flatnonzero(moves > _ROUNDING[0]):
            distances = _distances(seen.u[first : rows[index] + 1], self.points[index])
            if distances.min() < min(moves[index], _ROUNDING[1]):
                rows[index] = first + distances.argmin()
        return rows

    def answers(self, seen: Observations) -> tuple[Floats, Floats]:
        """Return the points, and the residuals and then the excesses of each, or NaNs.

        Where points were moved onto an equality constraint, that move counts as a part of the function.
        """
        rows = self.answering_rows(seen)
        outputs = np.hstack([seen.residuals[rows], seen.excess[rows]])
        outputs[~(np.abs(outputs) < HUGE).all(axis=1) | ~np.isfinite(seen.value[rows])] = np.nan
        is_exact = len(rows) == 1 or _distances(seen.u[rows], self.points).max() <= _ROUNDING[1]
        return seen.u[rows] if is_exact else self.points, outputs


class Batch:
    """The points of one batch, and the rows at which their answers will stand."""

    def __init__(self, first_row: int, count: int) -> None:
        self._row, self.room = first_row, count
        self.parts: list[Floats] = []

    def serve(self, request: Request | None) -> None:
        if request and self.room:
            self.parts.append(points := request.unsent[: self.room])
            request.rows.extend(range(self._row, self._row + len(points)))
            self._row, self.room = self._row + len(points), self.room - len(points)


def _distances(u: Floats, points: Floats) -> Floats:
    return np.abs(u - points).max(axis=1)
