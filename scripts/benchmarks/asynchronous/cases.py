"""The problems that run on the simulated clock. Each has an error, which is 0 at its optimum."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import mrqpso
from mrqpso.arrays import Floats
from scripts.benchmarks.choice_problems import FAMILIES
from scripts.benchmarks.fitting_problems import FITS
from scripts.benchmarks.suites import load

_NOISY_DIM, _LEAST_SUM = 5, 1e-4


class Case(NamedTuple):
    fun: Any
    bounds: Any
    error: Callable[[Floats], float]
    noisy: bool = False


def bbob(number: int, seed: int, dim: int = 10) -> Case:
    function = load("bbob", number, dim, seed)
    return Case(
        lambda x: function.at_point(x), function.bounds, lambda x: function.at_point(x) - function.optimum
    )


def noisy(number: int, seed: int) -> Case:
    exact, rng = bbob(number, seed, _NOISY_DIM), np.random.default_rng([number, seed])
    return exact._replace(fun=lambda x: exact.error(x) + rng.standard_normal(), noisy=True)


def fit(number: int, seed: int) -> Case:
    problem = list(FITS.values())[number - 1]

    def error(x: Floats) -> float:
        return float(np.sum(problem.residuals(x) ** 2) - problem.least) / max(problem.least, _LEAST_SUM)

    return Case(mrqpso.Residuals(problem.residuals), problem.bounds("one sign", seed), error)


def choices(number: int, seed: int) -> Case:
    problem = FAMILIES[number - 1](np.random.default_rng([number, seed]))
    bounds: list[Any] = [*problem.reals, *((*side, "integer") for side in problem.integers)]
    ordered = len(bounds)

    def error(x: Floats) -> float:
        return float(problem.function(x[:ordered], x[ordered:].astype(int)))

    return Case(error, [*bounds, *(mrqpso.Choice(*range(count)) for count in problem.choices)], error)


# Each suite's loader, and its number of problems. In "slow-is-better", a call's length follows its value.
SUITES: dict[str, tuple[Callable[[int, int], Case], int]] = {
    "bbob": (bbob, 24),
    "slow-is-better": (bbob, 24),
    "noise": (noisy, 24),
    "fits": (fit, len(FITS)),
    "choices": (choices, len(FAMILIES)),
}
