"""L-BFGS (Liu and Nocedal, 1989) from central differences, for many dimensions.

The differences also give the curvature along each axis, which scales the first step.
"""

from collections import deque

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.optimizers.local.probing import UNUSABLE, affords_a_step, along_axes, dot, line_search
from mrqpso.optimizers.search import Search

_MEMORY = 30
_STENCIL = 0.1  # of the last step
_FAILURES_ALLOWED = 3


def limited_memory(search: Search, radius: float) -> bool:
    """Descend, first looking `radius` of the box away. Return whether it came to rest within the budget."""
    lower, upper = search.lower[0], search.upper[0]
    x, f = search.best_x[0].copy(), float(search.best_f[0])
    pairs: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    last: tuple[Floats, Floats] | None = None  # the last step, and the gradient before it
    failures = 0
    while f < UNUSABLE and failures < _FAILURES_ALLOWED:
        if not affords_a_step(search):
            return False
        gradient, curvature = _measure(search, x, f, radius * (upper - lower))
        free = ~(((x <= lower) & (gradient > 0)) | ((x >= upper) & (gradient < 0)))
        gradient *= free
        if last and dot(last[0], gradient - last[1]) > 0:
            pairs.append((last[0], gradient - last[1]))
        if not pairs:
            scale = 1 / np.fmax(curvature, 0.01 * np.median(curvature) + 1e-300)
        step = np.nan_to_num(-inverse_hessian_times(gradient, scale, pairs)) * free
        moved, moved_f = line_search(search, x, f, step)
        last = moved - x, gradient
        if f - moved_f > 1e-14 * abs(f):
            failures, share = 0, last[0] / (upper - lower)
            radius = _STENCIL * (dot(share, share) / len(x)) ** 0.5
        else:
            failures, radius, last = failures + 1, radius / 30, None
            pairs.clear()
        x, f, radius = moved, moved_f, max(radius, 1e-14)
    return not search.finished


def _measure(search: Search, x: Floats, f: float, h: Floats) -> tuple[Floats, Floats]:
    """Return the slope and curvature of a parabola through three points on each axis, within the walls."""
    lower, upper, axes = search.lower[0], search.upper[0], np.arange(len(x))
    h = np.maximum(h, 8 * np.spacing(np.abs(x)))
    a = np.clip(np.where(x + h <= upper, x + h, x - 2 * h), lower, upper)
    b = np.clip(np.where(x - h >= lower, x - h, x + 2 * h), lower, upper)
    to_a, to_b = ((along_axes(search, x, axes, side) - f) / (side - x) for side in (a, b))
    curvature = 2 * (to_a - to_b) / (a - b)
    gradient = to_a - curvature * (a - x) / 2
    usable = np.abs(gradient) < UNUSABLE
    curvature = np.fmax(curvature, np.abs(gradient) / (upper - lower))  # no step is longer than the box
    return np.where(usable, gradient, 0), np.where(usable, curvature, 0)


def inverse_hessian_times(gradient: Floats, scale: Floats, pairs: deque[tuple[Floats, Floats]]) -> Floats:
    """Return H·gradient by the two-loop recursion over the pairs (s, y), from H₀ = γ·diag(`scale`)."""
    q, alphas = gradient.copy(), []
    for s, y in reversed(pairs):
        alphas.append(dot(s, q) / dot(s, y))
        q -= alphas[-1] * y
    r = q * scale
    if pairs:
        s, y = pairs[-1]
        r *= dot(s, y) / dot(y, scale * y)  # γ
    for s, y in pairs:
        r += (alphas.pop() - dot(y, r) / dot(s, y)) * s
    return r
