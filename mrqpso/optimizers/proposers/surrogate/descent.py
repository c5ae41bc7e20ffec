"""Sequential quadratic programming on a model, within the box and a given distance."""

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.optimizers.proposers.surrogate.model import Model

_LENGTHS = np.array([1, 0.6, 0.3, 0.1, 0.02, 0])


class Descent:
    """Walks downhill from the model's centre. `curvature` is the damped Hessian of its latest step."""

    def __init__(self, model: Model) -> None:
        self.model, dim = model, len(model.centre)
        self.z, self.lower, self.upper = np.zeros(dim), np.zeros(dim), np.ones(dim)
        self.multipliers = np.zeros(len(model.limit_errors))
        self.curvature = np.ones(dim), np.eye(dim)

    @property
    def point(self) -> Floats:
        return np.clip(self.model.centre + self.z @ self.model.basis, self.lower, self.upper)

    def walk(self, length: float, caution: float, steps: int = 2) -> Floats:
        """Go at most `length` further, keeping `caution` times their errors inside the limits."""
        left = length / self.model.scale
        for step in range(steps):
            left -= self._step(left / min(steps - step, 1.5), caution)
            if left <= 1e-3 * length / self.model.scale:
                break
        return self.point

    def hold(self, axes: Floats, point: Floats) -> None:
        """Move to `point`, and stay there along some axes."""
        self.z = np.linalg.solve(self.model.basis.T, point - self.model.centre)
        self.lower, self.upper = np.where(axes, point, 0), np.where(axes, point, 1)

    def _step(self, reach: float, caution: float) -> float:
        model, z = self.model, self.z
        gradient, hessian = model.objective.gradients(z)[0], model.objective.hessian(z, np.ones(1))
        slopes, start = [], 0
        for limits in model.limits:
            slopes.append(limits.gradients(z))
            if (mix := self.multipliers[start : (start := start + len(slopes[-1]))]).any():
                hessian += limits.hessian(z, mix)
        if not np.isfinite(hessian).all():
            return 0
        values, vectors = np.linalg.eigh(hessian)
        values = np.abs(values) + 1e-12 * np.abs(values).max() + 1e-100
        margin = caution * model.limit_errors * min(1, float(np.linalg.norm(z)) + reach) + 1e-12
        here = model.centre + z @ model.basis
        normals = np.vstack([*slopes, model.basis.T, -model.basis.T]) @ vectors
        room = np.concatenate([-model.excess(z[None])[0] - margin, self.upper - here, here - self.lower])
        gradient = pull = gradient @ vectors
        for _ in range(3):  # the limits that bind take up some of the gradient, which changes the damping
            damped = values + _damping(values, pull, reach)
            root = damped**-0.5
            step, multipliers = _project(-gradient * root, normals * root, room)
            step *= root
            if not multipliers.any() or 0.7 * reach < np.linalg.norm(step) < 1.1 * reach:
                break
            pull = step * damped
        self.curvature, self.multipliers = (damped, vectors), np.minimum(multipliers[: len(margin)], 1e6)
        step = vectors @ step * min(1, 1.1 * reach / (float(np.linalg.norm(step)) + 1e-300))
        trials = z + _LENGTHS[:, None] * step
        merit = model.objective(trials)[:, 0]
        if model.limits:
            # The full step is nearly always taken, since the next one mends what it violates.
            merit += np.maximum(model.excess(trials) + margin, 0) @ (1.2 * self.multipliers)
        taken = int(merit.argmin())
        self.z = trials[taken]
        return float(_LENGTHS[taken] * np.linalg.norm(step))


def _damping(values: Floats, gradient: Floats, reach: float) -> float:
    """Return what to add to a diagonal Hessian for a step within `reach` (Moré and Sorensen, 1983)."""
    damping = max(0.0, float((np.abs(gradient) / reach - values).max()))
    for _ in range(10):
        squares = (gradient / (values + damping)) ** 2
        if (length := float(squares.sum()) ** 0.5) < 1.05 * reach:
            break
        damping += (length / reach - 1) * length**2 / float((squares / (values + damping)).sum())
    return damping


def _project(aim: Floats, normals: Floats, room: Floats) -> tuple[Floats, Floats]:
    """Return the point nearest to `aim` with normals @ point ≤ room, and the multipliers.

    This is a primal-dual active-set method. Its ridge gives a compromise where the limits contradict.
    """
    multipliers = np.zeros(len(room))
    if (normals @ aim <= room).all():
        return aim, multipliers
    norms = np.linalg.norm(normals, axis=1) + 1e-100
    normals, room = normals / norms[:, None], room / norms
    over, point = normals @ aim - room, aim
    active = np.zeros(len(room), bool)
    for turn in range(30):
        gaps = np.where(active, 0, normals @ point - room)
        if (multipliers < 0).any():
            active &= multipliers > (0 if turn < 6 else multipliers.min())
        elif gaps.max() > 1e-12 * np.abs(aim).max():
            active |= gaps >= gaps.max() * (0.3 if turn < 6 else 1)
        else:
            break
        rows, multipliers = normals[active], np.zeros(len(room))
        multipliers[active] = np.linalg.solve(rows @ rows.T + 1e-11 * np.eye(len(rows)), over[active])
        point = aim - multipliers @ normals
    return point, np.maximum(multipliers, 0) / norms
