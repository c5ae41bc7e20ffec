"""Test problems with choices. An instance draws new optima, tables and orders of the choices.

Each function takes the numbers `x` and the choices' indices `c`, and its least value is 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class MixedProblem:
    """Points list the reals, then the integers, then the choices."""

    function: Callable[[Array, Array], Any]
    reals: list[tuple[float, float]]
    integers: list[tuple[int, int]]
    choices: list[int]  # how many values each has


def _rosenbrock(z: Array) -> Any:
    return (100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2).sum()


def _rastrigin(z: Array) -> Any:
    return (z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum()


def _ackley(z: Array) -> Any:
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(z**2))) - np.exp(np.cos(2 * np.pi * z).mean())


def _shuffled(rng: np.random.Generator, values: Array, count: int) -> Array:
    return rng.permuted(np.tile(values, (count, 1)), axis=1)


def _look_up(table: Array, c: Array) -> Array:
    return table[np.arange(len(c)), c]


def sphere_and_matches(rng: np.random.Generator) -> MixedProblem:
    """A sphere in reals and integers, plus the number of wrong choices."""
    centre, right = np.r_[rng.uniform(-2, 2, 4), rng.integers(-2, 3, 4)], rng.integers(5, size=4)
    return MixedProblem(
        lambda x, c: ((x - centre) ** 2).sum() + (c != right).sum(), [(-3, 3)] * 4, [(-3, 3)] * 4, [5] * 4
    )


def rosenbrock_and_leading(rng: np.random.Generator) -> MixedProblem:
    """A choice only counts once all those before it are right."""
    centre, right = rng.uniform(-1.5, 1.5, 4), rng.integers(4, size=4)
    return MixedProblem(
        lambda x, c: _rosenbrock(x - centre + 1) + 4 - np.cumprod(c == right).sum(),
        [(-3, 3)] * 4,
        [],
        [4] * 4,
    )


def proximity(rng: np.random.Generator) -> MixedProblem:
    """Each choice has a cost, and moves the optimum of one real variable."""
    costs, centre = _shuffled(rng, np.arange(5) / 5, 5), rng.uniform(-1, 1, 5)

    def function(x: Array, c: Array) -> Any:
        return ((x - centre - _look_up(costs, c)) ** 2).sum() + _look_up(costs, c).sum()

    return MixedProblem(function, [(-3, 3)] * 5, [], [5] * 5)


def separate_bowls(rng: np.random.Generator) -> MixedProblem:
    """Each pair of choices has a bowl of its own, with its own depth."""
    centres, depths = rng.uniform(-3, 3, (4, 3, 3)), rng.permutation(12).reshape(4, 3) / 2
    return MixedProblem(lambda x, c: ((x - centres[*c]) ** 2).sum() + depths[*c], [(-5, 5)] * 3, [], [4, 3])


def coupled_choices(rng: np.random.Generator) -> MixedProblem:
    """Six choices interact in a ring, beside a rotated ellipsoid."""
    tables, centre = rng.random((6, 4, 4)), rng.uniform(-3, 3, 3)
    rotation = np.linalg.qr(rng.standard_normal((3, 3)))[0] * [0.3, 1, 3]

    def ring(c: Array) -> Any:
        return tables[np.arange(6), c, np.roll(c, 1, axis=-1)].sum(axis=-1)

    least = ring(np.array(list(product(range(4), repeat=6)))).min()
    return MixedProblem(
        lambda x, c: ring(c) - least + (((x - centre) @ rotation) ** 2).sum(), [(-5, 5)] * 3, [], [4] * 6
    )


def shuffled_ackley(rng: np.random.Generator) -> MixedProblem:
    """Ackley's function, of which four variables are choices among shuffled values."""
    values, centre = _shuffled(rng, np.linspace(-3, 4, 8), 4), rng.uniform(-3, 3, 2)
    return MixedProblem(
        lambda x, c: _ackley(np.r_[x - centre, _look_up(values, c)]), [(-5, 5)] * 2, [], [8] * 4
    )


def conditional(rng: np.random.Generator) -> MixedProblem:
    """As in tuning a model: a choice decides which variables matter, and the value levels off far away."""
    centres, floors = rng.uniform(0.15, 0.85, (3, 6)), rng.permutation([0, 0.05, 0.1])
    used, costs = _shuffled(rng, np.array([8, 4, 2, 0.5, 0, 0]), 3), _shuffled(rng, np.arange(4) / 40, 2)
    centres[:, 4:] = np.rint(centres[:, 4:] * 30) / 30

    def function(x: Array, c: Array) -> Any:
        distance = used[c[0]] @ (x / [1, 1, 1, 1, 30, 30] - centres[c[0]]) ** 2
        return floors[c[0]] + np.tanh(distance) + _look_up(costs, c[1:]).sum()

    return MixedProblem(function, [(0, 1)] * 4, [(0, 30)] * 2, [3, 4, 4])


def rugged(rng: np.random.Generator) -> MixedProblem:
    """Rastrigin's function in reals and integers, scaled and raised by two choices."""
    centre, costs = np.r_[rng.uniform(-3, 3, 3), rng.integers(-6, 7, 2)], _shuffled(rng, np.arange(6.0), 2)

    def function(x: Array, c: Array) -> Any:
        return (
            _rastrigin((x - centre) * [1, 1, 1, 0.4, 0.4]) * (1 + costs[0, c[0]] / 5)
            + 2 * _look_up(costs, c).sum()
        )

    return MixedProblem(function, [(-5, 5)] * 3, [(-10, 10)] * 2, [6, 6])


def choice_of_function(rng: np.random.Generator) -> MixedProblem:
    """Each of three choices adds one of four functions of the same two variables."""
    parts = [lambda z: z @ z, lambda z: _rosenbrock(z + 1) / 100, _ackley, lambda z: np.abs(z).sum()]
    costs, centre = _shuffled(rng, np.arange(4) / 2, 3), rng.uniform(-1, 1, 2)
    centres = centre + costs[..., None] * rng.uniform(-1, 1, (3, 4, 2))

    def function(x: Array, c: Array) -> Any:
        return sum(parts[k](x - centres[i, k]) + costs[i, k] for i, k in enumerate(c))

    return MixedProblem(function, [(-3, 3)] * 2, [], [4] * 3)


def kinked(rng: np.random.Generator) -> MixedProblem:
    """The absolute errors of a linear system in reals, integers and shuffled values."""
    values, matrix = _shuffled(rng, np.arange(-2.0, 3), 3), rng.standard_normal((14, 8))
    centre = np.r_[rng.uniform(-3, 3, 3), rng.integers(-3, 4, 2)]
    return MixedProblem(
        lambda x, c: np.abs(matrix @ np.r_[x - centre, _look_up(values, c)]).sum(),
        [(-5, 5)] * 3,
        [(-5, 5)] * 2,
        [5] * 3,
    )


def catalogue(rng: np.random.Generator) -> MixedProblem:
    """One of 30 parts, whose hidden properties set a cost and the best size and count."""
    costs, sizes = rng.permutation(30) / 10, np.c_[rng.uniform(2, 8, (30, 2)), rng.integers(5, 16, 30)]
    return MixedProblem(
        lambda x, c: costs[c[0]] + 3 * (np.log(x / sizes[c[0]]) ** 2).sum(), [(1, 10)] * 2, [(1, 20)], [30]
    )


def shuffled_griewank(rng: np.random.Generator) -> MixedProblem:
    """Griewank's function of eight reals and six choices among shuffled values."""
    values, centre = _shuffled(rng, np.array([-60, 0, 30]), 6), rng.uniform(-60, 60, 8)

    def function(x: Array, c: Array) -> Any:
        z = np.r_[x - centre, _look_up(values, c)]
        return 1 + z @ z / 4000 - np.cos(z / np.sqrt(np.arange(1, 15))).prod()

    return MixedProblem(function, [(-100, 100)] * 8, [], [3] * 6)


# The last four were never run while the search was being tuned.
FAMILIES = [
    sphere_and_matches,
    rosenbrock_and_leading,
    proximity,
    separate_bowls,
    coupled_choices,
    shuffled_ackley,
    conditional,
    rugged,
    choice_of_function,
    kinked,
    catalogue,
    shuffled_griewank,
]
