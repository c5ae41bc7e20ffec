"""The three nonlinear equation systems of the MRQPSO paper (Li et al. 2017, Table 5).

Each maps a (D, n) array, one column per point, to one row of residuals per equation.
"""

import numpy as np
from numpy.typing import ArrayLike

from mrqpso.arrays import Floats
from mrqpso.errors import InputError
from mrqpso.problems.problem import Box, Problem, cube, padded_columns

_BOX = (-1.0, 1.0)


def _system_1(x: Floats) -> Floats:
    rest = np.einsum("in,in->n", x[2:], x[2:])
    return np.array([x[0] ** 2 + x[1] ** 2 + rest - 1, np.abs(x[0] - x[1]) + rest])


def _system_2(x: Floats) -> Floats:
    x1, x2, x3, x4, x5, x6 = x
    s1, s2, s3, s4 = x[:4] ** 2
    return np.array(
        [
            s1 + s3 - 1,
            s2 + s4 - 1,
            x5 * x3 * s3 + x6 * x4 * s4,
            x5 * x1 * s1 + x6 * x2 * s2,
            x5 * x1 * s3 + x6 * s4 * x2,
            x5 * x3 * s1 + x6 * s2 * x4,
        ]
    )


def _system_3(x: Floats) -> Floats:
    """The paper omits the constants c_k that the first D − 1 equations subtract. They are 0 here."""
    head, last = x[:-1], x[-1]
    lagged = np.array([np.einsum("in,in->n", head[:-k], head[k:]) for k in range(1, len(x))])
    return np.vstack([(head + lagged) * last, head.sum(axis=0) + 1])


# Each system's residuals, and one of its roots.
_SYSTEMS = {
    "f1": (_system_1, [0.5**0.5] * 2 + [0.0] * 18),
    "f2": (_system_2, [1.0] * 2 + [0.0] * 4),
    "f3": (_system_3, [-1.0] + [0.0] * 19),
}
KEYS = [*_SYSTEMS, *(f"{key}-squared" for key in _SYSTEMS)]


class EquationSystem(Problem):
    """Σ|e| or Σe² over a system's residuals e. `x_opt` is one of its roots."""

    def __init__(self, key: str, dim: int | None, box: Box | None) -> None:
        self._system, root = _SYSTEMS[key.removesuffix("-squared")]
        self._squared = key.endswith("-squared")
        if dim not in (None, len(root)):
            raise InputError(f"nes:{key} is defined only for dim {len(root)}, not {dim}")
        super().__init__(f"nes:{key}", cube(box or _BOX, len(root)), 0.0, np.array(root))

    def residuals(self, x: ArrayLike) -> Floats:
        """The m residuals: shape (m,) for one point, or (n, m) for the rows of an (n, D) array."""
        points = self._checked(x)
        with np.errstate(all="ignore"):
            residuals = self._system(padded_columns(np.atleast_2d(points))).T
        return residuals[0] if points.ndim == 1 else residuals[: len(points)]

    def _values(self, X: Floats, rng: np.random.Generator) -> Floats:
        residuals = self._system(padded_columns(X))
        return (np.square(residuals) if self._squared else np.abs(residuals)).sum(axis=0)[: len(X)]
