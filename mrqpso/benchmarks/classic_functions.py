"""The textbook functions. Each maps an (n, D) array to n values; j = 1…D numbers the coordinates.

1 − cos 2θ is written as 2·sin²θ, which is the same function without cancellation near the optimum.
A value depends neither on the other rows nor on the number of BLAS threads.
"""

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.benchmarks.trig import sin_2pi, sin_pi_squared

SCHWEFEL_CONSTANT = 418.9829  # the customary rounding of the depth per coordinate

# Row lengths at which BLAS beats einsum, and OpenBLAS still keeps a dot product on one thread.
_BLAS_ROW_LENGTHS = range(64, 10_001)

# einsum cuts a longer row where its buffer ends, and so rounds it according to the rows before it.
_LONGEST_EINSUM_ROW = 8192


def sphere(x: Floats) -> Floats:
    """Σx²"""
    return _dot(x, x)


def hyperellipsoid(x: Floats) -> Floats:
    """Σ j²·x²"""
    return sphere(x * _j(x))


def quartic(x: Floats) -> Floats:
    """Σ j·x⁴"""
    square = x * x
    return _dot(square * _j(x), square)


def exponential(x: Floats) -> Floats:
    """exp(½Σx²)"""
    return np.exp(0.5 * sphere(x))


def step(x: Floats) -> Floats:
    """Σ⌊x + ½⌋²"""
    rounded = x + 0.5
    return sphere(np.floor(rounded, out=rounded))


def schwefel_1_2(x: Floats) -> Floats:
    """Σ_i (Σ_{j≤i} x_j)²"""
    return sphere(x.cumsum(axis=1))


def schwefel_2_21(x: Floats) -> Floats:
    """max |x|"""
    return np.abs(x).max(axis=1)


def schwefel_2_22(x: Floats) -> Floats:
    """Σ|x| + Π|x|"""
    size = np.abs(x)
    return _sum(size) + np.fmax(size.prod(axis=1), 0.0)  # an overflow times a zero is 0, not NaN


def schwefel_2_26(x: Floats) -> Floats:
    """−Σ x·sin√|x|"""
    return -_dot(x, sin_2pi(np.sqrt(np.abs(x)) * (0.5 / np.pi)))


def schwefel(x: Floats) -> Floats:
    """418.9829·D − Σ x·sin√|x|"""
    return SCHWEFEL_CONSTANT * x.shape[1] + schwefel_2_26(x)


def rosenbrock(x: Floats) -> Floats:
    """Σ_{j<D} 100(x_{j+1} − x_j²)² + (x_j − 1)²"""
    # Passes over the flat array are faster than over short rows. The last column, which they pair
    # with the next row, is then left out of the sums.
    term = np.square(x, order="C")
    flat, summed = term.ravel()[:-1], term[:, :-1]
    flat -= x.ravel()[1:]
    valley = sphere(summed)
    np.subtract(x, 1.0, out=term)
    return 100.0 * valley + sphere(summed)


def neumaier(x: Floats) -> Floats:
    """Σ(x_j − 1)² − Σ_{j>1} x_j·x_{j−1}"""
    return sphere(x - 1) - _dot(x[:, 1:], x[:, :-1])


def two_n_minima(x: Floats) -> Floats:
    """mean(x⁴ − 16x² + 5x)"""
    return _dot(x, (x * x - 16) * x + 5) / x.shape[1]


def rastrigin(x: Floats) -> Floats:
    """Σ x² − 10·cos 2πx + 10"""
    return sphere(x) + 20 * _sum(sin_pi_squared(x))


def noncontinuous_rastrigin(x: Floats) -> Floats:
    """Rastrigin, after rounding each |x| ≥ ½ to a multiple of ½, ties away from zero."""
    size = np.abs(x)  # Rastrigin is even, so the signs need not be put back
    return rastrigin(np.where(size < 0.5, size, 0.5 * np.floor(2 * size + 0.5)))


def cosine_mixture(x: Floats) -> Floats:
    """Σ x² − 0.1·cos 5πx"""
    return sphere(x) + 0.2 * _sum(sin_pi_squared(2.5 * x)) - x.shape[1] / 10


def ackley(x: Floats) -> Floats:
    """20 + e − 20·exp(−0.2·√mean x²) − exp(mean cos 2πx)"""
    dim = x.shape[1]
    funnel = -20 * np.expm1(-0.2 * np.sqrt(sphere(x) / dim))
    return funnel - np.e * np.expm1(-2 / dim * _sum(sin_pi_squared(x)))


def griewank(x: Floats) -> Floats:
    """1 + Σx²/4000 − Π cos(x/√j)"""
    cosines = sin_pi_squared(x * (0.5 / np.pi / np.sqrt(_j(x))))
    cosines *= -2.0
    cosines += 1.0
    return sphere(x) / 4000 + (1 - cosines.prod(axis=1))


def salomon(x: Floats) -> Floats:
    """1 − cos 2πr + 0.1·r, with r = √Σx²"""
    r = np.sqrt(sphere(x))
    return 2 * sin_pi_squared(r) + 0.1 * r


def schaffer(x: Floats) -> Floats:
    """Σ_{j<D} s^¼·(1 + sin²(50·s^0.1)), with s = x_j² + x_{j+1}²"""
    square = x * x
    s = square[:, :-1] + square[:, 1:]
    return _dot(np.sqrt(np.sqrt(s)), 1 + sin_pi_squared(50 / np.pi * np.exp(0.1 * np.log(s))))


def levy_montalvo_1(x: Floats) -> Floats:
    """(π/D)[10·sin²πy_1 + Σ_{j<D}(y_j − 1)²(1 + 10·sin²πy_{j+1}) + (y_D − 1)²], with y = 1 + (x + 1)/4"""
    w = x + 1
    w *= 0.25  # y − 1, which has the same sin²
    ripple = sin_pi_squared(w)
    w *= w
    return np.pi / x.shape[1] * (_sum(w) + 10 * (ripple[:, 0] + _dot(w[:, :-1], ripple[:, 1:])))


def levy_montalvo_2(x: Floats) -> Floats:
    """0.1[sin²3πx_1 + Σ_{j<D}(x_j − 1)²(1 + sin²3πx_{j+1}) + (x_D − 1)²(1 + sin²2πx_D)]"""
    w = x - 1  # has the same sin² as x
    ripple = sin_pi_squared(3 * w)
    last_ripple = np.square(np.sin(2 * np.pi * w[:, -1]))
    w *= w
    return 0.1 * (_sum(w) + ripple[:, 0] + _dot(w[:, :-1], ripple[:, 1:]) + w[:, -1] * last_ripple)


def penalized_1(x: Floats) -> Floats:
    """Levy–Montalvo 1 + Σ 100·max(|x| − 10, 0)⁴"""
    return levy_montalvo_1(x) + _penalty(x, 10.0)


def penalized_2(x: Floats) -> Floats:
    """Levy–Montalvo 2 + Σ 100·max(|x| − 5, 0)⁴"""
    return levy_montalvo_2(x) + _penalty(x, 5.0)


def _penalty(x: Floats, limit: float) -> Floats:
    excess = x.clip(-limit, limit)
    excess -= x
    excess *= excess
    return 100 * sphere(excess)


def _j(x: Floats) -> Floats:
    return np.arange(1.0, x.shape[1] + 1)


def _sum(a: Floats) -> Floats:
    if a.shape[1] > _LONGEST_EINSUM_ROW:
        return a.sum(axis=1)
    return np.einsum("ij->i", a)  # faster than a.sum(axis=1), above all on short rows


def _dot(a: Floats, b: Floats) -> Floats:
    if a.shape[1] in _BLAS_ROW_LENGTHS:
        return (a[:, None, :] @ b[:, :, None]).ravel()
    if a.shape[1] > _LONGEST_EINSUM_ROW:
        return _sum(a * b)
    return np.einsum("ij,ij->i", a, b)
