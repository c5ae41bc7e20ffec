"""BFGS on conjugate directions, from central differences along those same directions.

After Coope, "A Conjugate Direction Implementation of the BFGS Algorithm with Automatic Scaling" (1989).
Differences are taken at the scale of the last step, so they stay accurate in a narrow valley and pass over
ripples at first.
"""

from math import sqrt

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.optimizers.local.probing import UNUSABLE, affords_a_step, along_axes, dot, line_search, scores
from mrqpso.optimizers.search import Search

_STENCIL = 0.4  # of the last step
_OFF_WALL, _TINY_STEP = 1e-6, 1e-30  # shares of the box
_FAILURES_ALLOWED = 3


def quasi_newton(search: Search, radius: float, rival: float = np.inf) -> bool:
    """Descend, first looking `radius` of the box away. Return whether it came to rest within the budget.

    It gives up early when its gains are tiny beside its distance from the score `rival`.
    """
    lower, upper = search.lower[0], search.upper[0]
    x, f = search.best_x[0].copy(), float(search.best_f[0])
    # Each row is a direction. Once measured, it is scaled so that the curvature along it is 1.
    # Differences are taken `stencil` times each row away. Axes that are `held` at a wall have no direction.
    basis, stencil = np.diag((upper - lower) * radius), 1.0
    last: tuple[Floats, Floats] | None = None  # the step and the slopes before it, in units of the basis
    held, failures, history = np.zeros(len(x), bool), 0, [f]
    while f < UNUSABLE and failures < _FAILURES_ALLOWED and not _too_slow(history, rival, len(x)):
        if not affords_a_step(search):
            return False
        if (at_wall := (x <= lower) | (x >= upper)).any():
            distance = (upper - lower) * _OFF_WALL
            x, f = _leave_walls(search, x, f, np.flatnonzero(at_wall), distance)
            at_wall = (x <= lower) | (x >= upper)
            for axis in np.flatnonzero(at_wall & ~held).tolist():
                basis = _without_axis(basis, axis)
            basis = np.vstack([basis, np.diag(distance / (2 * stencil))[held & ~at_wall]])
            last = last if np.array_equal(held, at_wall) else None
        held = at_wall
        if not len(basis):
            break
        slopes, scale = _measure(search, x, f, basis, stencil)
        basis *= scale[:, None]
        slopes *= scale
        if last:
            update_basis(basis, slopes, last[0] / scale, slopes - last[1] * scale)
        step = -np.einsum("i,ij->j", slopes, basis)
        if not _TINY_STEP < np.abs(step / (upper - lower)).max() < np.inf:
            break
        moved, moved_f = line_search(search, x, f, step)
        taken = -slopes * (dot(moved - x, step) / dot(step, step))
        straight = ((moved > lower) & (moved < upper) | held).all()
        last, gain = (taken, slopes) if straight else None, f - float(search.best_f[0])
        if moved_f == f or search.best_f[0] < moved_f - 0.5 * gain:  # the model is wrong at this scale
            moved, moved_f, last = search.best_x[0].copy(), float(search.best_f[0]), None
            stencil = min(stencil, sqrt(dot(slopes, slopes))) * 0.2
        else:
            stencil = _STENCIL * sqrt(min(dot(taken, taken), 2 * gain))
        failures = failures + 1 if gain <= 4e-16 * abs(f) else 0
        x, f = moved, moved_f
        history.append(f)
        stencil = max(stencil, sqrt(2e-12 * abs(f)), 1e-150)
    return not search.finished


def _too_slow(history: list[float], rival: float, dim: int) -> bool:
    """Tell whether the last few steps gained next to nothing, or too little ever to catch `rival`."""
    window = 3 + dim // 2
    if len(history) <= window:
        return False
    gain = history[-window - 1] - history[-1]
    return gain <= max(1e-3 * (history[-1] - rival), 1e-14 * abs(history[-1]))


def _leave_walls(search: Search, x: Floats, f: float, axes: Ints, distance: Floats) -> tuple[Floats, float]:
    """Step inwards along those of `axes` on which that is better, if there are any."""
    inwards = (x + np.where(x <= search.lower[0], distance, -distance))[axes]
    values = along_axes(search, x, axes, inwards)
    if not (better := values < f).any():
        return x, f
    moved = x.copy()
    moved[axes[better]] = inwards[better]
    return moved, float(values.min() if better.sum() == 1 else scores(search, moved[None])[0])


def _measure(search: Search, x: Floats, f: float, basis: Floats, stencil: float) -> tuple[Floats, Floats]:
    """Return the slope along each direction, and the factor that would bring its curvature to 1."""
    room = np.minimum(x - search.lower[0], search.upper[0] - x)
    h = np.minimum(stencil, 1 / np.fmax(np.abs(basis) / room, 0).max(axis=1))
    offsets = basis * h[:, None]
    ahead, behind = scores(search, np.concatenate([x + offsets, x - offsets])).reshape(2, -1) - f
    # Beside a failure or a constraint one side must do, and a direction that leads there is not taken.
    ahead, behind = (
        np.where(one < UNUSABLE, one, np.where(other < 0, -other, np.where(other < UNUSABLE, other, 0)))
        for one, other in ((ahead, behind), (behind, ahead))
    )
    slopes, bend = (ahead - behind) / (2 * h), ahead + behind
    # Where it is straight or concave, the step is to be a few times the stencil.
    curvature = np.where(bend > 1e-14 * abs(f), bend, np.abs(ahead - behind) / 8) / h**2
    scale = np.where(curvature > 0, curvature**-0.5, 1.0)
    return np.where(np.isfinite(slopes), slopes, 0), np.where(np.isfinite(scale) & (scale > 0), scale, 1.0)


def update_basis(basis: Floats, slopes: Floats, step: Floats, change: Floats) -> None:
    """Make the BFGS update in place, where the inverse Hessian is basisᵀ·basis.

    The `step` s and the gradient's `change` y are in units of the basis, and `slopes` follows the new basis.
    """
    agreement, length = dot(step, change), dot(step, step)
    if agreement > 1e-8 * length > 0:
        mix = step / np.sqrt(agreement) / np.sqrt(length) - change / agreement
        basis += mix[:, None] * np.einsum("i,ij->j", step, basis)
        slopes += mix * dot(step, slopes)


def _without_axis(basis: Floats, axis: int) -> Floats:
    """Reflect the directions so that only the first moves along `axis`, and drop that one."""
    normal = basis[:, axis] / np.abs(basis[:, axis]).max()
    normal[0] += np.copysign(sqrt(dot(normal, normal)), normal[0])
    reflected = basis - normal[:, None] * (2 / dot(normal, normal) * np.einsum("i,ij->j", normal, basis))
    reflected[:, axis] = 0
    return reflected[1:]
