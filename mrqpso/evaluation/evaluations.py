"""Evaluations as data: one row for each point, in typed columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.errors import ReturnValueError
from mrqpso.storable import storable

STATUSES = ("ok", "infeasible", "failed", "timeout")
OK, INFEASIBLE, FAILED, TIMEOUT = range(len(STATUSES))


@storable("Evaluations")
@dataclass(slots=True)
class Evaluations:
    """What the objective and the constraints gave at some points. A number that is not known is NaN."""

    x: Floats  # (n, variables), as the user's function saw them
    value: Floats  # with the objective's own sign
    status: Ints  # an index into STATUSES
    seconds: Floats
    violation: Floats  # the sum by which the constraints are missed
    excess: Floats  # (n, limits): how far each constraint's value is beyond each of its finite limits
    residuals: Floats  # (n, residuals), for least squares
    outputs: dict[str, list[float | str]] = field(default_factory=dict)

    @classmethod
    def of(cls, x: Floats, value: Floats, seconds: Floats) -> "Evaluations":
        """Return the rows of calls that succeeded, and that gave nothing but a value."""
        count = len(value)
        nothing = np.empty((count, 0))
        return cls(x, value, np.zeros(count, np.uint8), seconds, np.zeros(count), nothing, nothing)

    def __len__(self) -> int:
        return len(self.value)

    @property
    def failed(self) -> Mask:
        return self.status >= FAILED

    def take(self, rows: Ints) -> "Evaluations":
        outputs = {name: [column[row] for row in rows.tolist()] for name, column in self.outputs.items()}
        columns = self.x, self.value, self.status, self.seconds, self.violation, self.excess, self.residuals
        return Evaluations(*(column[rows] for column in columns), outputs=outputs)  # type: ignore[misc,arg-type]


def concatenated(parts: Sequence[Evaluations], variables: int) -> Evaluations:
    """Return the rows of all parts. A column that a part lacks, as after failed calls, is NaN there."""
    if len(parts) < 2:
        return parts[0] if parts else Evaluations.of(np.empty((0, variables)), np.empty(0), np.empty(0))
    names = dict.fromkeys(name for part in parts for name in part.outputs)
    return Evaluations(
        x=np.concatenate([part.x for part in parts]),
        value=np.concatenate([part.value for part in parts]),
        status=np.concatenate([part.status for part in parts]),
        seconds=np.concatenate([part.seconds for part in parts]),
        violation=np.concatenate([part.violation for part in parts]),
        excess=stacked([part.excess for part in parts]),
        residuals=stacked([part.residuals for part in parts]),
        outputs={
            name: [cell for part in parts for cell in part.outputs.get(name) or [np.nan] * len(part)]
            for name in names
        },
    )


def check_residual_counts(parts: Sequence[Evaluations]) -> None:
    """Refuse calls with different numbers of residuals, of which the fewest would seem the best fit."""
    counts = {part.residuals.shape[1] for part in parts} - {0}
    last = parts[-1]  # `stacked` has put NaN in place of its shorter rows
    if len(counts) > 1 or np.isnan(last.residuals[np.isfinite(last.value), :1]).any():
        raise ReturnValueError(
            f"the number of residuals must not vary, but some calls gave {max(counts):,} and others fewer. "
            "To make a call with any other number fail, give Residuals(…, count=N) or --residual-count N"
        )


def stacked(matrices: Sequence[Floats]) -> Floats:
    """Return the rows of all the matrices, with NaN in place of those that are narrower than the widest."""
    width = max(matrix.shape[1] for matrix in matrices)
    return np.concatenate([m if m.shape[1] == width else np.full((len(m), width), np.nan) for m in matrices])
