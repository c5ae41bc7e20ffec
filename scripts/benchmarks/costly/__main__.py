"""Compare `auto` with its peers when calls are few.

python -m scripts.benchmarks.costly run --seeds 40 41 42
python -m scripts.benchmarks.costly table
python -m scripts.benchmarks.costly driver
"""

import argparse
import csv
import sys
import time
import warnings
from pathlib import Path

from scripts.benchmarks.costly import driver_time, results
from scripts.benchmarks.costly.algorithms import ALGORITHMS
from scripts.benchmarks.costly.results import PLAN, Run
from scripts.benchmarks.costly.trials import FUNCTIONS, Trial

RESULTS = Path(__file__).parents[3] / "results" / "benchmarks"


def run_missing(args: argparse.Namespace) -> None:
    runs = [
        Run(setting, algorithm, seed, function)
        for seed in args.seeds
        for setting, algorithms in PLAN.items()
        if setting.suite in args.suites and setting.slots in args.slots
        for algorithm in algorithms
        if algorithm in args.algorithms
        for function in FUNCTIONS[setting.suite]
    ]
    finished = results.read(args.file)
    if args.redo:
        finished = {run: curve for run, curve in finished.items() if run not in runs}
        args.file.unlink(missing_ok=True)
        results.append(args.file, finished)
    warnings.simplefilter("ignore")
    for run in runs:
        if run not in finished:
            trial, start = Trial(run.setting, run.function, run.seed), time.process_time()
            ALGORITHMS[run.algorithm](trial)
            results.append(args.file, {run: trial.curve})
            seconds = time.process_time() - start
            print(*run.setting, *run[1:], f"{trial.curve[-1]:.3g}", f"{seconds:.2f}s", file=sys.stderr)


def time_driver(path: Path) -> None:
    header = ["dim", "limits", "slots", "rounds", *(f"quarter_{i + 1}" for i in range(4)), "longest"]
    rows = list(driver_time.measure())
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])
    print(path.read_text())


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="do the selected runs that the file lacks")
    run.add_argument("--seeds", nargs="+", type=int, default=[40], help="BBOB's instance is the seed plus 1")
    run.add_argument("--suites", nargs="+", choices=FUNCTIONS, default=list(FUNCTIONS))
    run.add_argument("--slots", nargs="+", type=int, default=[s.slots for s in PLAN], help="0: no batches")
    run.add_argument("--algorithms", nargs="+", choices=ALGORITHMS, default=list(ALGORITHMS))
    run.add_argument("--redo", action="store_true", help="first drop the selected runs from the file")
    table = commands.add_parser("table", help="print the tables as Markdown")
    for command in (run, table):
        command.add_argument("--file", type=Path, default=RESULTS / "costly.csv")
    driver = commands.add_parser("driver", help="measure the driver's CPU time a round")
    driver.add_argument("--file", type=Path, default=RESULTS / "costly_driver.csv")
    return parser


def main() -> None:
    args = build_parser().parse_args()
    if args.command == "run":
        run_missing(args)
    elif args.command == "driver":
        time_driver(args.file)
    else:
        print(*results.tables(results.read(args.file)), sep="\n\n")


if __name__ == "__main__":
    main()
