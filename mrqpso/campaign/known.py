"""Every point so far, in the form in which a proposer sees it, and looked up by its coordinates."""

from collections.abc import Mapping, Sequence

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.evaluation.objectives import objective_values
from mrqpso.problems.space import Space
from mrqpso.proposers.observations import Observations, ResidualRows

_RESOLUTION = 2.0**46  # `locate` takes points for the same if they agree to this many parts of the cube


class KnownPoints:
    """It depends only on which rows were told and on what they gave, and not on the order of telling."""

    def __init__(self, space: Space, *, maximize: bool, objectives: Mapping[str, str] | None = None) -> None:
        self._space, self._sign, self._count = space, -1 if maximize else 1, 0
        # The columns have spare rows, so that a long run does not copy them for every batch.
        self._x: Floats = np.empty((0, len(space.names)))
        self._all = Observations(np.empty((0, space.dim)), np.empty(0), np.empty((0, 0)), np.empty(0, bool))
        self._objectives = objectives or {}
        self._all.objectives = np.empty((0, len(self._objectives)))
        self.residuals, self._best = ResidualRows(), -1
        self.row_of: dict[int, int] = {}  # by id
        self.keys = set[bytes]()  # of each `x`
        self._rows: dict[bytes, int] = {}  # for `locate`
        self._located = 0

    @property
    def seen(self) -> Observations:
        seen = self._all.take(slice(self._count))
        seen.residuals, seen.best = self.residuals, self._best
        return seen

    def append(self, x: Floats, ids: Sequence[int] = ()) -> None:
        """Give the points the next rows, which are pending. Those from before the log have no ids."""
        first, end = self._count, self._count + len(x)
        if end > len(self._x):
            old, spare = self._all, first + end
            self._x, u, value, excess = (_grown(c, spare) for c in (self._x, old.u, old.value, old.excess))
            self._all = Observations(u, value, excess, np.append(old.pending, np.ones(spare, bool)))
            self._all.objectives = _grown(old.objectives, spare)
        self._x[first:end], self._all.u[first:end], self._count = x, self._space.to_unit(x), end
        self.keys.update(row_keys(x))
        self.row_of.update(zip(ids, range(first, end), strict=False))

    def tell(self, ids: Sequence[int], outcomes: Evaluations) -> None:
        if new := [at for at, id_ in enumerate(ids) if id_ not in self.row_of]:  # nobody asked for them
            self.append(outcomes.x[new], [ids[at] for at in new])
        self.fill(np.array([self.row_of[id_] for id_ in ids]), outcomes)

    def fill(self, rows: Ints, outcomes: Evaluations) -> None:
        table, value = self._all, self._sign * outcomes.value
        if (self._x[rows] != outcomes.x).any():  # they were repaired, or run elsewhere
            self.keys.difference_update(row_keys(self._x[rows]))
            self.keys.update(row_keys(outcomes.x))
            self._x[rows], table.u[rows] = outcomes.x, self._space.to_unit(outcomes.x)
            if rows.min() < self._located:
                self._rows, self._located = {}, 0
        table.value[rows] = np.where(np.isfinite(value) & ~outcomes.failed, value, np.nan)
        table.pending[rows] = False
        if self._objectives:
            table.objectives[rows] = objective_values(outcomes, self._objectives)
        if (limits := outcomes.excess.shape[1]) > table.excess.shape[1]:  # a failed call does not show them
            table.excess = np.full((len(table), limits), np.nan)
        if limits and limits == table.excess.shape[1]:
            table.excess[rows] = outcomes.excess
        self.residuals.keep(rows.tolist(), outcomes.residuals)
        if not table.excess.shape[1] and self._best >= 0 and value.min() > table.value[self._best]:
            return  # as most batches do
        rivals = np.sort(rows if self._best < 0 else np.append(rows, self._best))
        self._best = int(rivals[table.take(rivals).best_first()[0]])

    def locate(self, u: Floats) -> list[int | bytes]:
        """Return the row of each point that is known, and a key for each other one."""
        new, snapped = self._all.u[self._located : self._count], self._space.to_unit(self._space.from_unit(u))
        for row, key in enumerate(row_keys(np.rint(new * _RESOLUTION)), self._located):
            self._rows.setdefault(key, row)
        self._located = self._count
        return [self._rows.get(key, key) for key in row_keys(np.rint(snapped * _RESOLUTION))]


def _grown(column: Floats, spare: int) -> Floats:
    return np.concatenate([column, np.full((spare, *column.shape[1:]), np.nan)])


def row_keys(x: Floats) -> list[bytes]:
    """Return the bytes of each row. Adding zero makes −0.0 and 0.0 one point."""
    return list(np.add(x, 0.0, order="C").view(f"V{8 * x.shape[1]}").ravel().tolist())
