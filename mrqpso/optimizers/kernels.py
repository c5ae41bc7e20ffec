"""Fast arithmetic for the optimizers. Each docstring gives the plain formula, and a test holds it to that.

Arrays of points are (members, P, D) for P independent populations. The order of the operations and of the
random draws fixes the bits of every run, so neither may change.
"""

from collections.abc import Sequence
from math import prod

import numpy as np
from numpy.random import Generator

from mrqpso.arrays import Floats, Ints

_SIGN_BIT = np.uint32(1 << 31)
_ONE_THREAD = 2**18  # multiplications up to which BLAS stays on one thread


def clamp(x: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """Return `np.clip(x, low, high)`, without that function's overhead on small arrays."""
    return np.minimum(raised := np.maximum(x, low), high, out=raised)


def gather(x: Floats, members: Ints) -> Floats:
    """Return `x[members, range(P)]`: the given members, each from its own population."""
    _, count, dim = x.shape
    return x.reshape(-1, dim).take(members * count + np.arange(count) if count > 1 else members, axis=0)


def matmul(a: Floats, b: Floats) -> Floats:
    """Return `a @ b` for stacks of matrices, in pieces too small for BLAS's threads to change the bits."""
    rows, inner, columns = *a.shape[1:], b.shape[2]
    if rows * inner * columns <= _ONE_THREAD:
        return a @ b
    if inner > rows:
        half = inner // 2
        return matmul(a[:, :, :half], b[:, :half]) + matmul(a[:, :, half:], b[:, half:])
    return np.concatenate([matmul(a[:, : rows // 2], b), matmul(a[:, rows // 2 :], b)], axis=1)


def random_indices(rng: Generator, size: int, shape: int | tuple[int, ...]) -> Ints:
    """Draw uniformly from `range(size)`, as `rng.integers` does with more overhead."""
    return (rng.random(shape) * size).astype(np.intp)


def quantum_draws(rng: Generator, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Draw φ and ±ln(1/u), where φ and u are uniform on (0, 1) and the sign is fair.

    They are single precision, whose logarithm numpy vectorises on every CPU. They only scale
    differences between points, so the points themselves keep double precision.
    """
    words = rng.bit_generator.random_raw(prod(shape)).view(np.int32).reshape(2, *shape)
    words |= 1  # never zero, and symmetric about it
    uniform = words.astype(np.float32)
    uniform *= np.float32(2.0**-31)
    phi, jump = np.abs(uniform, out=uniform)
    np.log(jump, out=jump)
    jump.view(np.uint32)[...] ^= words[1].view(np.uint32) & _SIGN_BIT
    return phi, jump


def quantum_move(x: Floats, p: Floats, g: Floats, m: Floats, alpha: float, rng: Generator) -> None:
    """Set x ← φ·p + (1 − φ)·g ± α·|m − x|·ln(1/u) in place, with new draws for each coordinate."""
    phi, jump = quantum_draws(rng, x.shape)
    jump *= alpha
    x -= m  # the jump's sign is fair, so no absolute value is needed
    x *= jump
    pull = p - g
    pull *= phi
    x += pull
    x += g


def attraction(x: Floats, p: Floats, g: Floats, c: float, rng: Generator, *, shared: bool = False) -> Floats:
    """Return c·r1·(p − x) + c·r2·(g − x). Each coordinate draws r ~ U(0, 1), unless they are `shared`."""
    r = rng.random((2, *x.shape[:-1], 1 if shared else x.shape[-1]), np.float32)
    r *= c
    own, social = p - x, g - x
    own *= r[0]
    social *= r[1]
    own += social
    return own


def distinct_others(rng: Generator, shape: tuple[int, ...], pools: Sequence[int]) -> Ints:
    """Draw indices for each member of `shape` = (members, P) that differ from its own and from each other.

    The result is (len(pools), members, P), and its k-th index is uniform over what is left of
    `range(pools[k])`. Pools must not shrink along the sequence.
    """
    unit = rng.random((len(pools), *shape))
    for taken, pool in enumerate(pools):
        unit[taken] *= pool - taken - 1
    picks = unit.astype(np.intp)
    # Each pick counts among the indices left to it, so it steps over the earlier picks, latest first.
    for k in range(len(pools) - 1, 0, -1):
        picks[k:] += picks[k:] >= picks[k - 1]
    picks += picks >= np.arange(shape[0])[:, None]
    return picks


def rand_1(rows: Floats, r1: Ints, r2: Ints, r3: Ints, F: float) -> Floats:
    """Return `rows[r1] + F * (rows[r2] - rows[r3])`, with few enough temporary arrays to stay in cache."""
    v = rows.take(r2, axis=0)
    v -= rows.take(r3, axis=0)
    v *= F
    v += rows.take(r1, axis=0)
    return v


def binomial_crossover(v: Floats, x: Floats, CR: float | Floats, rng: Generator) -> Floats:
    """Return v_j where rand(0, 1) ≤ CR or j = j_rand, and x_j elsewhere. The result is written over `v`.

    Each trial has one uniform j_rand. `CR` is one number or (members, P), and is resolved to 2⁻¹⁶.
    """
    size, shape, dim = v.size, v.shape, v.shape[-1]
    if isinstance(CR, float) and CR == 0.5:  # one random bit a coordinate is enough
        words = rng.bit_generator.random_raw(size // 64 + 1)
        mask = np.unpackbits(words.view(np.uint8), count=size).view(bool).reshape(shape)
    else:
        draws = rng.bit_generator.random_raw(size // 4 + 1).view(np.uint16)[:size].reshape(shape)
        mask = draws <= (np.asarray(CR) * 65535).astype(np.uint16)[..., None]
    mask.put(random_indices(rng, dim, size // dim) + np.arange(0, size, dim), True)
    # Selecting on the bit patterns is exact, and has no branch for a random mask to mispredict.
    chosen, other = v.view(np.int64), x.view(np.int64)
    chosen ^= other
    chosen *= mask
    chosen ^= other
    return v
