"""CEC 2013's base functions, without their bias, as the organisers' C code computes them.

Each takes y = x − o, a (D, n) array with one column per point, and leaves it unchanged.
1 − cos 2θ is written as 2·sin²θ throughout.
"""

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.benchmarks.cec2013_transforms import Frame, asy, osz, rotate, skew
from mrqpso.benchmarks.trig import sin_2pi, sin_pi_squared

# A step of Weierstrass's recurrence can multiply a rounding error by 9, so terms 0–9 and 10–20 are two
# chains, advanced side by side. That holds the sum's error to about 1e-10.
_WEIERSTRASS_FIRST_FREQUENCIES = np.reshape([1.0, 3.0**10], (2, 1, 1))
_WEIERSTRASS_WEIGHTS = 0.5 ** np.add.outer(np.arange(11), [0, 10])  # by step and chain
_WEIERSTRASS_WEIGHTS[10, 0] = 0.0  # term 10 belongs to the second chain


def sphere(y: Floats, frame: Frame) -> Floats:
    """Σy²"""
    return _dot(y, y)


def elliptic(y: Floats, frame: Frame) -> Floats:
    """Σ 10^(6r)·z², with z = osz(Ay)"""
    z = osz(rotate(frame.A, y))
    return _dot(1e6**frame.r * z, z)


def bent_cigar(y: Floats, frame: Frame) -> Floats:
    """z₀² + 10⁶·Σ_{j>0} z², with z = B·asy_0.5(Ay; y)"""
    z = rotate(frame.B, skew(y, frame))
    return z[0] * z[0] + 1e6 * _dot(z[1:], z[1:])


def discus(y: Floats, frame: Frame) -> Floats:
    """10⁶·z₀² + Σ_{j>0} z², with z = osz(Ay)"""
    z = osz(rotate(frame.A, y))
    z[0] *= 1e3
    return _dot(z, z)


def different_powers(y: Floats, frame: Frame) -> Floats:
    """√Σ|z|^(2 + ⌊4j/(D − 1)⌋), with z = Ay. The reference divides integers, so the exponent is one."""
    size = np.abs(rotate(frame.A, y))
    power = size.copy()
    for extra in range(1, 5):
        first = -(-extra * (frame.dim - 1) // 4)  # the first j with ⌊4j/(D − 1)⌋ ≥ extra
        power[first:] *= size[first:]
    return np.sqrt(_dot(power, size))


def rosenbrock(y: Floats, frame: Frame) -> Floats:
    """Σ_{j<D−1} 100(z_j² − z_{j+1})² + (z_j − 1)², with z = A(0.02048y) + 1"""
    offset = rotate(0.02048 * frame.A, y)
    z = offset + 1
    valley = z[:-1] * z[:-1] - z[1:]
    return 100 * _dot(valley, valley) + _dot(offset[:-1], offset[:-1])


def schaffer_f7(y: Floats, frame: Frame) -> Floats:
    """(mean of √q·(1 + sin²(50q^0.2)))², with q² = z_j² + z_{j+1}² and z = BΛ¹⁰·asy_0.5(Ay; y)"""
    square = np.square(rotate(frame.B_L10, skew(y, frame)))
    q_squared = square[:-1] + square[1:]
    ripple = sin_pi_squared(50 / np.pi * np.exp(0.1 * np.log(q_squared)))
    return np.square(_dot(np.sqrt(np.sqrt(q_squared)), 1 + ripple) / (frame.dim - 1))


def ackley(y: Floats, frame: Frame) -> Floats:
    """20 + e − 20·exp(−0.2√mean z²) − exp(mean cos 2πz), with z = BΛ¹⁰·asy_0.5(Ay; y)"""
    z = rotate(frame.B_L10, skew(y, frame))
    funnel = -20 * np.expm1(-0.2 * np.sqrt(_dot(z, z) / frame.dim))
    return funnel - np.e * np.expm1(-2 / frame.dim * _sum(sin_pi_squared(z)))


def weierstrass(y: Floats, frame: Frame) -> Floats:
    """Σ_j Σ_{k≤20} 2^−k·(1 + cos 2π3^k(z_j + ½)), with z = BΛ¹⁰·asy_0.5(Av; v) and v = 0.005y

    As 3^k is odd, a term is 2^−k·q_k/2 with q_k = 4·sin²(π3^k·z), and q_{k+1} = q_k(3 − q_k)².
    """
    z = rotate(frame.B_L10, skew(0.005 * y, frame))
    q = sin_pi_squared(_WEIERSTRASS_FIRST_FREQUENCIES * z)
    q *= 4.0
    factor, sums = np.empty_like(q), np.empty((*_WEIERSTRASS_WEIGHTS.shape, z.shape[1]))
    np.add.reduce(q, axis=1, out=sums[0])
    for step_sums in sums[1:]:
        np.subtract(3.0, q, out=factor)
        factor *= factor
        q *= factor
        np.add.reduce(q, axis=1, out=step_sums)
    return 0.5 * np.einsum("kc,kcn->n", _WEIERSTRASS_WEIGHTS, sums)


def griewank(y: Floats, frame: Frame) -> Floats:
    """1 + Σz²/4000 − Π cos(z_j/√(j + 1)), with z = Λ¹⁰⁰A(6y)"""
    z = rotate(6 * frame.L100_A, y)
    cosines = 1 - 2 * sin_pi_squared(z * (0.5 / np.pi / np.sqrt(frame.j + 1)))
    return _dot(z, z) / 4000 + (1 - cosines.prod(axis=0))


def rastrigin(y: Floats, frame: Frame) -> Floats:
    """Σ z² − 10·cos 2πz + 10, with z = AΛ¹⁰B·asy_0.2(osz(v); v) and v = A(0.0512y)"""
    return _rastrigin_from(rotate(0.0512 * frame.A, y), frame)


def step_rastrigin(y: Floats, frame: Frame) -> Floats:
    """Rastrigin, after rounding each |v| > ½ to a multiple of ½."""
    v = rotate(frame.A, y * 5.12 / 100)
    return _rastrigin_from(np.where(np.abs(v) > 0.5, np.floor(2 * v + 0.5) / 2, v), frame)


def _rastrigin_from(v: Floats, frame: Frame) -> Floats:
    z = rotate(frame.A_L10_B, asy(osz(v.copy()), 0.2, v, frame))
    return _dot(z, z) + 20 * _sum(sin_pi_squared(z))


def schwefel(y: Floats, frame: Frame) -> Floats:
    """418.98·D + Σ max(|z| − 500, 0)²/(10⁴D) − sign(z)·m·sin√m, with z = Λ¹⁰A(10y) + 420.97

    m is |z| up to 500, and 500 − (|z| mod 500) beyond.
    """
    z = rotate(10 / 500 * frame.L10_A, y)  # in units of 500, here and in m
    z += 420.9687462275036 / 500
    m = z.clip(-1.0, 1.0)
    excess = np.subtract(z, m, out=z)
    penalty = _dot(excess, excess)
    m -= excess
    m += np.trunc(excess, out=excess)  # m now carries the sign of z
    turns = np.sqrt(np.abs(m, out=z), out=z)
    turns *= 500**0.5 / (2 * np.pi)
    return 418.9828872724338 * frame.dim - 500 * _dot(m, sin_2pi(turns)) + 25 / frame.dim * penalty


def katsuura(y: Floats, frame: Frame) -> Floats:
    """(10/D²)(Π_j (1 + (j + 1)·Σ_{k=1..32} t_k)^(10/D^1.2) − 1), with z = BΛ¹⁰⁰A(0.05y)

    t_k is the distance from z_j to the nearest multiple of 2^−k.
    """
    z = rotate(0.05 * frame.B_L100_A, y)
    distance = np.abs(z - np.rint(z))
    total = np.zeros_like(z)
    for k in range(1, 33):
        np.minimum(distance, 0.5**k - distance, out=distance)
        total += distance
    product = (1 + (frame.j + 1) * total).prod(axis=0)
    return 10 / frame.dim**2 * (product ** (10 / frame.dim**1.2) - 1)


def lunacek(y: Floats, frame: Frame) -> Floats:
    """min(Σt², D + s·Σ(t + 2.5 − μ)²) + 10(D − Σcos 2πz), with t = ±0.2y and z = BΛ¹⁰⁰At"""
    s = 1 - 1 / (2 * (frame.dim + 20) ** 0.5 - 8.2)
    mu = -((5.25 / s) ** 0.5)
    t = np.where(frame.o < 0, -0.2, 0.2)[:, None] * y
    far = t + (2.5 - mu)
    funnels = np.minimum(_dot(t, t), frame.dim + s * _dot(far, far))
    return funnels + 20 * _sum(sin_pi_squared(rotate(frame.B_L100_A, t)))


def griewank_rosenbrock(y: Floats, frame: Frame) -> Floats:
    """Σ t²/4000 − cos t + 1, with t = 100(z_j² − z_{j+1})² + (z_j − 1)², cyclic, and z = 0.05y + 1

    The reference computes a rotation and then discards it.
    """
    offset = 0.05 * y
    z = offset + 1
    t = 100 * np.square(z * z - _next(z)) + offset * offset
    return _dot(t, t) / 4000 + 2 * _sum(sin_pi_squared(t * (0.5 / np.pi)))


def schaffer_f6(y: Floats, frame: Frame) -> Floats:
    """Σ ½ + (sin²√q − ½)/(1 + 0.001q)², with q = z_j² + z_{j+1}², cyclic, and z = B·asy_0.5(Ay; y)"""
    square = np.square(rotate(frame.B, skew(y, frame)))
    q = square + _next(square)
    ripple = sin_pi_squared(np.sqrt(q) * (1 / np.pi))
    return frame.dim / 2 + _sum((ripple - 0.5) / np.square(1 + 0.001 * q))


def _next(z: Floats) -> Floats:
    return np.concatenate([z[1:], z[:1]])


def _sum(a: Floats) -> Floats:
    return np.add.reduce(a, axis=0)


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("jn,jn->n", a, b)
