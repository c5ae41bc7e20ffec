"""The driver's time between rounds, through `mrqpso.minimize` with an objective that is nearly free."""

import time
from collections.abc import Iterator

import numpy as np

import mrqpso
from scripts.benchmarks.suites import load

# Dimension, constraints, slots and rounds.
_CASES = [(10, 0, 256, 60), (50, 0, 256, 32), (50, 20, 256, 16), (10, 0, 1024, 96), (50, 0, 1024, 12)]


def _seconds(dim: int, limits: int, slots: int, rounds: int) -> list[float]:
    """Return the CPU time of each round but the first, on Rastrigin's rotated function inside some balls."""
    centres = np.random.default_rng(0).standard_normal((limits, dim))
    function, stamps = load("bbob", 15, dim, 0), []

    def fun(x: np.ndarray) -> float:
        stamps.append(time.process_time())
        return float(function.at_point(x))

    def outside(x: np.ndarray) -> np.ndarray:
        return ((x - centres) ** 2).sum(axis=1) - 2 * dim

    constraints = outside if limits else ()
    mrqpso.minimize(
        fun, function.bounds, constraints=constraints, slots=slots, max_evals=slots * rounds, seed=0
    )
    return list(np.diff(stamps[slots - 1 :: slots]))


def measure() -> Iterator[list[object]]:
    """Yield each case's mean seconds a round in each quarter of the run, and its longest round."""
    for case in _CASES:
        seconds = _seconds(*case)
        yield [*case, *(f"{part.mean():.2f}" for part in np.array_split(seconds, 4)), f"{max(seconds):.2f}"]
