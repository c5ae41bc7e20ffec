"""Measure how well `auto` keeps slots and workers busy.

python -m scripts.benchmarks.slots balance --dims 10 300 --slots 16 --calls 200 10000
python -m scripts.benchmarks.slots table
python -m scripts.benchmarks.slots sleep --seconds 3 --workers 32 --slots 32 --max-evals 640
"""

import argparse
import itertools
import time
from collections import Counter
from typing import Any, NamedTuple
from unittest import mock

import mrqpso
from mrqpso.arrays import Floats
from mrqpso.methods.optimization import Optimization
from mrqpso.methods.work import Record
from scripts.benchmarks.markdown import markdown
from scripts.benchmarks.runs_file import RESULTS, read_rows, run_missing

FILE = RESULTS / "slots.csv"


class Case(NamedTuple):
    dim: int
    slots: int
    calls: int  # for each slot


def balance(case: Case) -> dict[str, float]:
    """Run on a shifted Rosenbrock function, and add up the calls of each round's longest record."""
    longest, map_record = Counter[int](), Optimization.map

    def counted(work: Optimization, round_number: int, *arguments: Any) -> list[Record]:
        output = map_record(work, round_number, *arguments)
        longest[round_number] = max(longest[round_number], output[-1][1]["nfev"])
        return output

    problem, budget = mrqpso.get_problem("yao:f5", case.dim, shift=1), case.slots * case.calls
    with mock.patch.object(Optimization, "map", counted):  # it only watches
        result = mrqpso.minimize(problem, slots=case.slots, max_evals=budget, seed=0, table=False)
    return {"rounds": result.rounds, "longest": longest.total()}


def table() -> str:
    rows = sorted([*map(int, row.values())] for row in read_rows(FILE))
    cells = [[f"{count:,}" for count in row] for row in rows]
    return markdown(["D", "slots", "calls a slot", "rounds", "longest records, summed"], cells)


def sleeping_sphere(x: Floats, seconds: float) -> float:
    time.sleep(seconds)
    return float((x - 1) @ (x - 1))


def speed_up(seconds: float, workers: int, slots: int | None, max_evals: int) -> float:
    """Return how many times faster a run in ten dimensions is than its calls in a row."""
    began = time.perf_counter()
    result = mrqpso.minimize(
        sleeping_sphere,
        [(-5, 5)] * 10,
        args=seconds,
        workers=workers,
        slots=slots,
        max_evals=max_evals,
        seed=0,
    )
    return result.nfev * seconds / (time.perf_counter() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("balance", help="do the selected runs that the file lacks")
    for name in ("--dims", "--slots", "--calls"):
        run.add_argument(name, nargs="+", type=int, required=True)
    commands.add_parser("table", help="print those runs as Markdown")
    sleep = commands.add_parser("sleep", help="print the speed-up on an objective that sleeps")
    sleep.add_argument("--seconds", type=float, default=3)
    sleep.add_argument("--workers", type=int, default=32)
    sleep.add_argument("--slots", type=int)
    sleep.add_argument("--max-evals", type=int, default=640)
    args = parser.parse_args()
    if args.command == "balance":
        run_missing(
            FILE, itertools.starmap(Case, itertools.product(args.dims, args.slots, args.calls)), balance
        )
    elif args.command == "table":
        print(table())
    else:
        print(f"{speed_up(args.seconds, args.workers, args.slots, args.max_evals):.1f}")


if __name__ == "__main__":
    main()
