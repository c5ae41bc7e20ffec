"""Sines from one polynomial, because numpy's float64 `sin` is not vectorised.

Angles are given in turns or half-turns, so reducing one to a single period is an exact subtraction.
The absolute error is about 1e-15, and a result depends neither on the array's size nor on the CPU.
"""

import numpy as np

from mrqpso.arrays import Floats

# sin(πr)/r as a polynomial in r², highest power first, interpolated at Chebyshev nodes on |r| ≤ ½.
# A 0-d array costs a ufunc less to take in than a Python float does.
_COEFFICIENTS = [
    np.array(coefficient)
    for coefficient in (
        -2.113365490462113e-05,
        0.00046598799170975117,
        -0.007370365048870007,
        0.08214587902197078,
        -0.5992645288530771,
        2.5501640398636747,
        -5.167712780049835,
        3.141592653589793,
    )
]

# Below this, the polynomial rounds to its constant term.
_SMALL_ANGLE = 1e-9


def sin_pi_squared(u: Floats) -> Floats:
    """sin²(πu), with full relative precision near its zeros: 2·sin²(πu) is a precise 1 − cos(2πu)."""
    # A converged population skips the polynomial, whose powers would also turn into slow denormals.
    converged = abs(u.flat[0]) < _SMALL_ANGLE and np.abs(u).max() < _SMALL_ANGLE
    sine = np.pi * u if converged else _sin_pi(_from_nearest_integer(u))
    sine *= sine
    return sine


def sin_2pi(turns: Floats) -> Floats:
    """sin(2π·turns), which is sin π(½ − 2|r|), where r is the offset from the nearest crest."""
    r = _from_nearest_integer(turns - 0.25)
    np.abs(r, out=r)
    r *= -2.0
    r += 0.5
    return _sin_pi(r)


def _from_nearest_integer(u: Floats) -> Floats:
    nearest = np.rint(u)
    return np.subtract(u, nearest, out=nearest)


def _sin_pi(r: Floats) -> Floats:
    """sin(πr) for |r| ≤ ½, by Horner's rule."""
    square = r * r
    sine = square * _COEFFICIENTS[0]
    for coefficient in _COEFFICIENTS[1:-1]:
        sine += coefficient
        sine *= square
    sine += _COEFFICIENTS[-1]
    sine *= r
    return sine
