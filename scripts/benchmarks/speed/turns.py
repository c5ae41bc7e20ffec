"""Contestants take turns, so that a slow spell of the machine falls on all of them."""

from collections.abc import Callable
from statistics import median
from time import process_time

Run = Callable[[], int]  # optimizes once, and returns its number of evaluations


def microseconds(*runs: Run, repeats: int = 3) -> list[float]:
    """Return each run's median CPU time for one evaluation."""
    times: list[list[float]] = [[] for _ in runs]
    for _ in range(repeats):
        for run, own in zip(runs, times, strict=True):
            start = process_time()
            evaluations = run()
            own.append(1e6 * (process_time() - start) / evaluations)
    return [median(own) for own in times]
