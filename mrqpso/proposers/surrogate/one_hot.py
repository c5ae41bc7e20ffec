"""Lets a proposer that knows only ordered axes search among choices, with a 0-or-1 axis for each value."""

from dataclasses import replace
from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.proposers.base import Proposer
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.domain import Demand, Domain
from mrqpso.proposers.numerics import indicators
from mrqpso.proposers.observations import Observations

_OFF, _ON = 0.3, 0.7  # closer than the step of ½ between two levels, so that such a step changes the choice


class OneHot(Proposer[Any]):
    """Every two values of a choice are then equally far apart."""

    def __init__(self, domain: Domain, demand: Demand, inner: type[Proposer[Any]]) -> None:
        super().__init__(domain, demand)
        self._sizes = domain.levels[domain.unordered]
        levels = np.r_[domain.levels[~domain.unordered], np.full(self._sizes.sum(), 2)]
        self._inner = inner(Domain(levels, np.zeros(len(levels), bool), self._snap, domain.budget), demand)

    def start(self) -> Any:
        return self._inner.start()

    def propose(self, state: Any, seen: Observations, batch: Batch, rng: np.random.Generator) -> None:
        wide = Batch(batch.next_row, batch.room)
        self._inner.propose(state, replace(seen, u=self._encoded(seen.u)), wide, rng)
        batch.add(self._decoded(wide.points), wide.origins, wide.spacings)

    def _snap(self, wide: Floats) -> Floats:
        return self._encoded(self.domain.snap(self._decoded(wide)))

    def _encoded(self, u: Floats) -> Floats:
        flags = indicators(u[:, self.domain.unordered], self._sizes)
        return np.hstack([u[:, ~self.domain.unordered], np.where(np.hstack(flags), _ON, _OFF)])

    def _decoded(self, wide: Floats) -> Floats:
        ordered, *flags = np.split(wide, wide.shape[1] - self._sizes[::-1].cumsum()[::-1], axis=1)
        u = np.empty((len(wide), self.domain.dim))
        u[:, ~self.domain.unordered] = ordered
        u[:, self.domain.unordered] = (np.column_stack([f.argmax(axis=1) for f in flags]) + 0.5) / self._sizes
        return u
