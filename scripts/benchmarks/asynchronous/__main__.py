"""Measure runs without a barrier. Each command does the runs that its file lacks, and prints its table.

python -m scripts.benchmarks.asynchronous answers --suites bbob --slots 64 --sigmas 0.5 1
python -m scripts.benchmarks.asynchronous sleep --runners threads local dask
python -m scripts.benchmarks.asynchronous simulate --slots 256 1024
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from scripts.benchmarks.asynchronous import simulated, sleeping
from scripts.benchmarks.asynchronous.cases import SUITES
from scripts.benchmarks.asynchronous.searches import SEARCHES
from scripts.benchmarks.costly.results import TARGETS
from scripts.benchmarks.markdown import markdown
from scripts.benchmarks.runs_file import RESULTS, read_rows, run_missing

Row = dict[str, str]
_LABELS = {"sigma": "σ", "seconds": "mean call (s)", "calls": "calls a slot"}


def table(command: str, path: Path | None = None) -> str:
    """Return the mean of each setting and search, with the number of seeds."""
    keys, score = _TABLES[command]
    groups: dict[tuple[str, ...], dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in read_rows(path or _file(command)):
        groups[tuple(row[key] for key in keys)][row.get("search", "asynchronous")].append(row)
    searches = [name for name in SEARCHES if any(name in group for group in groups.values())]

    def cell(rows: list[Row]) -> str:
        return f"{np.mean(list(map(score, rows))):.2f} ({len({row['seed'] for row in rows})})" if rows else ""

    lines = [[*setting, *(cell(group[name]) for name in searches)] for setting, group in groups.items()]
    return markdown([*(_LABELS.get(key, key) for key in keys), *searches], lines)


_TABLES: dict[str, tuple[Sequence[str], Callable[[Row], float]]] = {
    "answers": (["suite", "slots", "sigma"], lambda row: float(np.mean(float(row["error"]) <= TARGETS))),
    "sleep": (["runner", "slots", "seconds", "calls"], lambda row: float(row["busy"])),
    "simulate": (["slots", "seconds"], lambda row: float(row["busy"])),
}


def _file(command: str) -> Path:
    return RESULTS / f"asynchronous_{command}.csv"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("command", choices=_TABLES)
    parser.add_argument("--seeds", nargs="+", type=int, default=[40, 41, 42])
    parser.add_argument("--slots", nargs="+", type=int, default=[16])
    parser.add_argument("--searches", nargs="+", choices=SEARCHES, default=["asynchronous", "rounds"])
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=[])
    parser.add_argument("--sigmas", nargs="+", type=float, default=[1.0])
    parser.add_argument("--runners", nargs="+", choices=sleeping.RUNNERS, default=[])
    parser.add_argument("--seconds", type=float, default=2.0, help="of a mean call")
    parser.add_argument("--calls", type=int, default=12, help="for each slot")
    parser.add_argument("--file", type=Path)
    args = parser.parse_args()
    path = args.file or _file(args.command)
    warnings.simplefilter("ignore")
    if args.command == "answers":
        settings = product(args.seeds, args.suites, args.slots, args.sigmas, args.searches)
        for seed, suite, slots, sigma, search in settings:
            runs = [
                simulated.Answer(suite, slots, sigma, search, seed, n + 1) for n in range(SUITES[suite][1])
            ]
            run_missing(path, runs, simulated.answer)
    elif args.command == "simulate":
        cases = [simulated.Occupancy(*case) for case in product(args.slots, [args.seconds], args.seeds)]
        run_missing(path, cases, simulated.occupancy)
    else:
        for runner, slots in product(args.runners, args.slots):
            with sleeping.opened(runner, slots) as where:
                sizes = runner, slots, args.seconds, args.calls
                sleeps = [sleeping.Sleep(*sizes, *rest) for rest in product(args.searches, args.seeds)]
                run_missing(path, sleeps, partial(sleeping.sleep, where=where))
    print(table(args.command, path))


if __name__ == "__main__":
    main()
