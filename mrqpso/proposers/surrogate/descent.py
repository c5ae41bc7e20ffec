"""Sequential quadratic programming on a model, within the box and a given distance."""

import numpy as np

from mrqpso.arrays import Floats, Mask
from mrqpso.optimizers.local.sequential_quadratic import least_distance
from mrqpso.proposers.numerics import SMALL, TINY
from mrqpso.proposers.surrogate.model import LocalModel

_LENGTHS, _SHARES_MENDED = np.array([1, 0.6, 0.3, 0.1, 0.02, 0]), (1, 0.3, 0)  # tried in turn
_STRIDES, _ARRIVED, _LEAST_REACH = 1.5, 1e-3, 1e-6  # a step may cover 1/_STRIDES of the way that is left
_SHORT, _LONG, _DAMPED, _APPROACH = 0.7, 1.1, 1.05, 0.8  # a step's lengths, as shares of its reach
_MENDED, _LEAST_MEND, _MOST_BREACH, _MOST_MULTIPLIER = 0.9, 1e-6, 0.01, 1e6  # for steps among limits
_NEWTON_STEPS, _DAMPING_PASSES, _DAMPING_STEPS, _ACTIVE_SET_STEPS = 3, 4, 10, 8
_ROUNDING, _TOLERANCE, _LEAST_CURVATURE, _RIDGE = 1e-14, 1e-9, 1e-12, 1e-13


class ModelWalk:
    """Walks downhill from the model's centre. `curvature` is the damped Hessian of its latest step."""

    def __init__(self, model: LocalModel) -> None:
        self.model, dim = model, len(model.centre)
        self.z, self.lower, self.upper = np.zeros(dim), np.zeros(dim), np.ones(dim)
        self.multipliers = np.zeros(model.excess(self.z[None]).shape[1])
        self.curvature = np.ones(dim), np.eye(dim)

    def walk(self, length: float, steps: int = 2) -> None:
        """Go at most `length` further."""
        left = length / self.model.scale
        for step in range(steps):
            left -= self._step(left / min(steps - step, _STRIDES))
            if left <= _ARRIVED * length / self.model.scale:
                break

    def point(self, caution: float) -> Floats:
        """Return where the walk stands, moved inside the limits by `caution` times their likely errors."""
        z = self._inside(self.z, float(np.linalg.norm(self.z)) + _LEAST_REACH, caution)
        return np.clip(self.model.centre + z @ self.model.basis, self.lower, self.upper)

    def hold(self, axes: Mask, point: Floats) -> None:
        """Move to `point`, and stay there along some axes."""
        self.z = np.linalg.solve(self.model.basis.T, point - self.model.centre)
        self.lower, self.upper = np.where(axes, point, 0), np.where(axes, point, 1)

    def _linearized(self, z: Floats) -> tuple[list[Floats], Floats, Floats]:
        """Return each model's slopes, and the normals and room of all the limits and then the walls."""
        model, here = self.model, self.model.centre + z @ self.model.basis
        slopes = [limits.kriging.gradients(z) for limits in model.limits]
        room = np.concatenate([-model.excess(z[None])[0], self.upper - here, here - self.lower])
        return slopes, np.vstack([*slopes, model.basis.T, -model.basis.T]), room

    def _inside(self, z: Floats, reach: float, caution: float = 0) -> Floats:
        """Return `z` after Newton's steps onto the limits that it breaks, of at most `reach` in all."""
        model, margins = self.model, None
        for _ in range(_NEWTON_STEPS if model.limits else 0):
            slopes, normals, room = self._linearized(z)
            if margins is None:
                rounding = _ROUNDING / float(np.linalg.norm(model.basis, axis=1).min())
                pairs = zip(model.limits, slopes, strict=True)
                margins = np.concatenate([limits.margins(z, s, caution, rounding) for limits, s in pairs])
            room[: len(margins)] -= margins
            step = _project(np.zeros(len(z)), normals, room)[0]
            length = float(np.linalg.norm(step))
            z, reach = z + step * min(1, reach / (length + TINY)), reach - length
            if reach <= 0 or length < _TOLERANCE * reach:
                break
        return z

    def _step(self, reach: float) -> float:
        model, z = self.model, self.z
        gradient, hessian = model.objective.gradients(z)[0], model.objective.hessian(z, np.ones(1))
        slopes, normals, room = self._linearized(z)
        mixes = np.split(self.multipliers, np.cumsum([len(s) for s in slopes], dtype=int))
        for limits, mix in zip(model.limits, mixes, strict=False):
            if mix.any():
                hessian += limits.kriging.hessian(z, mix)
        if not (np.isfinite(hessian).all() and np.isfinite(room).all()):
            return 0
        values, vectors = np.linalg.eigh(hessian)
        values = np.abs(values) + _LEAST_CURVATURE * np.abs(values).max() + SMALL
        normals = normals @ vectors
        # A limit that lies out of reach is only approached.
        room = np.maximum(room, -_APPROACH * reach * np.linalg.norm(normals, axis=1))
        gradient = pull = gradient @ vectors
        for _ in range(_DAMPING_PASSES):  # limits that bind take up some gradient, which changes the damping
            damped = values + _damping(values, pull, reach)
            root = damped**-0.5
            step, multipliers = _project(-gradient * root, normals * root, room)
            step *= root
            if not multipliers.any() or _SHORT * reach < np.linalg.norm(step) < _LONG * reach:
                break
            pull = step * damped
        self.curvature = damped, vectors
        self.multipliers = np.minimum(multipliers[: len(self.multipliers)], _MOST_MULTIPLIER)
        step = vectors @ step * min(1, _LONG * reach / (float(np.linalg.norm(step)) + TINY))
        trials = z + _LENGTHS[:, None] * step
        if model.limits:
            trials = self._first_that_gains(trials, reach)
        self.z = trials[model.objective(trials)[:, 0].argmin()]
        return float(np.linalg.norm(self.z - z))

    def _first_that_gains(self, trials: Floats, reach: float) -> Floats:
        """Return one row: the longest step that, moved back onto the limits, is better than none."""
        for trial in trials[:-1:2]:
            pair = np.array([self._inside(trial, reach / 2), self.z])
            broken = np.maximum(self.model.excess(pair), 0)
            merit = self.model.objective(pair)[:, 0] + broken @ (2 * self.multipliers)
            mends = broken[0].sum() < _MENDED * broken[1].sum() - _LEAST_MEND
            if mends or (merit[0] < merit[1] and broken[0].sum() < broken[1].sum() + _MOST_BREACH):
                return pair[:1]
        return trials[-1:]


def _damping(values: Floats, gradient: Floats, reach: float) -> float:
    """Return what to add to a diagonal Hessian for a step within `reach` (Moré and Sorensen, 1983)."""
    damping = max(0.0, float((np.abs(gradient) / reach - values).max()))
    for _ in range(_DAMPING_STEPS):
        squares = (gradient / (values + damping)) ** 2
        if (length := float(squares.sum()) ** 0.5) < _DAMPED * reach:
            break
        damping += (length / reach - 1) * length**2 / float((squares / (values + damping)).sum())
    return damping


def _project(aim: Floats, normals: Floats, room: Floats) -> tuple[Floats, Floats]:
    """Return the point nearest to `aim` with normals @ point ≤ room, and the multipliers.

    Where the limits contradict each other, the point mends only a share of each violation.
    """
    if not (normals @ aim > room).any():
        return aim, np.zeros(len(room))
    norms = np.linalg.norm(normals, axis=1)
    norms[norms < SMALL] = np.inf  # no step can change such a limit
    normals, room = normals / norms[:, None], room / norms
    pushes = _active_set(normals, normals @ aim - room)
    for share in _SHARES_MENDED:
        if pushes is None:
            pushes = least_distance(normals.T, normals @ aim - np.maximum(room, share * room))
    return (0 * aim, 0 * room) if pushes is None else (aim - pushes @ normals, pushes / norms)


def _active_set(normals: Floats, over: Floats) -> Floats | None:
    """Return the multipliers of a projection if a few primal-dual steps find them, as they mostly do."""
    active, tolerance = over > 0, _TOLERANCE * over.max()
    for _ in range(_ACTIVE_SET_STEPS):
        rows, pushes = normals[active], np.zeros(len(over))
        pushes[active] = np.linalg.solve(rows @ rows.T + _RIDGE * np.eye(len(rows)), over[active])
        gaps = over - normals @ (pushes @ normals)
        if pushes.min() >= 0 and gaps.max() <= tolerance:
            return pushes
        active = (pushes > 0) | (~active & (gaps > tolerance))
    return None
