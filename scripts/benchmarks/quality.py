"""Compare the answers of mrqpso and its peers at equal numbers of evaluations.

python -m scripts.benchmarks.quality run --dims 10 --budgets 1000 10000 --seeds 0 1 2
python -m scripts.benchmarks.quality table [--detail]
"""

import argparse
import csv
import fcntl
import itertools
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
from scipy.stats import rankdata

from scripts.benchmarks.markdown import markdown
from scripts.benchmarks.peers import ALGORITHMS
from scripts.benchmarks.suites import SUITES, Array, Meter, load

RESULTS = Path(__file__).parents[2] / "results" / "benchmarks" / "quality.csv"


class Run(NamedTuple):
    suite: str
    function: int
    dim: int
    budget: int
    algorithm: str
    seed: int


@dataclass(frozen=True)
class Comparison:
    """Median errors at one suite, dimension and budget: a row per function, a column per algorithm."""

    title: str
    functions: list[int]
    algorithms: list[str]
    seeds: list[int]
    medians: Array

    @property
    def mean_ranks(self) -> dict[str, float]:
        return dict(zip(self.algorithms, rankdata(self.medians, axis=1).mean(axis=0), strict=True))


@contextmanager
def locked(path: Path) -> Iterator[TextIO]:
    """Open the results at their start, alone, since several processes may share them."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+", newline="") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        file.seek(0)
        yield file


def parse(file: TextIO) -> dict[Run, float]:
    rows = itertools.islice(csv.reader(file), 1, None)
    return {
        Run(suite, int(function), int(dim), int(budget), algorithm, int(seed)): float(error)
        for suite, function, dim, budget, algorithm, seed, error in rows
    }


def append(file: TextIO, errors: dict[Run, float]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    if file.seek(0, 2) == 0:
        writer.writerow([*Run._fields, "error"])
    # Rounding lets runs that end in the same local optimum tie, whatever their last bits.
    writer.writerows([*run, f"{error:.8g}"] for run, error in errors.items())


def measure(run: Run) -> float:
    function = load(run.suite, run.function, run.dim, run.seed, vectorized=run.algorithm == "auto")
    meter = Meter(function, run.budget)
    ALGORITHMS[run.algorithm](meter, run.seed)
    return meter.error


def run_missing(runs: Sequence[Run], path: Path, *, redo: bool) -> None:
    with locked(path) as file:
        finished = parse(file)
        if redo:
            for run in runs:
                finished.pop(run, None)
            file.truncate(0)
            append(file, finished)
    for run in runs:
        if run not in finished:
            start = time.process_time()
            error = measure(run)
            with locked(path) as file:
                append(file, {run: error})
            print(*run, f"{error:.3g}", f"{time.process_time() - start:.2f}s", file=sys.stderr)


def compare(errors: dict[Run, float]) -> Iterator[Comparison]:
    """Yield each setting's medians, over the seeds that every algorithm has finished on every function."""
    settings = defaultdict(list)
    for run in errors:
        settings[run.suite, run.dim, run.budget].append(run)
    for (suite, dim, budget), runs in sorted(settings.items()):
        functions = sorted({run.function for run in runs})
        algorithms = sorted({run.algorithm for run in runs})
        by_seed = {
            seed: np.array(
                [
                    [errors.get(Run(suite, f, dim, budget, a, seed), np.nan) for a in algorithms]
                    for f in functions
                ]
            )
            for seed in sorted({run.seed for run in runs})
        }
        complete = {seed: values for seed, values in by_seed.items() if not np.isnan(values).any()}
        title = f"{suite}, D = {dim}, {budget // dim:,}·D"
        if complete:
            medians = np.median(list(complete.values()), axis=0)
            yield Comparison(title, functions, algorithms, list(complete), medians)
        else:
            print(f"{title}: left out, since no seed is complete", file=sys.stderr)


def best_in_bold(values: Sequence[float], spec: str) -> list[str]:
    best = np.nanmin(values)
    return ["–" if np.isnan(v) else f"**{v:{spec}}**" if v == best else f"{v:{spec}}" for v in values]


def rank_table(comparisons: Sequence[Comparison]) -> str:
    algorithms = sorted({a for c in comparisons for a in c.algorithms})
    rows = []
    for c in comparisons:
        ranks = [c.mean_ranks.get(a, np.nan) for a in algorithms]
        rows.append([c.title, len(c.functions), len(c.seeds), *best_in_bold(ranks, ".2f")])
    return markdown(["mean rank", "functions", "seeds", *algorithms], rows)


def median_table(c: Comparison) -> str:
    rows = [[f"f{f}", *best_in_bold(row, ".3g")] for f, row in zip(c.functions, c.medians, strict=True)]
    return f"### {c.title}, seeds: {len(c.seeds)}\n\n" + markdown(["median error", *c.algorithms], rows)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)

    run = commands.add_parser("run", help="do the selected runs that the file lacks")
    run.add_argument("--file", type=Path, default=RESULTS)
    run.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    run.add_argument("--functions", nargs="+", type=int, help="default: all")
    run.add_argument("--dims", nargs="+", type=int, default=[10])
    run.add_argument("--budgets", nargs="+", type=int, default=[1000], help="evaluations per dimension")
    run.add_argument("--seeds", nargs="+", type=int, default=range(5))
    run.add_argument("--redo", action="store_true", help="first drop the selected runs from the file")

    table = commands.add_parser("table", help="print the mean ranks as Markdown")
    table.add_argument("--detail", action="store_true", help="add each function's median errors")
    table.add_argument("--file", nargs="+", type=Path, default=[RESULTS], help="later files win")
    for command in (run, table):
        command.add_argument("--algorithms", nargs="+", choices=ALGORITHMS, default=list(ALGORITHMS))
    return parser


def main() -> None:
    parser = build_parser()
    args = parser.parse_args()
    if args.command == "run":
        # Seeds change slowest, so that an interrupted file is balanced.
        grid = itertools.product(args.seeds, args.dims, args.budgets, args.suites)
        runs = [
            Run(suite, function, dim, budget * dim, algorithm, seed)
            for seed, dim, budget, suite in grid
            for function in SUITES[suite]
            if args.functions is None or function in args.functions
            for algorithm in args.algorithms
        ]
        run_missing(runs, args.file, redo=args.redo)
        return

    errors: dict[Run, float] = {}
    for path in args.file:
        if not path.is_file():
            parser.error(f"{path} does not exist")
        with locked(path) as file:
            errors |= {run: error for run, error in parse(file).items() if run.algorithm in args.algorithms}
    comparisons = list(compare(errors))
    if not comparisons:
        parser.error("there are no complete results to compare")
    details = map(median_table, comparisons) if args.detail else ()
    print(rank_table(comparisons), *details, sep="\n\n")


if __name__ == "__main__":
    main()
