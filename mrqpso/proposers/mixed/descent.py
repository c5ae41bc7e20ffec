"""A local search from one point, in neighbourhoods that widen whenever the narrower ones bring nothing.

It changes single discrete axes, polishes the real axes, changes pairs of axes, and at last polishes the real
axes of each discrete neighbour, since a new integer or choice often pays only once they have followed.
"""

from dataclasses import dataclass, field

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.domain import Domain
from mrqpso.proposers.mixed import polish
from mrqpso.proposers.mixed.points import best_of, improves, ladder, next_values
from mrqpso.proposers.observations import Observations
from mrqpso.storable import storable

_MOST_MOVES = 1024
_MOST_POLISHED_AXES = 40
_GAIN = 1e-9  # a smaller share of the value is no reason to search the neighbourhoods again
_STAGES = ("near", "polish", "far", "pairs", "hop")


def _no_rows() -> Ints:
    return np.zeros(0, np.int64)


@storable("mixed.Descent")
@dataclass
class Descent:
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
    polishing: polish.Polish | None = None

    @property
    def waiting(self) -> int:
        return len(self.values) - len(self.rows)


def requested(state: Descent, seen: Observations, most: int) -> Floats:
    """Return the next points of the request."""
    part = slice(len(state.rows), len(state.rows) + most)
    u = np.tile(seen.u[state.base], (len(state.values[part]), 1))
    np.put_along_axis(u, state.axes[part], state.values[part], axis=1)
    return u


def advance(
    domain: Domain, state: Descent, seen: Observations, leader: int, rng: np.random.Generator
) -> bool:
    """Take the outcome of the whole request and make the next one. Return False if there is none."""
    state.best = best_of(seen, state.best, state.rows)
    if state.polishing and (values := polish.advance(state.polishing, seen, state.rows)) is not None:
        return _request(state, state.polishing.row, state.polishing.axes, values)
    state.polishing = None
    if state.stage == "near":
        state.neighbours = state.rows[seen.take(state.rows).best_first()]
    if state.stage in ("near", "far") and _combine(state, seen):
        state.stage = "combine"
        return True
    if state.stage and improves(seen, state.best, state.began, _GAIN):
        # After a polish only the discrete axes can have more to give.
        polished = state.stage in ("polish", "hop") and (domain.levels == 0).sum() <= _MOST_POLISHED_AXES
        state.due = [stage for stage in _STAGES if not (polished and stage == "polish")]
    while state.due:
        state.stage, state.began = state.due.pop(0), state.best
        wide = state.stage not in ("near", "polish")
        if wide and not state.thorough and improves(seen, leader, state.best):
            return False
        if _begin(domain, state, seen, leader, rng):
            return True
    return False


def _begin(domain: Domain, state: Descent, seen: Observations, leader: int, rng: np.random.Generator) -> bool:
    if state.stage in ("near", "far"):
        axes, values = _single_moves(domain, seen.u[state.best], rng, far=state.stage == "far")
        return _request(state, state.best, axes[:, None], values[:, None])
    if state.stage == "pairs":
        return _pairs(state, seen, rng)
    reals, row = np.flatnonzero(domain.levels == 0), state.best
    if state.stage == "hop":
        if not len(reals) or not len(
            neighbours := state.neighbours[np.isfinite(seen.value[state.neighbours])]
        ):
            return False
        row, state.neighbours, state.due = int(neighbours[0]), neighbours[1:], ["hop"]
    if not len(reals):
        return False
    rival = state.best if state.stage == "hop" else -1
    bar = float(seen.value[rival]) if rival >= 0 and (seen.excess[rival] <= 0).all() else np.inf
    axes = np.sort(rng.permutation(reals)[:_MOST_POLISHED_AXES])
    state.polishing, values = polish.start(seen, row, axes, bar)
    return _request(state, row, axes, values)


def _request(state: Descent, base: int, axes: Ints, values: Floats) -> bool:
    state.base, state.axes, state.values = base, np.broadcast_to(axes, values.shape).copy(), values
    state.rows = _no_rows()
    return len(values) > 0


def _single_moves(domain: Domain, u: Floats, rng: np.random.Generator, *, far: bool) -> tuple[Ints, Floats]:
    """Return axes and new values: each other choice and next integer, or values over each whole axis."""
    rungs = ladder(domain, u).reshape(-1, domain.dim) if far else next_values(domain, u)
    effort = int(np.clip(domain.budget // (12 * domain.dim), 2, 64))
    moves = []
    for axis in rng.permutation(domain.dim)[:_MOST_MOVES].tolist():
        levels = int(domain.levels[axis])
        if domain.unordered[axis]:
            values = (rng.permutation(0 if far else levels)[: 8 * effort] + 0.5) / levels
        elif not far:
            values = rungs[:, axis] if levels else np.zeros(0)
        elif 0 < levels <= effort:
            values = (np.arange(levels) + 0.5) / levels
        else:
            values = (np.arange(effort) + rng.random()) / effort
            values = np.r_[values, rng.permutation(np.unique(rungs[:, axis]))[:effort]] if levels else values
        moves += [(axis, value) for value in values.tolist() if value != u[axis]]
    axes, values = np.array(moves[:_MOST_MOVES]).reshape(-1, 2).T
    return axes.astype(np.int64), values


def _combine(state: Descent, seen: Observations) -> bool:
    """Request the best two, three, four, six, … of the single moves that were gains, made together."""
    order = seen.take(np.r_[state.base, state.rows]).best_first()
    gains = order[: int(np.flatnonzero(order == 0)[0])] - 1
    gains = gains[np.sort(np.unique(state.axes[gains, 0], return_index=True)[1])]
    if len(gains) < 2:
        return False
    axes = state.axes[gains, 0]
    counts = np.unique(np.rint(np.geomspace(2, len(gains), 1 + int(2 * np.log2(len(gains))))))
    values = np.where(
        np.arange(len(gains)) < counts[:, None], state.values[gains, 0], seen.u[state.base, axes]
    )
    return _request(state, state.base, axes, values)


def _pairs(state: Descent, seen: Observations, rng: np.random.Generator) -> bool:
    """Request the pairs of near moves that would be best if their effects added up."""
    near, u = seen.take(rng.permutation(state.neighbours)[:200]), seen.u[state.best]
    axes = np.abs(near.u - u).argmax(axis=1)
    i, j = np.nonzero(axes[:, None] < axes)
    with np.errstate(all="ignore"):
        value = near.value[i] + near.value[j] - seen.value[state.best]
        excess = near.excess[i] + near.excess[j] - seen.excess[state.best]
    chosen = Observations(excess[:, :0], value, excess, np.zeros(len(value), bool)).best_first()[
        : 2 * len(near)
    ]
    moves = np.column_stack([i[chosen], j[chosen]])
    return _request(state, state.best, axes[moves], near.u[moves, axes[moves]])
