"""What the parts of the mixed search share: comparing rows and finding neighbours."""

import math

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.domain import Domain
from mrqpso.proposers.observations import Observations


def best_of(seen: Observations, *groups: int | Ints) -> int:
    """Return the best of some rows, and the earliest given among equals. A negative row stands for none."""
    rows = np.hstack(groups).astype(np.int64)
    rows = rows[rows >= 0]
    return int(rows[seen.take(rows).best_first()[0]]) if len(rows) else -1


def improves(seen: Observations, row: int, other: int, margin: float = 0.0) -> bool:
    """Return whether `row` beats `other` by more than the share `margin` of its value or violation."""
    if other < 0 or math.isnan(seen.value[other]) or math.isnan(seen.value[row]):
        return not math.isnan(seen.value[row])
    new, old = seen.take(np.array([row, other])).violation.tolist()
    if new == old:
        new, old = float(seen.value[row]), float(seen.value[other])
    return new < old and not math.isclose(new, old, rel_tol=margin)


def ladder(domain: Domain, u: Floats) -> Floats:
    """Return (2, rungs, dim): each ordered discrete axis moved down and up by doubling distances.

    The first rung that differs from `u` is the next value, even where values are spaced unevenly.
    """
    finest = 1 / (32 * np.maximum(domain.levels, 1))
    offsets = finest * 1.01 * 2.0 ** np.arange(1 - int(np.log2(finest.min())))[:, None]
    return domain.snap(np.clip(np.vstack([u - offsets, u + offsets]), 0, 1)).reshape(2, -1, domain.dim)


def next_values(domain: Domain, u: Floats) -> Floats:
    """Return (2, dim): the next value down and up on each ordered discrete axis, or its own at an end."""
    rungs = ladder(domain, u)
    return np.take_along_axis(rungs, (rungs != u).argmax(axis=1)[:, None], axis=1)[:, 0]


def latin_hypercube(count: int, dim: int, rng: np.random.Generator) -> Floats:
    return (rng.random((count, dim)).argsort(axis=0) + rng.random((count, dim))) / count
