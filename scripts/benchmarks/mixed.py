"""Compare mrqpso with its peers on problems with integers and choices.

python -m scripts.benchmarks.mixed run [--suites bbob-mixint choices design] [--algorithms auto] [--redo]
python -m scripts.benchmarks.mixed table [--detail]

A run that is in the results file is not made again, so an interrupted command can be repeated.
"""

import argparse
import contextlib
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cma
import cmaes
import cocoex
import numpy as np
import optuna
from scipy.optimize import NonlinearConstraint, differential_evolution
from scipy.stats import gmean, rankdata

import mrqpso
from scripts.benchmarks.choice_problems import FAMILIES, MixedProblem
from scripts.benchmarks.design_problems import DIM, KINDS, SHAPES, Design
from scripts.benchmarks.markdown import markdown
from scripts.benchmarks.quality import Run, append, locked, parse
from scripts.benchmarks.suites import SOLVED, Array, Function, Meter

RESULTS = Path(__file__).parents[2] / "results" / "benchmarks" / "mixed.csv"
HELD_OUT = [6, 7, 8, 9, 10]  # the search was tuned on instances 1 to 3
_DESIGN_SLOTS, _DESIGN_INSTANCES = 64, 2


def bbob_mixint(number: int, instance: int) -> tuple[MixedProblem, float]:
    """Return a function of COCO's suite in 10 dimensions, and its least value."""
    suite = cocoex.Suite("bbob-mixint", f"instances:{instance}", f"dimensions:10 function_indices:{number}")
    coco = suite.get_problem(0)
    with tempfile.TemporaryDirectory() as directory, contextlib.chdir(directory):
        coco._best_parameter("print")  # COCO gives its optimum away only in a file
        least = float(coco(np.loadtxt("._bbob_problem_best_parameter.txt")))
    count = coco.number_of_integer_variables
    sides = list(zip(coco.lower_bounds.tolist(), coco.upper_bounds.tolist(), strict=True))
    integers = [(int(lower), int(upper)) for lower, upper in sides[:count]]
    order = np.roll(np.arange(10), count)  # COCO lists the integers first
    return MixedProblem(lambda x, c: coco(x[order]), sides[count:], integers, []), least


def with_choices(number: int, instance: int) -> tuple[MixedProblem, float]:
    return FAMILIES[number - 1](np.random.default_rng([number, instance])), 0.0


def auto(problem: MixedProblem, meter: Meter, seed: int) -> None:
    bounds: list[Any] = [*problem.reals, *((*side, "integer") for side in problem.integers)]
    bounds += [mrqpso.Choice(*range(count)) for count in problem.choices]
    mrqpso.minimize(meter.at_point, bounds, max_evals=meter.budget, seed=seed, target=meter.target)


def pycma(problem: MixedProblem, meter: Meter, seed: int) -> None:
    """CMA-ES with its handling of integers and IPOP restarts, with a step of a fifth of the box."""
    rng, integers = np.random.default_rng(seed), list(range(len(problem.reals), len(meter.bounds)))
    lower, upper = np.array(meter.bounds, float).T
    lower[integers], upper[integers] = lower[integers] - 0.49, upper[integers] + 0.49
    options = {
        "bounds": [lower, upper],
        "CMA_stds": upper - lower,
        "integer_variables": integers,
        "seed": seed,
        "termination_callback": lambda _: meter.done,
        "verbose": -9,
    }
    cma.fmin2(meter.at_point, lambda: rng.uniform(lower, upper), 0.2, options, restarts=9)


def scipy_de(problem: MixedProblem, meter: Meter, seed: int) -> None:
    """Differential evolution with `integrality`, which leaves a tenth of the budget to its polish."""
    rng, dim = np.random.default_rng(seed), len(meter.bounds)
    while not meter.done:
        differential_evolution(
            meter.at_point,
            meter.bounds,
            integrality=np.arange(dim) >= len(problem.reals),
            maxiter=max(int(0.9 * meter.left) // (15 * dim) - 1, 1),
            tol=0,
            atol=SOLVED / 10,
            callback=lambda intermediate_result: meter.done,
            rng=rng,
        )


def optuna_tpe(problem: MixedProblem, meter: Meter, seed: int) -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)

    def objective(trial: optuna.Trial) -> float:
        x = [trial.suggest_float(f"x{i}", *side) for i, side in enumerate(problem.reals)]
        x += [trial.suggest_int(f"n{i}", *side) for i, side in enumerate(problem.integers)]
        x += [trial.suggest_categorical(f"c{i}", range(count)) for i, count in enumerate(problem.choices)]
        return meter.at_point(x)

    optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed)).optimize(objective, meter.budget)


def catcma(problem: MixedProblem, meter: Meter, seed: int) -> None:
    integers = [list(range(lower, upper + 1)) for lower, upper in problem.integers]
    search = cmaes.CatCMAwM(problem.reals, integers or None, problem.choices, seed=seed)
    while not meter.done:
        asked = [search.ask() for _ in range(search.population_size)]
        points = [np.r_[s.x, s.z if integers else [], s.c.argmax(axis=1)] for s in asked]
        search.tell(list(zip(asked, map(meter.at_point, points), strict=True)))


Algorithm = Callable[[MixedProblem, Meter, int], None]
ALGORITHMS: dict[str, Algorithm] = {
    "auto": auto,
    "pycma": pycma,
    "scipy-de": scipy_de,
    "optuna-tpe": optuna_tpe,
    "catcmawm": catcma,
}
LOADERS = {"bbob-mixint": bbob_mixint, "choices": with_choices}
# For each suite: its problems' names, the budget, and what is compared. In "design" that is not algorithms,
# but `auto` on each kind of variables.
SUITES = {
    "bbob-mixint": ([f"f{k}" for k in range(1, 25)], 2000, ["auto", "pycma", "scipy-de"]),
    "choices": ([f.__name__ for f in FAMILIES], 300, ["auto", "optuna-tpe", "catcmawm"]),
    "design": (list(SHAPES), 20 * _DESIGN_SLOTS, KINDS),
}


def measure_design(run: Run) -> float:
    rng = np.random.default_rng([run.function, run.seed])
    design = Design(list(SHAPES)[run.function - 1], run.algorithm, rng)
    result = mrqpso.minimize(
        design.value,
        design.bounds,
        constraints=NonlinearConstraint(design.excess, -np.inf, 0),
        slots=_DESIGN_SLOTS,
        max_evals=run.budget,
        seed=run.seed,
        target=0.99 * SOLVED,
    )
    return np.inf if result.violation else 0.0 if result.fun < SOLVED else result.fun


def measure(run: Run) -> float:
    if run.suite == "design":
        return measure_design(run)
    problem, least = LOADERS[run.suite](run.function, run.seed)
    numbers = len(problem.reals) + len(problem.integers)

    def at_point(point: Array) -> float:
        x = np.array(point, dtype=float)
        x[len(problem.reals) :] = np.rint(x[len(problem.reals) :])
        return float(problem.function(x[:numbers], x[numbers:].astype(int)))

    bounds = [*problem.reals, *problem.integers, *((0, count - 1) for count in problem.choices)]
    meter = Meter(Function(at_point, at_point, bounds, least), run.budget)
    ALGORITHMS[run.algorithm](problem, meter, run.seed)
    return meter.error


def runs_of(suite: str, instances: list[int]) -> list[Run]:
    """Return the runs by function, then instance, then algorithm. An instance is also the seed."""
    names, budget, algorithms = SUITES[suite]
    runs = []
    for number in range(1, len(names) + 1):
        dim = DIM
        if suite in LOADERS:
            problem = LOADERS[suite](number, 1)[0]
            dim = len(problem.reals) + len(problem.integers) + len(problem.choices)
        runs += [Run(suite, number, dim, budget, name, seed) for seed in instances for name in algorithms]
    return runs


def run_missing(runs: list[Run], path: Path, *, redo: bool) -> None:
    with locked(path) as file:
        finished = {run: error for run, error in parse(file).items() if not (redo and run in runs)}
        file.truncate(0)
        append(file, finished)
    for run in runs:
        if run not in finished:
            error = measure(run)
            with locked(path) as file:
                append(file, {run: error})


def table(suite: str, instances: list[int], path: Path, *, detail: bool) -> str:
    names, budget, algorithms = SUITES[suite]
    with locked(path) as file:
        finished = parse(file)
    runs = runs_of(suite, instances)
    if missing := [run for run in runs if run not in finished]:
        return f"{suite}: {len(missing)} of {len(runs)} runs have yet to be made"
    errors = np.reshape([finished[run] for run in runs], (len(names), len(instances), len(algorithms)))
    medians = np.median(errors, axis=1)
    rows = [
        ["mean rank of the median error", *(f"{r:.2f}" for r in rankdata(medians, axis=1).mean(axis=0))],
        ["mean rank, run by run", *(f"{r:.2f}" for r in rankdata(errors, axis=2).mean(axis=(0, 1)))],
        ["geometric mean error", *(f"{e:.1e}" for e in gmean(np.maximum(errors, SOLVED), axis=(0, 1)))],
        [f"runs solved, of {errors[..., 0].size}", *(errors == 0).sum(axis=(0, 1))],
    ]
    if detail:
        rows += [[name, *(f"{e:.2g}" for e in row)] for name, row in zip(names, medians, strict=True)]
    return markdown([f"{suite}, {budget:,} calls", *algorithms], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("command", choices=["run", "table"])
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument(
        "--algorithms", nargs="+", choices=[*ALGORITHMS, *KINDS], default=[*ALGORITHMS, *KINDS]
    )
    parser.add_argument("--instances", nargs="+", type=int)
    parser.add_argument("--results", type=Path, default=RESULTS)
    parser.add_argument("--redo", action="store_true", help="make the chosen runs again")
    parser.add_argument("--detail", action="store_true", help="add each function's median error")
    given = parser.parse_args()
    for suite in given.suites:
        instances = given.instances or HELD_OUT[: _DESIGN_INSTANCES if suite == "design" else None]
        if given.command == "run":
            runs = [run for run in runs_of(suite, instances) if run.algorithm in given.algorithms]
            run_missing(runs, given.results, redo=given.redo)
        else:
            print(table(suite, instances, given.results, detail=given.detail), end="\n\n")


if __name__ == "__main__":
    main()
