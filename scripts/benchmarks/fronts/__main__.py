"""Compare the fronts of mrqpso, NSGA-II and TPE by the share of the best known hypervolume that they miss.

python -m scripts.benchmarks.fronts run [--tuning] [--parts rounds large units] [--algorithms mrqpso]
python -m scripts.benchmarks.fronts table [--tuning] [--detail]
python -m scripts.benchmarks.fronts driver

A run that is in the results file is not made again, so an interrupted command can be repeated.
"""

import argparse
import time
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.stats import gmean

from mrqpso.arrays import Floats
from scripts.benchmarks.fronts.algorithms import ALGORITHMS
from scripts.benchmarks.fronts.driver_time import driver_table
from scripts.benchmarks.fronts.problems import HELD_OUT, TUNING, load
from scripts.benchmarks.fronts.reference import hypervolume, reference_of
from scripts.benchmarks.markdown import markdown
from scripts.benchmarks.runs_file import RESULTS, read_rows, run_missing

_FILE, _SEEDS = RESULTS / "fronts.csv", (1, 2, 3)
_LEAST_MISS = 1e-5  # the best known fronts are no better known than this
# The factor and the offset of the last objective, as the search sees it.
_UNITS = {"mrqpso × 1e6": (1e6, 0), "mrqpso + 1e6": (1, 1e6)}
# The title, the slots or 0, the calls, and what is compared.
PARTS = {
    "rounds": ("15 rounds of 16 calls", 16, 240, list(ALGORITHMS)),
    "large": ("10,000 calls, no slots", 0, 10_000, ["mrqpso", "NSGA-II"]),
    "units": ("Other units, on every third problem", 16, 240, ["mrqpso", *_UNITS]),
}


class Run(NamedTuple):
    problem: str
    slots: int
    calls: int
    seed: int
    algorithm: str


def measure(run: Run) -> dict[str, float]:
    """Every algorithm is judged by all the feasible points that it evaluated."""
    problem, reference, found = load(run.problem), reference_of(run.problem), []
    factor, offset = _UNITS.get(run.algorithm, (1, 0))

    def recording(x: Floats) -> tuple[Floats, Floats]:
        values, excess = problem.evaluate(x)
        found.append(np.where((excess <= 0).all(axis=1, keepdims=True), values, np.inf))
        return np.c_[values[:, :-1], values[:, -1] * factor + offset], excess

    began = time.process_time()
    ALGORITHMS[run.algorithm.split()[0]](problem._replace(evaluate=recording), run.slots, run.calls, run.seed)
    seconds = time.process_time() - began
    return {"volume": hypervolume(np.vstack(found)[: run.calls], reference), "seconds": round(seconds, 2)}


def runs_of(part: str, problems: list[str]) -> list[Run]:
    _, slots, calls, algorithms = PARTS[part]
    return [Run(*fields) for fields in product(problems, [slots], [calls], _SEEDS, algorithms)]


def table(part: str, problems: list[str], *, detail: bool) -> str:
    (title, _, _, algorithms), runs = PARTS[part], runs_of(part, problems)
    finished = {tuple(row[name] for name in Run._fields): row for row in read_rows(_FILE)}
    found = [finished.get(tuple(map(str, run))) for run in runs]
    if None in found:
        return f"{title}: {found.count(None)} of {len(runs)} runs have yet to be made"
    volumes, seconds = (
        np.reshape([float(row[column]) for row in found if row], (len(problems), len(_SEEDS), -1))
        for column in ("volume", "seconds")
    )
    best = np.maximum([reference_of(name)["volume"] for name in problems], volumes.max(axis=(1, 2)))
    missed = gmean(np.maximum(1 - volumes / best[:, None, None], _LEAST_MISS), axis=1)
    is_limited = np.array([load(name).counts[1] > 0 for name in problems])
    groups = {"missed share": missed}
    if part != "units":
        groups |= {"without limits": missed[~is_limited], "with limits": missed[is_limited]}
    rows = [[name, *(f"{m:.2g}" for m in gmean(some))] for name, some in groups.items()]
    if part != "units":
        is_best = missed < np.sort(missed, axis=1)[:, 1:2]
        rows.append([f"best on, of {len(problems)} problems", *map(str, is_best.sum(axis=0))])
        rows.append(["CPU seconds a run", *(f"{s:.2g}" for s in seconds.mean(axis=(0, 1)))])
    if detail:
        rows += [[name, *(f"{m:.2g}" for m in row)] for name, row in zip(problems, missed, strict=True)]
    return markdown([title, *algorithms], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("command", choices=["run", "table", "driver"])
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--algorithms", nargs="+", choices=ALGORITHMS, default=list(ALGORITHMS))
    parser.add_argument("--tuning", action="store_true", help="the problems on which the search was tuned")
    parser.add_argument("--detail", action="store_true", help="add a row for each problem")
    given = parser.parse_args()
    if given.command == "driver":
        print(driver_table())
        return
    for part in given.parts:
        problems = (TUNING if given.tuning else HELD_OUT)[:: 3 if part == "units" else 1]
        if given.command == "run":
            runs = [run for run in runs_of(part, problems) if run.algorithm.split()[0] in given.algorithms]
            run_missing(_FILE, runs, measure)
        else:
            print(table(part, problems, detail=given.detail), end="\n\n")


if __name__ == "__main__":
    main()
