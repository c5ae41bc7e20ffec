"""The coordinate changes that CEC 2013's functions share, as the organisers' C code computes them.

Points are the columns of (D, n) arrays, so that every pass runs along contiguous rows.
"""

from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.benchmarks.trig import sin_2pi
from mrqpso.problems.problem import COLUMN_MULTIPLE

# OpenBLAS shares a product of more multiplications than this among threads, which changes its rounding.
_SINGLE_THREAD_PRODUCT = 2**18

_OSZ_POSITIVE = np.reshape([10.0, 7.9], (2, 1, 1)) / (2 * np.pi)  # c₁ and c₂, in turns
_OSZ_NEGATIVE = np.reshape([5.5, 3.1], (2, 1, 1)) / (2 * np.pi)
_TINY = np.finfo(np.float64).tiny


class Frame:
    """One component's optimum o and rotations A and B, with the products that its function needs.

    Λ^α is the diagonal matrix of α^(r/2), where r rises from 0 to 1 over the coordinates.
    """

    def __init__(self, o: Floats, A: Floats, B: Floats) -> None:
        self.o, self.A, self.B = o, A, B
        self.dim = len(o)
        self.j = np.arange(self.dim)[:, None]
        self.r = self.j / (self.dim - 1)
        self.r_squared = self.r**2
        L10, L100 = 10 ** (self.r / 2), 100 ** (self.r / 2)
        self.L10_A = L10 * A
        self.L100_A = L100 * A
        self.B_L10 = B * L10.T
        self.A_L10_B = rotate(A, L10 * B)
        self.B_L100_A = rotate(B, self.L100_A)

    def __reduce__(self) -> tuple[Any, ...]:
        return Frame, (self.o, self.A, self.B)


def rotate(matrix: Floats, y: Floats) -> Floats:
    """matrix @ y, in pieces small enough for one thread."""
    columns = _SINGLE_THREAD_PRODUCT // matrix.size // COLUMN_MULTIPLE * COLUMN_MULTIPLE
    if y.shape[1] <= columns:
        return matrix.dot(y)
    return np.hstack([matrix @ y[:, start : start + columns] for start in range(0, y.shape[1], columns)])


def osz(z: Floats) -> Floats:
    """In place, multiply the first and last coordinates by exp(0.049(sin c₁l + sin c₂l)), l = ln|z|."""
    ends = z[:: len(z) - 1]
    log = np.log(np.abs(ends) + _TINY)  # so that 0 stays 0
    sines = sin_2pi(np.where(ends > 0.0, _OSZ_POSITIVE, _OSZ_NEGATIVE) * log)
    ends *= np.exp(0.049 * (sines[0] + sines[1]))
    return z


def asy(z: Floats, beta: float, otherwise: Floats, frame: Frame) -> Floats:
    """z^(1 + β·r·√z) where z > 0. Elsewhere the reference leaves what its buffer held: `otherwise`."""
    positive = (z > 0.0).ravel().nonzero()[0]  # only these pay for a root, a logarithm and an exponential
    exponent = beta * np.sqrt((frame.r_squared * z).take(positive))
    base = z.take(positive)
    exponent *= np.log(base)
    base *= np.exp(exponent)
    result = otherwise.copy()
    result.ravel()[positive] = base
    return result


def skew(y: Floats, frame: Frame) -> Floats:
    """asy_0.5(Ay; y)"""
    return asy(rotate(frame.A, y), 0.5, y, frame)
