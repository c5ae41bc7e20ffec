"""CPU time for each evaluation on one core, over whole runs, beside pygmo's and scipy's."""

from collections.abc import Callable
from statistics import geometric_mean
from time import process_time
from typing import Any

import numpy as np
import pygmo
from scipy.optimize import differential_evolution

from mrqpso import get_problem, minimize
from mrqpso.arrays import Floats
from mrqpso.benchmarks import Problem
from mrqpso.optimizers import OPTIMIZERS
from scripts.benchmarks.speed.table import Row, Table
from scripts.benchmarks.speed.turns import Run, microseconds

PAPER_EVALS, PAPER_CELLS = 2**13 * 900, 2**11
_ISLANDS = {"islands": 2, "population": 50, "interval": 500}


def ours(problem: Problem, max_evals: int, method: str, optimizer: str | None = None, **options: Any) -> Run:
    settings: dict[str, Any] = {"method": method, "optimizer": optimizer, "options": options}
    return lambda: minimize(problem, max_evals=max_evals, seed=0, **settings).nfev


def part_of_the_paper(problem: Problem, cells: int = 256, optimizer: str = "qpso") -> Run:
    """MRQPSO with fewer cells than the paper, and as many evaluations in each."""
    return ours(problem, cells * PAPER_EVALS // PAPER_CELLS, "mrqpso", optimizer, cells=cells)


def pygmo_run(problem: Any, algorithm: Any, members: int) -> Run:
    def run() -> int:
        population = pygmo.algorithm(algorithm).evolve(pygmo.population(problem, members, seed=0))
        return int(population.problem.get_fevals())

    return run


def scipy_run(problem: Problem, **settings: Any) -> Run:
    """Vectorised, on our own implementation of the function."""

    def run() -> int:
        batches = []

        def columns(x: Floats) -> Floats:
            batches.append(x.shape[1])
            return np.asarray(problem(x.T))

        differential_evolution(
            columns, problem.bounds, vectorized=True, updating="deferred", polish=False, tol=0, **settings
        )
        return sum(batches)

    return run


def cec() -> Table:
    rows, ratios = [], []
    for number in range(21, 29):
        generations = 1000 if 24 <= number <= 27 else 10_000  # pygmo's Weierstrass is ten times slower
        pso = pygmo_run(pygmo.cec2013(number, 10), pygmo.pso(generations, seed=0), members=10)
        own, peer = microseconds(part_of_the_paper(get_problem(f"cec2013:f{number}", 10)), pso)
        ratios.append(peer / own)
        rows.append(Row(f"f{number}", [own, peer, peer / own]))
    rows.append(Row("geometric mean", [None, None, geometric_mean(ratios)]))
    return Table(["function", "MRQPSO, µs", "pygmo `pso`, µs", "times faster"], rows)


def plain_rosenbrock(X: Floats) -> Floats:
    return np.sum(100 * (X[:, 1:] - X[:, :-1] ** 2) ** 2 + (X[:, :-1] - 1) ** 2, axis=1)


def rosenbrock() -> Table:
    small, large = get_problem("classic:rosenbrock", 10), get_problem("classic:rosenbrock", 1000)
    mrqpso, scipy_small = microseconds(
        part_of_the_paper(small, cells=512), scipy_run(small, maxiter=200, seed=0), repeats=5
    )

    def dde_mr(function: Callable[[Floats], Any]) -> Run:
        settings: dict[str, Any] = {"method": "dde-mr", "options": _ISLANDS, "max_evals": 50_000, "seed": 0}
        return lambda: minimize(function, large.bounds, vectorized=True, **settings).nfev

    members = np.random.default_rng(0).uniform(large.bounds[:, 0], large.bounds[:, 1], (50, large.dim))
    de = pygmo.de(400, F=0.5, CR=0.5, variant=7, ftol=0, xtol=0, seed=0)
    tuned, plain, pygmo_large, scipy_large = microseconds(
        dde_mr(lambda X: large(X)),  # the lambda hides that it is a benchmark
        dde_mr(plain_rosenbrock),
        pygmo_run(pygmo.rosenbrock(1000), de, 50),
        scipy_run(
            large, maxiter=200, init=members, strategy="rand1bin", mutation=0.5, recombination=0.5, seed=0
        ),
        repeats=9,
    )
    rows = [
        Row("D = 10: MRQPSO and scipy", [mrqpso, scipy_small, scipy_small / mrqpso]),
        Row("D = 1000: DDE-MR and scipy", [tuned, scipy_large, scipy_large / tuned]),
        Row("D = 1000: DDE-MR and pygmo `de`", [tuned, pygmo_large, pygmo_large / tuned]),
        Row("the same, with the one-line function", [plain, pygmo_large, pygmo_large / plain]),
    ]
    return Table(["case", "ours, µs", "peer, µs", "times faster"], rows)


def optimizers() -> Table:
    problem = get_problem("classic:rosenbrock", 10)
    times = microseconds(*(part_of_the_paper(problem, 128, name) for name in OPTIMIZERS))
    cost = dict(zip(OPTIMIZERS, times, strict=True))
    rows = [Row(f"`{name}`", [own, own / cost["qpso"]]) for name, own in cost.items()]
    return Table(["optimizer", "µs", "times QPSO's"], rows)


def small_call() -> Table:
    def quadratic(x: Floats) -> float:
        return float(np.sum((x - 0.5) ** 2))

    bounds = [(-5.0, 5.0)] * 5
    own, peer = microseconds(
        lambda: minimize(quadratic, bounds, max_evals=2000, seed=0).nfev,
        lambda: differential_evolution(quadratic, bounds, maxiter=26, tol=0, polish=False, seed=0).nfev,
        repeats=11,
    )
    row = Row("5-D quadratic", [own, peer, peer / own])
    return Table(["case", "`minimize`, µs", "scipy, µs", "times faster"], [row])


def auto() -> Table:
    problem, in_objective = get_problem("cec2013:f23", 10), 0.0

    def timed(x: Floats) -> Floats:
        nonlocal in_objective
        start = process_time()
        values = np.asarray(problem(x))
        in_objective += process_time() - start
        return values

    start = process_time()
    result = minimize(timed, problem.bounds, method="auto", max_evals=PAPER_EVALS, seed=0, vectorized=True)
    own = process_time() - start - in_objective
    row = Row(problem.name, [1e6 * in_objective / result.nfev, 1e6 * own / result.nfev])
    return Table(["problem", "objective, µs", "`auto` itself, µs"], [row])
