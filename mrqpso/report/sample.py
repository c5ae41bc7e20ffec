"""The evaluations that a report draws on: those of the prior, and then the run's own table."""

from functools import cached_property

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.evaluation.evaluations import concatenated
from mrqpso.evaluation.ranking import rank
from mrqpso.runs.stored import StoredRun

FARTHEST = 20  # this many of the spread rows show how widely the values typically range
_MOST_SPREAD, _MOST_CANDIDATES = 400, 4000


class Sample:
    def __init__(self, run: StoredRun) -> None:
        parts = [*([(0, run.prior)] if run.prior else []), *run.table.parts]
        self.space, self.maximize = run.spec.space, run.spec.rules.maximize
        self.rows = concatenated([rows for _, rows in parts], len(self.space.names))
        self.round: Ints = np.repeat([number for number, _ in parts], [len(rows) for _, rows in parts])
        self.earlier = len(run.prior or ())  # these first rows are the prior's, and their round is 0
        self.scores = rank(self.rows, maximize=self.maximize, constrained=bool(self.rows.violation.any()))
        self.is_complete = run.result is not None and len(run.table) >= run.result.nfev

    def __len__(self) -> int:
        return len(self.rows)

    def positions(self, x: Floats) -> Floats:
        """Place points in a space where each variable spans 1, and any two values of a choice are as far."""
        indicators = [(x[:, column, None] == values) * 0.5**0.5 for column, values in self._choices.items()]
        return np.hstack([self.space.to_unit(x)[:, ~self.space.unordered], *indicators])

    @cached_property
    def columns(self) -> Ints:
        """Give the variable that each coordinate of a position belongs to."""
        ordered = np.flatnonzero(self.space.free & (np.array(self.space.types) != "choice"))
        return np.concatenate([ordered, *([at] * len(values) for at, values in self._choices.items())])

    @cached_property
    def spread(self) -> Ints:
        """List some distinct rows that have a value, each as far as can be from those before it.

        A search piles its points up near its best ones. Here such a cluster comes last, if at all.
        """
        rows = np.flatnonzero(np.isfinite(self.rows.value) & ~self.rows.failed)
        if not len(rows):
            return rows
        if len(rows) > _MOST_CANDIDATES:  # the first rows are kept whole, since a search starts widely
            half = _MOST_CANDIDATES // 2
            rows = np.concatenate([rows[:half], rows[np.linspace(half, len(rows) - 1, half).astype(int)]])
        points = self.positions(self.rows.x[rows])
        norms, nearest, chosen = (points**2).sum(axis=1), np.full(len(rows), np.inf), list[int]()
        while len(chosen) < _MOST_SPREAD and nearest[farthest := int(nearest.argmax())] > 1e-9:
            chosen.append(farthest)
            nearest = np.minimum(nearest, norms + norms[farthest] - 2 * (points @ points[farthest]))
        return rows[chosen]

    @cached_property
    def _choices(self) -> dict[int, Floats]:
        """Map the column of each choice to its commonest values."""
        commonest = {}
        for column, name in enumerate(self.space.names):
            if name in self.space.choices:
                values, counts = np.unique(self.rows.x[:, column], return_counts=True)
                commonest[column] = values[np.argsort(-counts)[:_MOST_SPREAD]]
        return commonest
