"""Levenberg–Marquardt towards a root, trying several dampings at once.

Its differences are central and as wide as the last step, so it crosses kinks such as |a − b|, on which
scipy's `least_squares` stalls.
"""

from collections.abc import Callable

import numpy as np

from mrqpso.arrays import Floats

_STEPS, _FAILURES_ALLOWED = 60, 4
# Each try: its damping as a share of the largest squared singular value, and its length. Twice the
# Gauss–Newton step is the right one at a double root.
_DAMPINGS, _LENGTHS = np.array([[0, 2], [0, 1], [0, 0.4], [1e-6, 1], [1e-4, 1], [1e-2, 1], [1, 1], [30, 1]]).T


def least_squares(
    residuals: Callable[[Floats], Floats], z: Floats, box: Floats, enough: float
) -> tuple[Floats, float]:
    """Return where the descent from `z` ends, and the sum of the absolute residuals there.

    `residuals` maps rows of points to rows of finite numbers.
    """
    width, h, failures = np.ptp(box, axis=0), 1e-3, 0
    here = residuals(z[None])[0]
    for _ in range(_STEPS):
        if np.abs(here).sum() <= enough or failures >= _FAILURES_ALLOWED:
            break
        ahead, behind = (np.clip(z + sign * np.diag(h * width), *box) for sign in (1, -1))
        changes = np.subtract(*np.split(residuals(np.vstack([ahead, behind])), 2))
        jacobian = changes.T * (width / np.maximum(np.diag(ahead - behind), 1e-300))
        slope = here @ jacobian
        jacobian[:, ((z <= box[0]) & (slope > 0)) | ((z >= box[1]) & (slope < 0))] = 0
        left, values, right = np.linalg.svd(jacobian, full_matrices=False)
        gains = values / (values**2 + (_DAMPINGS[:, None] + 1e-28) * values[0] ** 2 + 1e-300)
        tries = np.clip(z - _LENGTHS[:, None] * width * ((gains * (here @ left)) @ right), *box)
        there = residuals(tries)
        squares, before = np.square(there).sum(axis=1), here @ here
        if squares[best := squares.argmin()] < before:
            h = max(min(np.abs((tries[best] - z) / width).max() / 2, 0.05), 1e-14)
            z, here = tries[best], there[best]
        else:
            h = max(h / 20, 1e-14)
        failures = 0 if squares[best] < 0.99 * before else failures + 1
    return z, float(np.abs(here).sum())
