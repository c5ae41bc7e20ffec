"""The guards and the small formulas that several proposers share."""

import numpy as np

from mrqpso.arrays import Floats, Ints

TINY, HUGE = 1e-300, 1e300  # keep a quotient and a sum finite
SMALL, LARGE = 1e-100, 1e100  # the same, for numbers that are yet to be squared


def latin_hypercube(keys: Floats, rng: np.random.Generator) -> Floats:
    """Return a point for each row of random `keys`, whose order on each axis says which stratum it gets."""
    return (keys.argsort(axis=0) + rng.random(keys.shape)) / len(keys)


def rises(values: Floats, most: float) -> Floats:
    """Return values on a scale from 0 at the least to 1 at the median of the others, capped at `most`."""
    y = values - values.min()
    typical = float(np.median(y[y > 0])) if y.any() else 1.0
    return np.minimum(y, min(most * typical, 10 * HUGE)) / typical


def value_index(u: Floats, levels: int) -> Ints:
    """Return which of a choice's values each coordinate stands for."""
    return np.minimum(u * levels, levels - 1).astype(np.int64)


def indicators(u: Floats, levels: Ints) -> list[Floats]:
    """Return a matrix for each column of choices, whose column k marks the rows that take value k."""
    return [value_index(column, n)[:, None] == np.arange(n) for column, n in zip(u.T, levels, strict=True)]


def learn_choice(probabilities: Floats, u: Floats, weights: Floats, rate: float, least: float) -> None:
    """Move a choice's probabilities towards the weighted shares of its values in `u`, in place."""
    count = len(probabilities)
    probabilities += rate * (np.bincount(value_index(u, count), weights, count) - probabilities)
    np.maximum(probabilities, least, out=probabilities)
    probabilities /= probabilities.sum()
