"""`auto` and DDS (Tolson and Shoemaker, 2007) on the catalogues."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import mrqpso
from mrqpso.arrays import Floats
from scripts.benchmarks.applied.catalogues import Catalogue, catalogues
from scripts.benchmarks.markdown import markdown

ALGORITHMS, BUDGET = ("mrqpso", "DDS"), 5000


class Run(NamedTuple):
    problem: str
    algorithm: str
    seed: int


def runs(seed: int) -> Iterator[Run]:
    for problem, algorithm in itertools.product(itertools.chain(*catalogues()), ALGORITHMS):
        yield Run(problem, algorithm, seed)


def measure(run: Run, slots: int | None = None, budget: int = BUDGET) -> dict[str, float]:
    tuning, held_out = catalogues()
    problem = (tuning | held_out)[run.problem]
    if run.algorithm == "DDS":
        return {"cost": _dds(problem, np.random.default_rng(run.seed), budget)}

    def outputs(x: Floats) -> dict[str, float]:
        return dict(zip(("cost", "excess"), problem.function(problem.sizes[x.astype(int)]), strict=True))

    size = 0, len(problem.sizes) - 1, "integer"
    fun = mrqpso.Outputs(outputs, "cost", require={"excess": (None, 0)})
    result = mrqpso.minimize(fun, [size] * problem.dim, max_evals=budget, seed=run.seed, slots=slots)
    return {"cost": result.fun if result.success else np.inf}


def _dds(problem: Catalogue, rng: np.random.Generator, budget: int) -> float:
    """It starts at the best of 25 random points, and keeps a point that is no worse by Deb's rules."""
    last, dim, best, x = len(problem.sizes) - 1, problem.dim, (np.inf, np.inf), np.zeros(problem.dim, int)
    for call in range(1, budget + 1):
        moved = rng.random(dim) < 1 - np.log(call) / np.log(budget)
        moved[rng.integers(dim)] |= not moved.any()
        steps = 0.2 * last * rng.standard_normal(dim)
        new = np.abs(x + moved * np.where(np.abs(steps) < 1, np.sign(steps), np.rint(steps)).astype(int))
        new = rng.integers(last + 1, size=dim) if call <= 25 else (last - np.abs(last - new)).clip(0)
        cost, excess = problem.function(problem.sizes[new])
        if (standing := (max(excess, 0), cost)) <= best:
            best, x = standing, new
    return np.inf if best[0] else best[1]


def table(rows: list[dict[str, str]]) -> str:
    lines = []
    for name, problems in zip(("tuning", "held out"), catalogues(), strict=True):
        for problem in problems:
            own = [row for row in rows if row["problem"] == problem]
            costs = [[float(row["cost"]) for row in own if row["algorithm"] == a] for a in ALGORITHMS]
            least = min(map(min, costs))
            lines.append([f"{problem} ({name})", *(f"{100 * (np.mean(c) / least - 1):.1f} %" for c in costs)])
    return markdown(["mean cost above the least that was found", *ALGORITHMS], lines)
