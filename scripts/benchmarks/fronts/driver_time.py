"""The driver's CPU time a round, through `mrqpso.pareto` with objectives that are nearly free."""

import time

import numpy as np

from mrqpso.arrays import Floats
from scripts.benchmarks.fronts.algorithms import ours
from scripts.benchmarks.fronts.problems import load
from scripts.benchmarks.markdown import markdown

# The problem, the slots and the rounds.
_CASES = [("zdt1-30", 16, 80), ("cre51", 16, 60), ("zdt1-30", 256, 24), ("dtlz2-10-6", 256, 12)]


def _seconds(name: str, slots: int, rounds: int) -> Floats:
    """Return the time from the end of each round's calls to the end of the next one's."""
    problem, stamps = load(name), []

    def stamping(x: Floats) -> tuple[Floats, Floats]:
        stamps.extend([time.process_time()] * len(x))
        return problem.evaluate(x)

    ours(problem._replace(evaluate=stamping), slots, slots * rounds, 0)
    return np.diff(stamps[slots - 1 :: slots])


def driver_table() -> str:
    rows = []
    for name, slots, rounds in _CASES:
        problem, seconds = load(name), _seconds(name, slots, rounds)
        quarters = ", ".join(f"{part.mean():.2f}" for part in np.array_split(seconds, 4))
        rows.append([len(problem.bounds), *problem.counts, slots, rounds, quarters, f"{seconds.max():.2f}"])
    header = [
        "variables",
        "objectives",
        "limits",
        "slots",
        "rounds",
        "seconds a round, by quarter",
        "longest",
    ]
    return markdown(header, rows)
