"""The front among a run's evaluations. moocore is compiled and only the driver needs it, so it comes late."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.evaluations import Evaluations, concatenated
from mrqpso.evaluation.objectives import objective_values
from mrqpso.runs.table import Columns, Rows, Table, unique_names
from mrqpso.spec import Spec

_REFERENCE = 1.1  # where the front runs from 0 to 1
_MOST_EXACT, _RAYS = 3, 4096  # the hypervolume of more objectives is estimated
_EARLIER = 0.9  # growth is measured since this share of the calls


@dataclass(frozen=True)
class Front:
    """Every feasible, non-dominated point among some rows, from the best in the first objective on."""

    spec: Spec
    rows: Evaluations
    values: Floats  # lower is better

    @classmethod
    def of(cls, spec: Spec, parts: Sequence[Evaluations | None]) -> "Front":
        import moocore

        rows = concatenated([part for part in parts if part], len(spec.space.names))
        values = objective_values(rows, spec.objectives)
        kept = np.flatnonzero(np.isfinite(values[:, 0]) & (rows.violation == 0))
        if len(kept):
            kept = kept[moocore.is_nondominated(values[kept], keep_weakly=True)]
            kept = kept[np.unique(np.hstack([values[kept], rows.x[kept]]), axis=0, return_index=True)[1]]
        return cls(spec, rows.take(kept), values[kept])

    def __len__(self) -> int:
        return len(self.values)

    def scaled(self, values: Floats) -> Floats:
        """Return values on a scale from 0 at the front's best to 1 at its worst, in each objective."""
        low, high = self.values.min(axis=0) / 2, self.values.max(axis=0) / 2
        with np.errstate(all="ignore"):
            return (values / 2 - low) / np.where(high > low, high - low, 1)

    @cached_property
    def knee(self) -> int | None:
        """The row nearest to the corner at which every objective would be at its best."""
        return int((self.scaled(self.values) ** 2).sum(axis=1).argmin()) if len(self) else None

    def roles(self) -> dict[int, str]:
        """Return what sets some rows apart: the best in each objective, and the knee."""
        roles = defaultdict(list)
        for name, row in zip(self.spec.objectives, self.values.argmin(axis=0).tolist(), strict=True):
            roles[row].append(f"best {name}")
        roles[self.knee].append("knee")
        return {row: ", ".join(names) for row, names in sorted(roles.items())}

    def share_held_by(self, values: Floats) -> float:
        """Return how much of this front's hypervolume some other values have."""
        return min(_hypervolume(self.scaled(values)) / self._volume, 1.0)

    @cached_property
    def _volume(self) -> float:
        return _hypervolume(self.scaled(self.values))

    def outputs(self) -> Columns:
        """Return a column for each objective, and then for each further output."""
        names = list(dict.fromkeys([*self.spec.objectives, *self.rows.outputs]))
        columns = Table(self.spec.space, [Rows(0, self.rows)]).columns(names)
        return dict(zip(names, list(columns.values())[-len(names) :], strict=True))

    def columns(self) -> Columns:
        """Return the table of front.csv."""
        space, outputs = self.spec.space, self.outputs()
        headings = unique_names(list(outputs), space.names)
        return space.columns(self.rows.x) | dict(zip(headings, outputs.values(), strict=True))


class RunningFront:
    """Follows a growing table, and looks at each of its parts only once."""

    def __init__(self, spec: Spec, prior: Evaluations | None) -> None:
        self._spec, self._prior = spec, prior
        self._seen: dict[int, Evaluations] = {}  # by id, which is unique only while the part is held
        self._front: Front | None = None

    def among(self, parts: Sequence[Rows]) -> Front:
        new = [rows for _, rows in parts if id(rows) not in self._seen]
        self._seen = {id(rows): rows for _, rows in parts}
        if new or self._front is None:
            self._front = Front.of(
                self._spec, [self._prior if self._front is None else self._front.rows, *new]
            )
        return self._front


class FrontGrowth:
    def __init__(self, spec: Spec, prior: Evaluations | None) -> None:
        self.latest, self._earlier = RunningFront(spec, prior), RunningFront(spec, prior)
        self._measured: tuple[Front | None, int, float] = None, 0, 0.0

    def of(self, table: Table) -> tuple[int, float, int]:
        """Return the front's size, the share of its volume that the last calls added, and their count."""
        ends = np.cumsum([0, *(len(rows) for _, rows in table.parts)])
        early = int(np.searchsorted(ends, _EARLIER * ends[-1], "right")) - 1
        front = self.latest.among(table.parts)
        if len(front) and (front is not self._measured[0] or early != self._measured[1]):
            held = front.share_held_by(self._earlier.among(table.parts[:early]).values)
            self._measured = front, early, 1 - held
        return len(front), self._measured[2], int(ends[-1] - ends[early])


def _hypervolume(z: Floats) -> float:
    import moocore

    if not len(z := z[(z < _REFERENCE).all(axis=1)]):
        return 0.0
    reference = np.full(z.shape[1], _REFERENCE)
    if z.shape[1] <= _MOST_EXACT:
        return float(moocore.hypervolume(z, ref=reference))
    return float(moocore.hv_approx(z, ref=reference, nsamples=_RAYS))
