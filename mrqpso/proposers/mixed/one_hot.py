"""Lets a proposer that knows only ordered axes search among choices, with a 0-or-1 axis for each value."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.base import Domain, Observations, Proposer, S

_OFF, _ON = 0.3, 0.7  # closer than the step of ½ between two levels, so that such a step changes the choice


@dataclass(frozen=True)
class OneHot(Proposer[S]):
    """Every two values of a choice are then equally far apart."""

    make_inner: Callable[[Domain], Proposer[S]]

    def start(self) -> S:
        return self._inner.start()

    def propose(self, state: S, seen: Observations, count: int, rng: np.random.Generator) -> Floats:
        return self._decoded(self._inner.propose(state, self._observed(seen), count, rng))

    def batch_size(self, state: S, seen: Observations) -> int:
        return self._inner.batch_size(state, self._observed(seen))

    @cached_property
    def _sizes(self) -> Ints:
        return self.domain.levels[self.domain.unordered]

    @cached_property
    def _inner(self) -> Proposer[S]:
        levels = np.r_[self.domain.levels[~self.domain.unordered], np.full(self._sizes.sum(), 2)]
        return self.make_inner(Domain(levels, np.zeros(len(levels), bool), self._snap, self.domain.budget))

    def _observed(self, seen: Observations) -> Observations:
        return replace(seen, u=self._encoded(seen.u))

    def _snap(self, wide: Floats) -> Floats:
        return self._encoded(self.domain.snap(self._decoded(wide)))

    def _encoded(self, u: Floats) -> Floats:
        chosen = np.floor(u[:, self.domain.unordered] * self._sizes)
        flags = [chosen[:, [k]] == np.arange(size) for k, size in enumerate(self._sizes)]
        return np.hstack([u[:, ~self.domain.unordered], np.where(np.hstack(flags), _ON, _OFF)])

    def _decoded(self, wide: Floats) -> Floats:
        ordered, *flags = np.split(wide, wide.shape[1] - self._sizes[::-1].cumsum()[::-1], axis=1)
        u = np.empty((len(wide), self.domain.dim))
        u[:, ~self.domain.unordered] = ordered
        u[:, self.domain.unordered] = (np.column_stack([f.argmax(axis=1) for f in flags]) + 0.5) / self._sizes
        return u
