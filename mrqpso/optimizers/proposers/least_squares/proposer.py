"""Descents from many starts, which share each batch. The most promising is served first."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.optimizers.proposers.base import Observations, Proposer
from mrqpso.optimizers.proposers.least_squares.axes import Axes, T
from mrqpso.optimizers.proposers.least_squares.descent import Descent, Setting
from mrqpso.optimizers.proposers.least_squares.request import Request
from mrqpso.optimizers.proposers.least_squares.structure import Structure
from mrqpso.storable import storable


@storable("least-squares")
@dataclass
class State:
    structure: Structure
    descents: list[Descent] = field(default_factory=list)
    read: int = 0  # how many rows have been looked at
    best: int = -1  # the best of them that has residuals
    started: int = 0  # how many descents there have been
    refining: int = 0  # the calls that went to slow descents
    idle: Floats | None = None
    record: float = np.inf
    closing: Request | None = None  # the central differences at the best point


@dataclass(frozen=True)
class LeastSquares(Proposer[State]):
    """`zero` is the coordinate at which each variable is 0, or NaN. It lets the search span decades."""

    zero: Floats | None = None

    @cached_property
    def _axes(self) -> Axes:
        zero = np.full(self.domain.dim, np.nan) if self.zero is None else np.asarray(self.zero, float)
        return Axes(self.domain, np.where(self.domain.unordered, np.nan, zero))

    def start(self) -> State:
        return State(Structure(np.zeros(self.domain.dim, bool)))

    def batch_size(self, state: State, seen: Observations) -> int:
        return 4 * max(1, self.domain.dim // 8, min(len(seen) // (100 * self.domain.dim), 16))

    @np.errstate(all="ignore")
    def propose(self, state: State, seen: Observations, count: int, rng: np.random.Generator) -> Floats:
        self._read(state, seen)
        batch = _Batch(len(seen), count)
        dim, structure = self.domain.dim, state.structure
        if state.best < 0 or (structure.origin < 0 and len(seen) < T["survey"] * dim):
            # Until a call succeeds, every other point is uniform, which favours no part of the box.
            points = self._axes.sample(count, rng)
            return (
                np.where(rng.random((count, 1)) < len(seen) / (20 * dim), rng.random((count, dim)), points)
                if state.best < 0
                else points
            )
        if structure.origin < 0:
            structure.begin(self._axes, seen, state.best)
        elif structure.request and not len(structure.request.unsent):
            structure.advance(self._axes, seen)
        setting = Setting(self._axes, seen, structure.linear, structure.difference, self._breadth(count))
        self._advance(state, setting)
        if self._close(state, seen, batch):
            return batch.filled(self._axes.sample(batch.room, rng))
        batch.serve(structure.request)
        if structure.request and not setting.breadth and count < 3 * dim:
            return batch.filled(self._axes.sample(batch.room, rng))
        is_late = len(seen) > T.get("late", 0.8) * self.domain.budget
        for descent in sorted(state.descents, key=lambda d: d.merit):
            room = batch.room
            if not descent.is_slow:
                batch.serve(descent.request)
            elif is_late or state.refining < T.get("share", 0.1) * len(seen) or descent.request.rows:
                batch.serve(descent.request)
                state.refining += room - batch.room
        while batch.room:
            state.descents.append(Descent.starting(self._starts(state, setting, rng), setting))
            batch.serve(state.descents[-1].request)
        return batch.filled(np.empty((0, dim)))

    def _read(self, state: State, seen: Observations) -> None:
        rows = np.arange(state.read, len(seen))
        rows = rows[np.isfinite(seen.value[rows]) & (np.abs(seen.residuals[rows]) < 1e100).all(axis=1)]
        rows = np.append(state.best, rows) if state.best >= 0 else rows
        if len(rows) and seen.residuals.shape[1]:
            some = Observations(seen.u[rows], seen.value[rows], seen.excess[rows], seen.residuals[rows])
            state.best, state.read = int(rows[some.best_first()[0]]), len(seen)
        elif len(seen):
            state.read = len(seen)

    def _breadth(self, count: int) -> int:
        stencils = count // (self.domain.dim + 1)
        if not stencils or self.domain.budget > T["hurry"] * count:
            return 0
        return min(max(stencils // T.get("wide", 4), 1), 4)

    def _advance(self, state: State, setting: Setting) -> None:
        """Advance the descents whose requests were answered, and drop those that cannot catch up."""
        for descent in state.descents:
            if descent.request and not len(descent.request.unsent):
                descent.advance(setting)
                if descent.model and descent.jacobians and descent.merit <= state.record:
                    state.record, state.idle = descent.merit, descent.idle
        seen = setting.seen
        record = seen.value[state.best] if (seen.excess[state.best] <= 0).all() else np.inf
        going = sorted((d for d in state.descents if d.request), key=lambda d: d.merit)
        state.descents = [
            d
            for d in going
            if not (d.jacobians > T["age"] and d.merit > record * np.exp(T["hor"] * d.pace + 1e-4))
            and not (d.is_slow and d is not going[0])
        ]

    def _starts(self, state: State, setting: Setting, rng: np.random.Generator) -> Floats:
        """Return the candidates of a new descent: the best point so far, variants of it, or new points."""
        state.started += 1
        best, curved = setting.seen.u[state.best], ~setting.linear
        count = T["k"] if setting.linear.any() else T.get("k0", 1) * self.domain.dim
        if setting.breadth:
            count = 1
        if state.started == 1:
            others = self._axes.sample(T.get("k1", 3) if setting.linear.any() and curved.any() else 0, rng)
            return np.vstack([best, others])
        if (
            state.idle is not None
            and (idle := state.idle & curved).any()
            and rng.random() < T.get("rev", 0.6)
        ):
            return np.where(idle, self._axes.sample(T.get("kr", 2) * count, rng), best)
        if curved.any() and rng.random() < T["hop"]:
            return self._axes.vary(best, curved, count, rng)
        return self._axes.sample(count, rng)

    def _close(self, state: State, seen: Observations, batch: "_Batch") -> bool:
        """Spend the last calls on central differences at the best point, which give its covariance."""
        along = np.flatnonzero(self._axes.continuous)
        left = self.domain.budget - len(seen)
        if left - batch.room >= 2 * len(along) or self.domain.budget < 10 * len(along):
            state.closing = None
            return False
        if state.closing is None:
            u = seen.u[state.best]
            lengths = state.structure.difference ** (2 / 3) * np.maximum(self._axes.scale(u), 1e-5)
            sides = [self._axes.neighbours(u, along, side * lengths) for side in (1, -1)]
            state.closing = Request(np.vstack([sides[0], sides[1][(sides[0] != sides[1]).any(axis=1)]]))
        batch.serve(state.closing)
        return True


class _Batch:
    """The points of one batch, and the rows at which their answers will stand."""

    def __init__(self, first_row: int, count: int) -> None:
        self._row, self.room = first_row, count
        self._parts: list[Floats] = []

    def serve(self, request: Request | None) -> None:
        if request and self.room:
            self._parts.append(points := request.unsent[: self.room])
            request.rows.extend(range(self._row, self._row + len(points)))
            self._row, self.room = self._row + len(points), self.room - len(points)

    def filled(self, spare: Floats) -> Floats:
        return np.vstack([*self._parts, spare])
