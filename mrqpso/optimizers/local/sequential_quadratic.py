"""Sequential quadratic programming from central differences, which lands on constraints exactly.

As in Kraft, "A Software Package for Sequential Quadratic Programming" (1988): damped BFGS, an L1 merit
function, and each step as a least-distance problem (Lawson and Hanson, 1974). Merit only steers the steps:
points still rank by the feasibility rules.
"""

from collections.abc import Callable

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.optimizers.local.probing import affords_a_step, calls_left, dot
from mrqpso.optimizers.local.quasi_newton import update_basis
from mrqpso.optimizers.search import Search

# From rows of points to their scores, and to rows of the value to minimise and then each limit's excess.
Measure = Callable[[Floats], tuple[Floats, Floats]]

MOST_DIM = 80  # above it LAPACK may use threads, and so give other bits on another runner
_DIFFERENCE, _CLEARANCE = 1e-6, 1e-13  # shares of the box
_LENGTHS = np.array([[1, 0.5, 0.2, 0.06], [2e-2, 4e-3, 5e-4, 3e-5]])


def sequential_quadratic(search: Search, measure: Measure) -> bool:
    """Descend from a point that need not be feasible. Return whether it came to rest within the budget."""
    lower, upper, dim = search.lower[0], search.upper[0], search.dim
    width, x = upper - lower, search.best_x[0].copy()
    basis, weights, last, failures = None, np.zeros(1), None, 0
    while failures < 2:
        if not affords_a_step(search):
            return False
        steps = np.diag(_DIFFERENCE * width)
        rows = np.vstack([x + steps, x - steps, x])
        if (read := _read(search, measure, rows)) is None or not np.isfinite(read).all():
            return False
        spans = np.diag(rows[:dim] - rows[dim:-1]) / width
        slopes, here = (read[:dim] - read[dim:-1]) / spans[:, None], read[-1]
        if basis is None or last is None:
            basis = np.eye(dim) * (0.2 / (np.abs(slopes[:, 0]).max() + 1e-30)) ** 0.5
        else:
            damped_update(basis, last[0], np.einsum("ij,jk,k->i", basis, slopes - last[1], last[2]))
        if (solved := quadratic_step(basis, slopes, here[1:], (x - lower) / width)) is None:
            return False
        step, multipliers = solved
        weights = np.maximum(1.5 * multipliers, (weights + 1.5 * multipliers) / 2)
        move, last = np.einsum("i,ij->j", step, basis), None
        failures += 1
        for lengths in _LENGTHS if np.abs(move).max() > 1e-13 else ():
            rows = x + lengths[:, None] * (move * width)
            if (read := _read(search, measure, rows)) is None or read.shape[1] != len(here):
                return False
            gains = np.nan_to_num(_merit(here[None], weights) - _merit(read, weights), nan=-np.inf)
            # The full step is taken even at a cost within rounding, since it is the one that ends feasible.
            taken = 0 if gains[0] > -1e-9 * abs(here[0]) else int(gains.argmax())
            if taken == 0 or gains[taken] > 0:
                x, last = rows[taken], (step * lengths[taken], slopes, np.append(1, multipliers))
                failures *= bool(gains[taken] <= 1e-13 * abs(here[0]))
                break
    return True


def _read(search: Search, measure: Measure, rows: Floats) -> Floats | None:
    """Clip the rows in place and measure them, or return None if the search ends with that."""
    search.clip(rows[:, None])
    rows = rows[: calls_left(search)]
    f, read = measure(rows)
    search.record(rows[:, None], f[:, None])
    return None if search.finished else read


def _merit(read: Floats, weights: Floats) -> Floats:
    return read[:, 0] + (np.maximum(read[:, 1:], 0) * weights).sum(axis=1)


def damped_update(basis: Floats, step: Floats, change: Floats) -> None:
    """Make the BFGS update with Powell's damping, which keeps the curvature positive."""
    length, agreement = dot(step, step), dot(step, change)
    if agreement < 0.2 * length:
        change = step + (change - step) * (0.8 * length / (length - agreement))
    update_basis(basis, np.zeros(len(step)), step, change)


def quadratic_step(
    basis: Floats, slopes: Floats, excess: Floats, unit: Floats
) -> tuple[Floats, Floats] | None:
    """Return the step in units of the basis and each limit's multiplier, or None if no step helps."""
    along = np.einsum("ij,jk->ik", basis, slopes)
    normals = np.hstack([along[:, 1:], basis, -basis])
    norms = np.sqrt(np.einsum("ik,ik->k", normals, normals))
    norms[norms == 0] = np.inf  # no step can change such a limit
    excess = excess + _CLEARANCE * np.abs(slopes[:, 1:]).max(axis=0, initial=0)
    for share in (1, 0.3, 0.03):  # of each violation to mend, where the linear limits contradict each other
        room = np.concatenate([-np.minimum(excess, share * excess.clip(0)), 1 - unit, unit])
        overshoot = (-np.einsum("ik,i->k", normals, along[:, 0]) - room) / norms
        if (u := least_distance(normals / norms, overshoot)) is not None:
            multipliers = u / norms
            return -along[:, 0] - np.einsum("ik,k->i", normals, multipliers), multipliers[: len(excess)]
    return None


def least_distance(normals: Floats, overshoot: Floats) -> Floats | None:
    """Find the u ≥ 0 that makes normals·u the shortest vector to go `overshoot` along every normal."""
    scale = overshoot.max()
    if not np.isfinite(overshoot).all() or not np.isfinite(normals).all():
        return None
    if scale <= 0:
        return np.zeros(len(overshoot))
    matrix = np.vstack([normals, np.maximum(overshoot / scale, -1e6)])
    u = nonnegative_least_squares(matrix, np.eye(len(matrix))[-1])
    slack = 1 - dot(matrix[-1], u)
    return u * (scale / slack) if slack > 1e-10 else None


def nonnegative_least_squares(matrix: Floats, target: Floats) -> Floats:
    """Find the u ≥ 0 that brings matrix·u nearest to `target`, by Lawson and Hanson's active sets."""
    u, used = np.zeros(matrix.shape[1]), np.zeros(matrix.shape[1], bool)
    for _ in range(3 * len(matrix)):
        gradient = np.einsum("ik,i->k", matrix, target - np.einsum("ik,k->i", matrix, u)) * ~used
        if gradient.max() < 1e-14:
            break
        used[gradient.argmax()] = True
        while used.any():
            trial = np.zeros(len(u))
            trial[used] = np.linalg.lstsq(matrix[:, used], target, rcond=None)[0]
            if not len(blocked := np.flatnonzero(used & (trial <= 0))):
                u = trial
                break
            shares = u[blocked] / (u[blocked] - trial[blocked] + 1e-300)
            u += shares.min() * (trial - u)
            u[blocked[shares.argmin()]], used[blocked[shares.argmin()]] = 0, False
    return u
