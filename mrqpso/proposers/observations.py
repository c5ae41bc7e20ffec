"""What a proposer knows of the points so far."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask

Rows = Ints | Sequence[int]
_NO_COLUMNS = np.empty((0, 0))


@dataclass
class ResidualRows:
    """The residuals of a fit's calls. They may fill the memory, so they are never copied into one matrix."""

    count: int = 0  # of one call
    by_row: dict[int, Floats] = field(default_factory=dict)

    def keep(self, rows: Rows, residuals: Floats) -> None:
        if residuals.shape[1]:
            self.count = residuals.shape[1]
            self.by_row.update(zip(rows, residuals, strict=True))

    def of(self, row: int) -> Floats:
        """Return NaN for a call that has none."""
        return self.by_row[row] if row in self.by_row else np.full(self.count, np.nan)

    def matrix(self, rows: Rows) -> Floats:
        return np.array([self.of(row) for row in rows]).reshape(len(rows), self.count)


@dataclass(slots=True)
class Observations:
    """A row for each point so far, in the order of asking. A point keeps its row for the whole run."""

    u: Floats  # (n, dim): the points as evaluated, which may differ from those proposed
    value: Floats  # (n,): lower is better, and NaN is a failed call or a pending one
    excess: Floats  # (n, limits): how far each limit is exceeded, so at most 0 where it is kept; may be NaN
    pending: Mask  # asked for, and not yet told
    residuals: ResidualRows = field(default_factory=ResidualRows)
    best: int = -1  # the first of `best_first`, or −1 before any is told
    # (n, objectives), for a front: lower is better, and `value` is the first. Otherwise it has no columns.
    objectives: Floats = field(default_factory=lambda: _NO_COLUMNS)

    def __len__(self) -> int:
        return len(self.value)

    def take(self, rows: Ints | Mask | slice | list[int]) -> "Observations":
        """Return some rows, numbered from 0, without `residuals` and `best`."""
        some = Observations(self.u[rows], self.value[rows], self.excess[rows], self.pending[rows])
        if self.objectives.shape[1]:
            some.objectives = self.objectives[rows]
        return some

    def split(self, rows: Rows) -> tuple[Ints, list[int]]:
        """Return those of some rows that were told, and those that are pending."""
        rows = np.asarray(rows, np.int64)
        return rows[~self.pending[rows]], rows[self.pending[rows]].tolist()

    def are_told(self, rows: Rows) -> bool:
        """The rows may lie in the batch that is being filled."""
        return not len(rows) or (max(rows) < len(self) and not self.pending[rows].any())

    @property
    def has_value(self) -> bool:
        return self.best >= 0 and not np.isnan(self.value[self.best])

    @property
    def violation(self) -> Floats:
        """The sum of each row's excesses, in which a NaN counts as infinite."""
        if not self.excess.shape[1]:
            return np.zeros(len(self))
        return np.where(np.isnan(self.excess), np.inf, np.maximum(self.excess, 0)).sum(axis=1)

    def best_first(self) -> Ints:
        if not self.excess.shape[1]:
            return self.value.argsort(kind="stable")  # which puts NaN last
        return best_first(self.value, self.violation)


def best_first(value: Floats, violation: Floats) -> Ints:
    """Return the rows in order: feasible by value, then infeasible by violation, and failed ones last."""
    return np.lexsort((value, violation, np.isnan(value)))
