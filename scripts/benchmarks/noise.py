"""Compare `noisy=True` with the final mean of pycma's CMA-ES, by the true error at the recommended point.

python -m scripts.benchmarks.noise run [--seeds 0 1] [--algorithms …] [--tuning --file OTHER.csv]
python -m scripts.benchmarks.noise table
"""

import argparse
import itertools
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mrqpso
from mrqpso.arrays import Floats
from scripts.benchmarks.markdown import markdown
from scripts.benchmarks.runs_file import RESULTS, read_rows, run_missing

DIM, BUDGET, BOX = 8, 1000, (-5.0, 5.0)
SMALLEST_ERROR = 1e-8  # a smaller one counts as this
Function = Callable[[Floats], float]

NOISES: dict[str, Callable[[float, float], float]] = {
    "additive": lambda error, normal: error + normal,
    "multiplicative": lambda error, normal: error * (1 + 0.3 * normal),
}
# Settings are chosen on these, about a random point and in random axes. The reported figures use BBOB.
TUNING: dict[str, Callable[[Floats], Any]] = {
    "bowl": lambda z: np.sum(z**2),
    "shallow bowl": lambda z: 0.1 * np.sum(z**2),
    "valley": lambda z: np.sum(np.logspace(0, 3, len(z)) * z**2),
    "cone": lambda z: np.sum(np.abs(z)),
    "quartic": lambda z: np.sum(z**4),
    "banana": lambda z: np.sum(100 * ((z[:-1] / 2 + 1) ** 2 - z[1:] / 2 - 1) ** 2 + z[:-1] ** 2 / 4),
    "ripples": lambda z: np.sum(z**2 + 10 * (1 - np.cos(2 * np.pi * z))),
    "well": lambda z: 20 * (1 - np.exp(-np.sqrt(np.mean(z**2)))),
    "lopsided": lambda z: np.sum(np.exp(z) - z - 1),
}
BBOB = [f"f{number}" for number in range(1, 25)]


class Run(NamedTuple):
    function: str
    noise: str
    algorithm: str
    seed: int


class Answer(NamedTuple):
    x: Floats
    fun: float = np.nan
    fun_error: float | None = np.nan


def true_error(name: str, seed: int, dim: int = DIM) -> Function:
    if name in TUNING:
        rng = np.random.default_rng(seed)
        optimum, axes = rng.uniform(-4, 4, dim), np.linalg.qr(rng.standard_normal((dim, dim)))[0]
        return lambda x: float(TUNING[name](axes @ (x - optimum)))
    import ioh

    problem: Any = ioh.get_problem(int(name[1:]), instance=seed + 1, dimension=dim)
    return lambda x: float(problem(x) - problem.optimum.y)


def ours(function: Function, seed: int, slots: int | None = None) -> Answer:
    result = mrqpso.minimize(function, [BOX] * DIM, noisy=True, max_evals=BUDGET, seed=seed, slots=slots)
    return Answer(result.x, result.fun, result.fun_error)


def pycma(function: Function, seed: int) -> Answer:
    """Start at a random point with a fifth of the box as the step size, as the peer does in BBOB."""
    import cma

    start = np.random.default_rng([seed, 1]).uniform(-4, 4, DIM)
    strategy = cma.CMAEvolutionStrategy(start, 2, {"bounds": list(BOX), "seed": seed + 1, "verbose": -9})
    while strategy.countevals + strategy.popsize <= BUDGET:
        points = strategy.ask()
        strategy.tell(points, [function(point) for point in points])
    return Answer(np.array(strategy.result.xfavorite))


ALGORITHMS: dict[str, Callable[[Function, int], Answer]] = {
    "mrqpso": ours,
    "mrqpso, 32 slots": partial(ours, slots=32),
    "pycma": pycma,
}


def measure(run: Run) -> dict[str, float]:
    error, rng = true_error(run.function, run.seed), np.random.default_rng([run.seed, *run.function.encode()])
    answer = ALGORITHMS[run.algorithm](lambda x: NOISES[run.noise](error(x), rng.standard_normal()), run.seed)
    return {"error": error(answer.x), "fun": answer.fun, "fun_error": answer.fun_error or 0.0}


def table(path: Path) -> str:
    rows = {Run(r["function"], r["noise"], r["algorithm"], int(r["seed"])): r for r in read_rows(path)}
    errors = {run: max(float(row["error"]), SMALLEST_ERROR) for run, row in rows.items()}
    lines = []
    for algorithm, noise in itertools.product(list(ALGORITHMS)[:-1], NOISES):
        pairs = {run: run._replace(algorithm="pycma") for run in rows if run[1:3] == (noise, algorithm)}
        if not (pairs := {run: peer for run, peer in pairs.items() if peer in rows}):
            continue
        ratios = np.array([errors[run] / errors[peer] for run, peer in pairs.items()])
        truth, fun, spread = np.array(
            [[rows[r][key] for r in pairs] for key in ("error", "fun", "fun_error")], float
        )
        mean, median = np.exp(np.log(ratios).mean()), np.median(ratios)
        honest = np.mean(np.abs(fun - truth) <= 3 * spread)
        shares = [f"{100 * share:.0f} %" for share in (np.mean(ratios < 1), honest)]
        lines.append([f"{algorithm}, {noise}", len(pairs), f"{mean:.2f}", f"{median:.2f}", *shares])
    header = [
        "error against pycma's",
        "runs",
        "geometric mean",
        "median",
        "smaller in",
        "`fun` within 3 errors",
    ]
    return markdown(header, lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("command", choices=["run", "table"])
    parser.add_argument("--file", type=Path, default=RESULTS / "noise.csv")
    parser.add_argument("--seeds", nargs="+", type=int, default=range(2))
    parser.add_argument("--algorithms", nargs="+", choices=ALGORITHMS, default=list(ALGORITHMS))
    parser.add_argument(
        "--tuning", action="store_true", help="use the functions on which settings are chosen"
    )
    args = parser.parse_args()
    if args.command == "run":
        grid = itertools.product(args.seeds, TUNING if args.tuning else BBOB, NOISES, args.algorithms)
        run_missing(args.file, (Run(f, noise, name, seed) for seed, f, noise, name in grid), measure)
    print(table(args.file))


if __name__ == "__main__":
    main()
