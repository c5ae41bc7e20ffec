"""Measure the report: how true its shares of the variables are, and what a page costs.

python -m scripts.benchmarks.report shares
python -m scripts.benchmarks.report cost
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import mrqpso
from mrqpso.arrays import Floats
from mrqpso.report.importance import importance
from mrqpso.report.sample import Sample

Function = Callable[[Floats], Floats]


def friedman(x: Floats) -> Floats:
    return 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]


def branin(x: Floats) -> Floats:
    a, b = 15 * x[:, 0] - 5, 15 * x[:, 1]
    return (b - 5.1 * (a / (2 * np.pi)) ** 2 + 5 * a / np.pi - 6) ** 2 + 9.602 * np.cos(a) + 10


def rosenbrock(x: Floats) -> Floats:
    z = 4 * x[:, :4] - 2
    return (100 * (z[:, 1:] - z[:, :-1] ** 2) ** 2 + (z[:, :-1] - 1) ** 2).sum(axis=1)


# Each is on the unit cube of this dimension, and ignores the variables that it does not name.
FUNCTIONS: list[tuple[Function, int]] = [
    (friedman, 10),
    (branin, 5),
    (rosenbrock, 6),
    (lambda x: (x[:, 0] - 0.5) * (x[:, 1] - 0.5) + 0.1 * x[:, 2], 5),
    (lambda x: np.abs(x[:, :4] - 0.7) @ [4.0, 3, 2, 1], 30),
    (lambda x: (x[:, 0] > 0.4) + np.sin(9 * x[:, 1]) / 2 + x[:, 2] ** 3, 4),
]
SEARCHES: list[dict[str, Any]] = [
    {"max_evals": 100, "slots": 4},
    {"max_evals": 1000},
    {"max_evals": 1000, "optimizer": "cma-es"},
    {"max_evals": 1000, "optimizer": "qpso"},
]


def total_indices(fun: Function, dim: int) -> Floats:
    a, b = np.random.default_rng(0).random((2, 50_000, dim))
    changes = [fun(np.where(np.arange(dim) == axis, b, a)) - fun(a) for axis in range(dim)]
    return np.mean(np.square(changes), axis=1) / 2 / fun(a).var()


def shares(scratch: Path, seeds: int) -> None:
    print("| Search | Runs | Answered | Worst error, median | largest | Margins that hold | Idle, largest |")
    print("| --- | --: | --: | --: | --: | --: | --: |")
    truths = [total_indices(*entry) for entry in FUNCTIONS]
    for search in SEARCHES:
        worst, held, idle = [], [], [0.0]
        for (fun, dim), truth in zip(FUNCTIONS, truths, strict=True):
            for seed in range(seeds):
                run_dir = tempfile.mkdtemp(dir=scratch)
                mrqpso.minimize(fun, [(0, 1)] * dim, vectorized=True, seed=seed, run_dir=run_dir, **search)
                found = importance(Sample(mrqpso.read_run(run_dir)))
                if found.shares is not None:
                    worst.append((errors := np.abs(found.shares - truth)).max())
                    held += list((errors <= found.margins)[truth > 0])
                    idle.append(found.shares[truth == 0].max())
        name = f"{search.get('optimizer', 'auto')}, {search['max_evals']:,} calls"
        figures = f"{np.median(worst):.2f} | {max(worst):.2f} | {sum(held)} of {len(held)} | {max(idle):.3f}"
        print(f"| {name} | {seeds * len(FUNCTIONS)} | {len(worst)} | {figures} |", flush=True)


def cost(scratch: Path) -> None:
    print("| Rows | Variables | CPU seconds | Peak memory, MB | Page, MB |\n| --: | --: | --: | --: | --: |")
    for rows, dim in ((200, 20), (20_000, 20), (200_000, 20), (10_000, 400)):
        run_dir = scratch / f"{rows}-{dim}"
        flags = f"--problem classic:rosenbrock --dim {dim} --max-evals {rows} --optimizer de --table --seed 0"
        command = [sys.executable, "-m", "mrqpso"]
        subprocess.run([*command, "run", *flags.split(), "--out", run_dir], check=True, capture_output=True)
        process = subprocess.Popen([*command, "report", run_dir], stdout=subprocess.DEVNULL)
        usage = os.wait4(process.pid, 0)[2]
        seconds, size = usage.ru_utime + usage.ru_stime, (run_dir / "report.html").stat().st_size / 1e6
        print(f"| {rows:,} | {dim} | {seconds:.1f} | {usage.ru_maxrss / 1e3:.0f} | {size:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["shares", "cost"])
    parser.add_argument("--seeds", type=int, default=2)
    request = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if request.what == "shares":
            shares(Path(scratch), request.seeds)
        else:
            cost(Path(scratch))


if __name__ == "__main__":
    main()
