"""A local search from one point, in neighbourhoods that widen whenever the narrower ones bring nothing.

It changes single discrete axes ("near"), polishes the real axes, tries values all along each axis ("far"),
changes pairs of axes, and at last polishes the real axes of each discrete neighbour ("hop"), since a new
integer or choice often pays only once they have followed.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.mixed.polish import Polish
from mrqpso.proposers.observations import Observations
from mrqpso.proposers.turn import Turn
from mrqpso.storable import storable

GAIN = 1e-9  # a smaller share of the value is no reason to search the neighbourhoods again
_MOST_MOVES, _MOST_PAIRED_MOVES, _MOST_POLISHED_AXES, _LOOK_AHEAD = 1024, 200, 40, 16
_SWEEPS, _MOST_FAR_VALUES, _CHOICES_PER_FAR_VALUE = 12, 64, 8  # the budget must pay for so many "far" stages
_FINEST_RUNG, _OFF_EDGE = 32, 1.01  # a ladder starts at this part of a level, and misses the levels' edges
_STAGES = ("near", "polish", "far", "pairs", "hop")
_no_rows = partial[Ints](np.zeros, 0, np.int64)


@storable("mixed.Descent")
@dataclass
class NeighbourDescent:
    """The request is the point at row `base` with `axes[i]` set to `values[i]`, for each i."""

    best: int
    thorough: bool  # whether it goes on past the polish even if it does not hold the best point of all
    stage: str = ""
    due: list[str] = field(default_factory=lambda: list(_STAGES))
    began: int = -1  # the best row when the stage began
    base: int = -1
    axes: Ints = field(default_factory=_no_rows)
    values: Floats = field(default_factory=lambda: np.zeros(0))
    rows: Ints = field(default_factory=_no_rows)  # of the requested points that have been proposed
    neighbours: Ints = field(default_factory=_no_rows)  # from the last "near" stage, best first
    polishing: Polish | None = None

    @property
    def waiting(self) -> int:
        return len(self.values) - len(self.rows)

    def is_answered(self, turn: Turn) -> bool:
        return not self.waiting and turn.seen.are_told(self.rows)

    def send(self, turn: Turn) -> bool:
        """Add the rest of the request as far as there is room. Return whether all its outcomes are known."""
        while self.waiting and turn.batch.room:
            part = slice(len(self.rows), len(self.rows) + turn.batch.room + _LOOK_AHEAD)
            u = np.tile(turn.seen.u[self.base], (len(self.values[part]), 1))
            np.put_along_axis(u, self.axes[part], self.values[part], axis=1)
            self.rows = np.r_[self.rows, turn.batch.add_unknown(u, "descent")]
        return self.is_answered(turn)

    def advance(self, turn: Turn) -> bool:
        """Take the outcome of the whole request and make the next one. Return False if there is none."""
        seen, self.best = turn.seen, turn.best_of(self.best, self.rows)
        if self.polishing and (values := self.polishing.advance(seen, self.rows)) is not None:
            return self._request(self.polishing.row, self.polishing.axes, values)
        self.polishing = None
        if self.stage == "near":
            self.neighbours = self.rows[seen.take(self.rows).best_first()]
        if self.stage in ("near", "far") and self._combine(seen):
            self.stage = "combine"
            return True
        if self.stage and turn.improves(self.best, self.began, GAIN):
            # After a polish only the discrete axes can have more to give.
            polishes_all = (turn.domain.levels == 0).sum() <= _MOST_POLISHED_AXES
            polished = self.stage in ("polish", "hop") and polishes_all
            self.due = [stage for stage in _STAGES if not (polished and stage == "polish")]
        while self.due:
            self.stage, self.began = self.due.pop(0), self.best
            is_wide = self.stage not in ("near", "polish")
            if is_wide and not self.thorough and turn.improves(seen.best, self.best):
                return False
            if self._begin(turn):
                return True
        return False

    def _begin(self, turn: Turn) -> bool:
        if self.stage in ("near", "far"):
            return self._request(self.best, *_single_moves(turn, turn.seen.u[self.best], self.stage == "far"))
        if self.stage == "pairs":
            return self._pairs(turn)
        seen, reals, row, rival = turn.seen, np.flatnonzero(turn.domain.levels == 0), self.best, np.inf
        if not len(reals):
            return False
        if self.stage == "hop":
            if not len(neighbours := self.neighbours[np.isfinite(seen.value[self.neighbours])]):
                return False
            row, self.neighbours, self.due = int(neighbours[0]), neighbours[1:], ["hop"]
            rival = float(seen.value[self.best]) if (seen.excess[self.best] <= 0).all() else np.inf
        axes = np.sort(turn.rng.permutation(reals)[:_MOST_POLISHED_AXES])
        self.polishing = Polish.starting(row, axes, rival)
        return self._request(row, axes, self.polishing.stencil(seen))

    def _request(self, base: int, axes: Ints, values: Floats) -> bool:
        self.base, self.axes, self.values = base, np.broadcast_to(axes, values.shape).copy(), values
        self.rows = _no_rows()
        return len(values) > 0

    def _combine(self, seen: Observations) -> bool:
        """Request the best two, three, four, six, … of the single moves that were gains, made together."""
        order = seen.take(np.r_[self.base, self.rows]).best_first()
        gains = order[: int(np.flatnonzero(order == 0)[0])] - 1
        gains = gains[np.sort(np.unique(self.axes[gains, 0], return_index=True)[1])]
        if len(gains) < 2:
            return False
        counts = np.unique(np.rint(np.geomspace(2, len(gains), 1 + int(2 * np.log2(len(gains))))))
        axes, made = self.axes[gains, 0], np.arange(len(gains)) < counts[:, None]
        return self._request(self.base, axes, np.where(made, self.values[gains, 0], seen.u[self.base, axes]))

    @np.errstate(all="ignore")
    def _pairs(self, turn: Turn) -> bool:
        """Request the pairs of near moves that would be best if their effects added up."""
        seen, near = turn.seen, turn.seen.take(turn.rng.permutation(self.neighbours)[:_MOST_PAIRED_MOVES])
        axes = np.abs(near.u - seen.u[self.best]).argmax(axis=1)
        i, j = np.nonzero(axes[:, None] < axes)
        pairs = near.take(i)
        pairs.value = pairs.value + near.value[j] - seen.value[self.best]
        pairs.excess = pairs.excess + near.excess[j] - seen.excess[self.best]
        moves = np.column_stack([i, j])[pairs.best_first()[: 2 * len(near)]]
        return self._request(self.best, axes[moves], near.u[moves, axes[moves]])


def _single_moves(turn: Turn, u: Floats, far: bool) -> tuple[Ints, Floats]:
    """Return columns of axes and new values: each other choice and next integer, or values over each axis."""
    domain, rng = turn.domain, turn.rng
    rungs = _ladder(turn, u).reshape(-1, domain.dim) if far else next_values(turn, u)
    effort, moves = int(np.clip(domain.budget // (_SWEEPS * domain.dim), 2, _MOST_FAR_VALUES)), []
    for axis in rng.permutation(domain.dim)[:_MOST_MOVES].tolist():
        levels = int(domain.levels[axis])
        if domain.unordered[axis]:
            values = (rng.permutation(0 if far else levels)[: _CHOICES_PER_FAR_VALUE * effort] + 0.5) / levels
        elif not far:
            values = rungs[:, axis] if levels else np.zeros(0)
        elif 0 < levels <= effort:
            values = (np.arange(levels) + 0.5) / levels
        else:
            values = (np.arange(effort) + rng.random()) / effort
            values = np.r_[values, rng.permutation(np.unique(rungs[:, axis]))[:effort]] if levels else values
        moves += [(axis, value) for value in values.tolist() if value != u[axis]]
    table = np.array(moves[:_MOST_MOVES]).reshape(-1, 2)
    return table[:, :1].astype(np.int64), table[:, 1:]


def _ladder(turn: Turn, u: Floats) -> Floats:
    """Return (2, rungs, dim): each ordered discrete axis moved down and up by doubling distances.

    The first rung that differs from `u` is the next value, even where values are spaced unevenly.
    """
    finest = 1 / (_FINEST_RUNG * np.maximum(turn.domain.levels, 1))
    offsets = finest * _OFF_EDGE * 2.0 ** np.arange(1 - int(np.log2(finest.min())))[:, None]
    return turn.snap(np.vstack([u - offsets, u + offsets])).reshape(2, -1, len(u))


def next_values(turn: Turn, u: Floats) -> Floats:
    """Return (2, dim): the next value down and up on each ordered discrete axis, or its own at an end."""
    rungs = _ladder(turn, u)
    return np.take_along_axis(rungs, (rungs != u).argmax(axis=1)[:, None], axis=1)[:, 0]
