"""What the parts of the mixed search share: comparing rows, finding neighbours, and knowing old points."""

import math

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.proposers.base import Domain, Observations

_RESOLUTION = 2.0**46  # points are the same if they agree to this many parts of the cube
_FINE_LEVELS = 10


def fine_axes(domain: Domain) -> Mask:
    """Return the axes that a smooth model suits: the real ones, and ordered ones with many values."""
    return (domain.levels == 0) | (~domain.unordered & (domain.levels >= _FINE_LEVELS))


def subset(seen: Observations, rows: Ints) -> Observations:
    return Observations(seen.u[rows], seen.value[rows], seen.excess[rows], seen.residuals[rows])


def best_of(seen: Observations, *groups: int | Ints) -> int:
    """Return the best of some rows, and the earliest given among equals. A negative row stands for none."""
    rows = np.hstack(groups).astype(np.int64)
    rows = rows[rows >= 0]
    return int(rows[subset(seen, rows).best_first()[0]]) if len(rows) else -1


def improves(seen: Observations, row: int, other: int, margin: float = 0.0) -> bool:
    """Return whether `row` beats `other` by more than the share `margin` of its value or violation."""
    if other < 0 or math.isnan(seen.value[other]) or math.isnan(seen.value[row]):
        return not math.isnan(seen.value[row])
    new, old = subset(seen, np.array([row, other])).violation.tolist()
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


def keys(u: Floats) -> list[int]:
    """Return a 64-bit hash of each row: the sum of its coordinates, each mixed as in SplitMix64."""
    h = np.rint(u * _RESOLUTION).astype(np.int64).view(np.uint64)
    h += np.arange(1, u.shape[1] + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        h = (h ^ (h >> np.uint64(shift))) * np.uint64(factor)
    return list(h.sum(axis=1).view(np.int64).tolist())


class Index:
    """The row of each point so far. It only mirrors the observations, so it is never stored."""

    def __init__(self) -> None:
        self.rows: dict[int, int] = {}
        self._count = 0
        self._last: list[int] = []

    def update(self, seen: Observations) -> None:
        if keys(seen.u[self._count - 1 : self._count]) != self._last:  # these belong to another run
            self.rows, self._count = {}, 0
        for row, key in enumerate(keys(seen.u[self._count :]), self._count):
            self.rows.setdefault(key, row)
        self._count, self._last = len(seen), keys(seen.u[-1:])


class Batch:
    """The points that are being proposed. One that is known already gets its old row, and costs nothing."""

    def __init__(self, domain: Domain, index: Index, first: int, count: int) -> None:
        self._domain, self._known, self._first, self.size = domain, index.rows, first, count
        self._new: dict[int, int] = {}
        self.points: list[Floats] = []

    @property
    def room(self) -> int:
        return self.size - len(self._new)

    def is_new(self, snapped: Floats) -> list[bool]:
        return [key not in self._known and key not in self._new for key in keys(snapped)]

    def add(self, u: Floats) -> Ints:
        """Return the rows that the leading points have or will have, as far as there is room."""
        u, rows, added = np.clip(u, 0, 1), [], []
        known, new, first = self._known, self._new, self._first
        for position, key in enumerate(keys(self._domain.snap(u))):
            if (row := known.get(key, new.get(key))) is None:
                if len(new) == self.size:
                    break
                row = new[key] = first + len(new)
                added.append(position)
            rows.append(row)
        self.points.append(u[added])
        return np.array(rows, np.int64)
