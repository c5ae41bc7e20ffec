"""No point is paid for twice: a repeated one gives way to a near one that has not been tried."""

from collections.abc import Callable, Iterator

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.campaign.known import KnownPoints, row_keys
from mrqpso.problems.space import Space

_TRIES = 16  # random neighbours at each distance
DISTANCES = (1, 1, 2, 4, 16)  # in steps of a discrete variable
_RECENT = 1000  # rows among which near twins are sought
# A real variable moves by this share of the way to the nearest other point, or by so many of its spacings.
_SHARE_OF_GAP, _SPACINGS = 0.3, 30
_LEAST_STEP, _MOST_STEP = 1e-9, 0.1  # shares of the box
GridRepair = Callable[[Floats], Floats]  # returns rows of `x` that meet the equality constraints


def neighbours(
    space: Space, u: Floats, distance: int, rng: np.random.Generator, axes: Ints, real: float = _LEAST_STEP
) -> Floats:
    """Return `x` for rows of the unit cube, each moved along about `distance` of `axes` by as many steps.

    `real` is the step of a real variable.
    """
    step = np.where(space.levels > 0, 1 / np.maximum(space.levels, 1), real)
    moved = np.zeros(u.shape, bool)
    moved[:, axes] = rng.random((len(u), len(axes))) < distance / len(axes)
    moved[np.arange(len(u)), axes[rng.integers(len(axes), size=len(u))]] = True
    near = u + step * rng.choice([-1, 1], u.shape) * rng.integers(1, distance + 1, u.shape)
    near = np.where(space.unordered, rng.random(u.shape), near)
    return space.from_unit(np.where(moved, near, u))


def without_repeats(
    space: Space,
    x: Floats,
    spacings: list[float],
    known: KnownPoints,
    rng: np.random.Generator,
    repair: GridRepair | None,
) -> Floats:
    """Return the rows with each repeat and each near twin moved. The space must have enough points left."""
    x, keys = x + 0.0, row_keys(x)
    if not any(spacings) and known.keys.isdisjoint(keys) and len(set(keys)) == len(keys):
        return x
    u = space.to_unit(x)
    others = np.vstack([u, known.seen.u[-_RECENT:]])
    twins, taken = _twins(others, np.array(spacings)), set[bytes]()
    for at, key in enumerate(keys):
        if at in twins or key in known.keys or key in taken:
            gaps = np.abs(others - u[at]).max(axis=1)
            step = max(_SHARE_OF_GAP * gaps[gaps > spacings[at]].min(initial=1), _SPACINGS * spacings[at])
            step = min(step, _MOST_STEP) * rng.uniform(0.5, 1)  # or it might end at a round number
            for candidate in _candidates(space, u[at], step, rng, repair):
                if (new := candidate.tobytes()) not in known.keys and new not in taken and new != key:
                    x[at] = candidate
                    break
        taken.add(x[at].tobytes())
    return x


def _twins(u: Floats, spacings: Floats) -> set[int]:
    """Return those of the leading rows that lie within their spacing of a row that stays where it is."""
    means = u.mean(axis=1)  # rows whose means are far apart need no closer look
    rows, others = np.nonzero(np.abs(means[: len(spacings), None] - means) < spacings[:, None])
    stays = (others < rows) | (np.append(spacings, np.zeros(len(u)))[others] == 0)
    return set(rows[stays & (np.abs(u[rows] - u[others]).max(axis=1) < spacings[rows])].tolist())


def _candidates(
    space: Space, u: Floats, step: float, rng: np.random.Generator, repair: GridRepair | None
) -> Iterator[Floats]:
    """Yield `x` of ever more distant points and, in a finite space, of every point in the end."""
    for distance in (*DISTANCES, *[0] * _TRIES):
        if distance:
            x = neighbours(space, np.tile(u, (_TRIES, 1)), distance, rng, np.arange(space.dim), step)
        else:
            x = space.from_unit(rng.random((_TRIES, space.dim)))
        yield from (repair(row[None])[0] + 0.0 for row in x) if repair else x + 0.0
    if space.size is not None:
        yield from space.every_point()
