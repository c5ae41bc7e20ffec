"""Linear least squares under linear inequalities (Lawson and Hanson, 1974, chapter 23)."""

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.optimizers.local.sequential_quadratic import least_distance

_SHARES_MENDED = 1, 0.3, 0.03, 0  # of each violation, tried in turn


def constrained_step(
    matrix: Floats, offset: Floats, lower: Floats, upper: Floats, slopes: Floats, excess: Floats
) -> tuple[Floats, Floats]:
    """Return the d within bounds that minimises |offset + matrix·d|² while excess + slopes·d ≤ 0.

    The matrix must have full column rank. The second result holds the multiplier of each inequality.
    Where they contradict each other, the step mends only a share of each violation.
    """
    norms = np.linalg.norm(matrix, axis=0)
    triangle = np.asarray(np.linalg.qr(np.column_stack([matrix / norms, offset]), mode="r"))[: len(norms)]
    inverse = np.linalg.inv(triangle[:, :-1]) / norms[:, None]
    step = -inverse @ triangle[:, -1]
    if (lower <= step).all() and (step <= upper).all() and (excess + slopes @ step <= 0).all():
        return step, np.zeros(len(excess))
    limits = np.vstack([slopes, np.eye(len(step)), -np.eye(len(step))])
    normals = limits @ inverse
    lengths = np.linalg.norm(normals, axis=1)
    lengths[lengths == 0] = np.inf  # no step can change such a limit
    for share in _SHARES_MENDED:
        room = np.concatenate([-np.minimum(excess, share * excess.clip(0)), upper, -lower])
        pushes = least_distance(normals.T / lengths, (limits @ step - room) / lengths)
        if pushes is not None:
            multipliers = pushes / lengths
            step = step - inverse @ (multipliers @ normals)
            return np.clip(step, lower, upper), 2 * multipliers[: len(excess)]
    return np.clip(step, lower, upper), np.zeros(len(excess))
