"""Sequential quadratic programming on the real axes of one point, a batch at a time.

Differences are taken at the scale of the last step, so they pass over ripples and rounded output at first.
"""

from dataclasses import dataclass

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.optimizers.local.sequential_quadratic import damped_update, quadratic_step
from mrqpso.proposers.observations import Observations
from mrqpso.storable import storable

_LENGTHS = np.array([[1, 0.45, 0.12, 2.2], [3e-2, 8e-3, 2e-3, 3e-4]])
_WIDEST, _FINEST = 0.02, 1e-8  # differences, as shares of the cube
_MOST_INFEASIBLE_STEPS = 12


@storable("mixed.Polish")
@dataclass
class Polish:
    row: int  # the present point
    axes: Ints
    rival: float  # the search gives up when it sees no way to get below this value
    reach: Floats  # the size of the next differences on each axis
    tries: int = -1  # the row of `_LENGTHS` that is being tried, or -1 while differences are taken
    failures: int = 0
    steps: int = 0
    basis: Floats | None = None  # the inverse Hessian is basis.T @ basis
    slopes: Floats | None = None  # (axes, 1 + limits)
    step: Floats | None = None  # in units of the basis
    multipliers: Floats | None = None
    weights: Floats | None = None  # of each limit in the merit function


def start(seen: Observations, row: int, axes: Ints, rival: float) -> tuple[Polish, Floats]:
    """Return the state, and the values of `axes` at which to evaluate first."""
    state = Polish(row, axes, rival, np.full(len(axes), _WIDEST / 2))
    return state, _stencil(state, seen)


def advance(state: Polish, seen: Observations, rows: Ints) -> Floats | None:
    """Take the rows of the last request, and return the next one, or None at the end."""
    with np.errstate(all="ignore"):
        return _choose_step(state, seen, rows) if state.tries < 0 else _take_step(state, seen, rows)


def _readings(seen: Observations, rows: Ints | list[int]) -> Floats:
    return np.column_stack([seen.value[rows], seen.excess[rows]])


def _stencil(state: Polish, seen: Observations) -> Floats:
    """Return two points along each axis, both on the inner side where a wall is near."""
    x, h = seen.u[state.row, state.axes], state.reach
    state.tries = -1
    ahead, behind = np.where(x + h > 1, -2 * h, h), np.where(x - h < 0, 2 * h, -h)
    return x + np.vstack([np.diag(ahead), np.diag(behind)])


def _differences(state: Polish, seen: Observations, rows: Ints) -> tuple[Floats, Floats]:
    """Return the slopes of the value and of each limit, and the value's curvature along each axis."""
    n = len(state.axes)
    moves = (seen.u[rows] - seen.u[state.row])[:, state.axes]
    changes = _readings(seen, rows) - _readings(seen, [state.row])
    a, b = moves[:n].diagonal()[:, None], moves[n:].diagonal()[:, None]
    if np.abs(moves * (1 - np.vstack([np.eye(n)] * 2))).max() > 1e-3 * state.reach.min():
        usable = np.isfinite(changes).all(axis=1)  # the points were moved, as onto an equality
        slopes = np.linalg.lstsq(moves[usable] / state.reach, changes[usable], rcond=0.05)[0]
        return slopes / state.reach[:, None], np.zeros(n)
    ahead, behind = changes[:n] / a, changes[n:] / b
    slopes = (ahead * b - behind * a) / (b - a)
    # Beside a failure one side must do, and only if it leads away from there.
    for one, side in ((ahead, a), (behind, b)):
        one[:, 0] = np.where(one[:, 0] * side[:, 0] > 0, 0, one[:, 0])
        slopes = np.where(np.isfinite(slopes), slopes, one)
    curvature = 2 * (changes[:n, :1] / a - changes[n:, :1] / b) / (a - b)
    return np.where(np.isfinite(slopes), slopes, 0), np.where(np.isfinite(curvature), curvature, 0)[:, 0]


def _choose_step(state: Polish, seen: Observations, rows: Ints) -> Floats | None:
    x, here = seen.u[state.row, state.axes], _readings(seen, [state.row])[0]
    slopes, curvature = _differences(state, seen, rows)
    if not np.isfinite(here).all() or not 1e-100 < np.abs(slopes).max() < 1e100:
        return None
    if state.basis is None or state.slopes is None or state.step is None or state.multipliers is None:
        steepness = np.abs(slopes[:, 0]) + 1e-3 * np.abs(slopes[:, 0]).max() + 1e-100
        state.basis = np.diag(np.where(curvature > steepness, curvature, 4 * steepness) ** -0.5)
    else:
        damped_update(
            state.basis, state.step, state.basis @ (slopes - state.slopes) @ np.r_[1, state.multipliers]
        )
    if (solved := quadratic_step(state.basis, slopes, here[1:], x)) is None:
        return None
    state.slopes, (state.step, state.multipliers) = slopes, solved
    least = 1.5 * state.multipliers
    state.weights = least if state.weights is None else np.maximum(least, (state.weights + least) / 2)
    move = state.step @ state.basis
    change, feasible = float(move @ slopes[:, 0]), (here[1:] <= 0).all()
    if not 1e-14 < np.abs(move).max() < np.inf or (feasible and -change <= 1e-15 * abs(here[0])):
        return None
    if here[0] + min(3 * change, change / 2) > state.rival:
        return None
    state.tries = 0
    return x + _LENGTHS[0, :, None] * move


def _take_step(state: Polish, seen: Observations, rows: Ints) -> Floats | None:
    assert state.step is not None and state.basis is not None
    x, read = seen.u[state.row, state.axes], _readings(seen, np.r_[state.row, rows])
    merit = read[:, 0] + (np.maximum(read[:, 1:], 0) * state.weights).sum(axis=1)
    gains = np.nan_to_num(merit[0] - merit[1:], nan=-np.inf)
    taken = int(gains.argmax())
    # The full step is taken even at a cost within rounding, since it is the one that ends feasible.
    lands = (read[0, 1:] > 0).any() and (read[1, 1:] <= 0).all() and gains[0] > -1e-9 * abs(merit[0])
    if lands or gains[taken] > 0:
        taken = 0 if lands else taken
        state.row, state.step = int(rows[taken]), state.step * _LENGTHS[state.tries, taken]
        state.failures = state.failures + 1 if gains[taken] <= 1e-13 * abs(merit[0]) else 0
        moved = np.abs(seen.u[state.row, state.axes] - x)
        state.reach = np.clip(0.1 * (moved + 0.1 * moved.max()), _FINEST, _WIDEST)
    elif state.tries == 0:
        state.tries = 1
        return x + _LENGTHS[1, :, None] * (state.step @ state.basis)
    else:
        state.failures, state.step = state.failures + 1, None
        state.reach = np.maximum(state.reach / 30, _FINEST)
    state.steps += 1
    lost = state.steps > _MOST_INFEASIBLE_STEPS and read[1:, 1:].max(axis=1, initial=0).min() > 1e-6
    return None if state.failures >= 2 or lost else _stencil(state, seen)
