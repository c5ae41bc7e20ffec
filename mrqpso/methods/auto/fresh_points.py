"""No point is paid for twice: a repeated one gives way to a near one that has not been tried."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.problems.space import Space

_TRIES = 16  # random neighbours at each distance
DISTANCES = (1, 1, 2, 4, 16)  # in steps of a discrete variable
_CONTINUOUS_STEP = 1e-9  # share of the box


def neighbours(space: Space, u: Floats, distance: int, rng: np.random.Generator, axes: Ints) -> Floats:
    """Return `x` for rows of the unit cube, each moved along about `distance` of `axes` by as many steps."""
    step = np.where(space.levels > 0, 1 / np.maximum(space.levels, 1), _CONTINUOUS_STEP)
    moved = np.zeros(u.shape, bool)
    moved[:, axes] = rng.random((len(u), len(axes))) < distance / len(axes)
    moved[np.arange(len(u)), axes[rng.integers(len(axes), size=len(u))]] = True
    near = u + step * rng.choice([-1, 1], u.shape) * rng.integers(1, distance + 1, u.shape)
    near = np.where(space.unordered, rng.random(u.shape), near)
    return space.from_unit(np.where(moved, near, u))


class FreshPoints:
    def __init__(self, space: Space, seen: Floats) -> None:
        self._space = space
        self._seen = {row.tobytes() for row in seen + 0.0}

    @property
    def left(self) -> float:
        """The number of points of the space that have not been tried."""
        return np.inf if self._space.size is None else self._space.size - len(self._seen)

    def replaced(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Return the rows with each repeat replaced, and count them as tried. There must be enough left."""
        x = x + 0.0  # so that −0.0 and 0.0 are one point
        for row in x:
            if row.tobytes() in self._seen:
                fresh = (c for c in self._candidates(row.copy(), rng) if c.tobytes() not in self._seen)
                row[:] = next(fresh, row)  # a continuous range may be too narrow to hold another number
            self._seen.add(row.tobytes())
        return x

    def _candidates(self, x: Floats, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield ever more distant points and, in a finite space, every point in the end."""
        space = self._space
        u = np.repeat(space.to_unit(x[None]), _TRIES, axis=0)
        for distance in DISTANCES:
            yield from neighbours(space, u, distance, rng, np.arange(space.dim)) + 0.0
        for _ in range(_TRIES):
            yield from space.from_unit(rng.random((_TRIES, space.dim))) + 0.0
        if space.size is not None:
            yield from self._every_point()

    def _every_point(self) -> Iterator[Floats]:
        space = self._space
        free = np.flatnonzero(space.free)
        steps = [space.steps.get(space.names[column], 1) for column in free]
        point = space.bounds[0].copy()
        for counts in product(*map(range, space.levels.tolist())):
            point[free] = space.bounds[0, free] + np.multiply(counts, steps)
            yield space.decode(space.encode(point[None]))[0] + 0.0
