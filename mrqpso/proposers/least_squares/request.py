"""Points that one part of the search is waiting for, which may take several batches to evaluate."""

from dataclasses import dataclass, field

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.numerics import LARGE
from mrqpso.proposers.observations import Observations
from mrqpso.storable import storable

_RECENT = 4096  # rows among which a point that was evaluated before is sought
_ROUNDING = 1e-15, 1e-10  # how far the way to the user's units and back moves a point: usually, and at most


@storable("least-squares-request")
@dataclass
class Query:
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
            distances = _distances(seen.u[earlier], self.points[index])
            distances[seen.pending[earlier]] = np.inf
            if distances.min() < min(moves[index], _ROUNDING[1]):
                rows[index] = first + distances.argmin()
        return rows

    def answers(self, seen: Observations) -> tuple[Floats, Floats]:
        """Return the points, and each one's residuals and then excesses, or NaNs if it failed or is vast.

        Where points were moved onto an equality constraint, that move counts as a part of the function.
        """
        rows = self.answering_rows(seen)
        outputs = np.hstack([seen.residuals.matrix(rows.tolist()), seen.excess[rows]])
        outputs[~(np.abs(outputs) < LARGE).all(axis=1) | ~np.isfinite(seen.value[rows])] = np.nan
        is_exact = len(rows) == 1 or _distances(seen.u[rows], self.points).max() <= _ROUNDING[1]
        return seen.u[rows] if is_exact else self.points, outputs


class Asker:
    """A part of the search that has one query out at a time."""

    request: Query | None

    def collect(self, seen: Observations) -> tuple[Floats, Floats] | None:
        """Close the query and return its `answers`, once they have all been told."""
        if not (query := self.request) or not query.is_answered(seen):
            return None
        self.request = None
        return query.answers(seen)


def has_start(seen: Observations) -> bool:
    """Say whether a descent could start at the best row."""
    has_residuals = seen.has_value and seen.residuals.count > 0
    return has_residuals and bool((np.abs(seen.residuals.of(seen.best)) < LARGE).all())


def _distances(u: Floats, points: Floats) -> Floats:
    return np.abs(u - points).max(axis=1)
