"""New points from those that lead along a ray, by the operators of evolutionary algorithms."""

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask

OPERATORS = ("difference", "crossover", "gaussian", "mutation")
DIFFERENCE, CROSSOVER, GAUSSIAN, MUTATION = range(len(OPERATORS))
_LEADERS = 12  # on each ray
_BEST_FIRST, _FAR_MATES = 0.6, 0.3  # the chances that a parent is its ray's best, and has another ray's mate
_LEAST_DIFFERENCE, _CROSSOVER_BLUR, _LEAST_GAUSSIAN = 0.2, 0.05, 0.1  # shares of the way between two mates
_MUTATIONS, _LEAST_MUTATION, _MOST_MUTATION = 0.5, 0.02, 0.6  # axes of a point, and their steps


def leaders(standing: Floats) -> Ints:
    """Return the best few columns of each row, in order."""
    count = min(_LEADERS, standing.shape[1])
    some = np.argpartition(-standing, count - 1, axis=1)[:, :count]
    return np.take_along_axis(some, np.argsort(-np.take_along_axis(standing, some, 1), kind="stable"), 1)


def offspring(u: Floats, leading: Ints, operators: Ints, unordered: Mask, rng: np.random.Generator) -> Floats:
    """Return a point for each operator. `leading` holds the `leaders` among the rows of `u`."""
    (rays, width), count, dim = leading.shape, len(operators), u.shape[1]
    ray, kind = rng.permutation(max(count, rays))[:count] % rays, operators[:, None]
    other_ray = np.where(rng.random(count) < _FAR_MATES, rng.integers(rays, size=count), ray)
    base = u[leading[ray, np.minimum(rng.geometric(_BEST_FIRST, count), width) - 1]]
    first, second = (u[leading[at, rng.integers(width, size=count)]] for at in (ray, other_ray))
    chance, noise, size = rng.random(base.shape), rng.standard_normal(base.shape), rng.random((count, 1))

    difference = (_LEAST_DIFFERENCE + (1 - _LEAST_DIFFERENCE) * size) * (first - second)
    # As in simulated binary crossover, half of the variables end near one parent's value or the other's.
    crossover = (
        (chance < 0.5) * (second - base) * (rng.integers(2, size=base.shape) + _CROSSOVER_BLUR * noise)
    )
    gaussian = noise * np.sqrt(((first - second) ** 2).mean(axis=1, keepdims=True)) * _LEAST_GAUSSIAN**size
    step = np.select(
        [kind == DIFFERENCE, kind == CROSSOVER, kind == GAUSSIAN], [difference, crossover, gaussian]
    )

    mutated = (rng.random(base.shape) < _MUTATIONS / dim) & ((kind == MUTATION) | (kind == CROSSOVER))
    idle = np.flatnonzero(~(step.any(axis=1) | mutated.any(axis=1)))
    mutated[idle, rng.integers(dim, size=len(idle))] = True
    lengths = _MOST_MUTATION * (_LEAST_MUTATION / _MOST_MUTATION) ** rng.random(base.shape)
    step += mutated * lengths * rng.standard_normal(base.shape)
    return np.where(mutated & unordered, rng.random(base.shape), np.clip(base + step, 0, 1))
