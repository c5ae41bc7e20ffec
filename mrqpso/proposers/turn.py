"""What the parts of a proposer share while they fill one batch."""

import math
from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.domain import Domain
from mrqpso.proposers.observations import Observations


class Turn(NamedTuple):
    domain: Domain
    seen: Observations
    batch: Batch
    rng: np.random.Generator

    def snap(self, u: Floats) -> Floats:
        """Return rows, which may lie outside the cube, as they would be evaluated."""
        return self.domain.snap(np.clip(u, 0, 1))

    def best_of(self, *groups: int | Ints) -> int:
        """Return the best of some rows, the earliest given among equals. A negative row stands for none."""
        rows = np.hstack(groups).astype(np.int64)
        rows = rows[rows >= 0]
        return int(rows[self.seen.take(rows).best_first()[0]]) if len(rows) else -1

    def improves(self, row: int, other: int, margin: float = 0.0) -> bool:
        """Return whether `row` beats `other` by more than the share `margin` of its value or violation."""
        value = self.seen.value
        if other < 0 or math.isnan(value[other]) or math.isnan(value[row]):
            return not math.isnan(value[row])
        new, old = self.seen.take(np.array([row, other])).violation.tolist()
        if new == old:
            new, old = float(value[row]), float(value[other])
        return new < old and not math.isclose(new, old, rel_tol=margin)
