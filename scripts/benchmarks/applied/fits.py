"""`least_squares` and DFO-LS on the calibrations, with a guess and without."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import mrqpso
from mrqpso.arrays import Floats
from scripts.benchmarks.applied.calibrations import HELD_OUT, TUNING
from scripts.benchmarks.markdown import markdown

ALGORITHMS, STARTS, CALLS_PER_AXIS = ("mrqpso", "DFO-LS"), ("a guess", "no guess"), (10, 30, 100)
_CLOSE = 1.01  # times the least sum of squares


class Run(NamedTuple):
    problem: str
    algorithm: str
    seed: int
    start: str
    calls_per_axis: int


class _Over(BaseException):
    """The run has solved its problem, or spent its budget. No search catches this."""


def runs(seed: int) -> Iterator[Run]:
    for problem, algorithm, start, calls in itertools.product(
        TUNING | HELD_OUT, ALGORITHMS, STARTS, CALLS_PER_AXIS
    ):
        yield Run(problem, algorithm, seed, start, calls)


def measure(run: Run, slots: int | None = None) -> dict[str, float]:
    problem, sums = (TUNING | HELD_OUT)[run.problem], []
    budget, goal = run.calls_per_axis * len(problem.bounds), _CLOSE * 2 * problem.best.cost
    guess = problem.guess(run.seed) if run.start == STARTS[0] else None
    rng = np.random.default_rng(run.seed)
    # Each side moves in by up to a fifth of its way to the answer, so that the seeds' boxes differ.
    inner = problem.best.x if guess is None else np.sort([guess, problem.best.x], axis=0)
    lower, upper = problem.bounds.T + 0.2 * rng.random(problem.bounds.T.shape) * (inner - problem.bounds.T)

    def residuals(x: Floats) -> Floats:
        sums.append((misfit := problem.residuals(x)) @ misfit)
        if sums[-1] <= goal or len(sums) == budget:
            raise _Over
        return misfit

    with contextlib.suppress(_Over):
        if run.algorithm == "mrqpso":
            bounds = np.column_stack([lower, upper])
            mrqpso.least_squares(residuals, bounds, x0=guess, max_evals=budget, seed=run.seed, slots=slots)
        else:
            import dfols

            x = (lower + upper) / 2 if guess is None else guess
            while True:
                dfols.solve(residuals, x, bounds=(lower, upper), scaling_within_bounds=True, maxfun=budget)
                x = rng.uniform(lower, upper)
    return {"solved_at": len(sums) if sums[-1] <= goal else np.nan}


def table(rows: list[dict[str, str]]) -> str:
    lines = []
    for (name, problems), start in itertools.product(
        {"held out": HELD_OUT, "tuning": TUNING}.items(), STARTS
    ):
        some = [row for row in rows if row["problem"] in problems and row["start"] == start]
        solved = [(row["algorithm"], int(row["calls_per_axis"])) for row in some if row["solved_at"] != "nan"]
        counts = [", ".join(str(solved.count((a, calls))) for calls in CALLS_PER_AXIS) for a in ALGORITHMS]
        lines.append([f"{name}, {start}", str(len(some) // len(ALGORITHMS) // len(CALLS_PER_AXIS)), *counts])
    return markdown(["solved with 10, 30 and 100 calls a parameter", "runs", *ALGORITHMS], lines)
