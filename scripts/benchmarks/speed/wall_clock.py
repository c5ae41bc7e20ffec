"""What local workers gain, and what MapReduce costs. These parts need a machine that is otherwise idle."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from mrqpso import get_problem, minimize
from mrqpso.arrays import Floats
from mrqpso.benchmarks import Problem
from scripts.benchmarks.speed.table import ROOT, Row, Table

SLEEP = 0.02  # seconds
GENERATIONS_A_ROUND = 500


class Stamped(Problem):
    """A problem that notes the time of each call, in one file for each process."""

    def __init__(self, problem: Problem, directory: Path) -> None:
        super().__init__(problem.name, problem.bounds, problem.optimum, problem.x_opt)
        self._problem, self._directory = problem, directory
        self._stamps: list[float] = []

    def _values(self, X: Floats, rng: np.random.Generator) -> Floats:
        self._stamps.append(time.perf_counter())
        if len(self._stamps) == GENERATIONS_A_ROUND:
            with (self._directory / str(os.getpid())).open("a") as file:
                print(self._stamps[-1] - self._stamps[0], file=file)
            self._stamps.clear()
        return self._problem.evaluate(X, rng)


def demo_seconds(workers: int) -> float:
    with TemporaryDirectory() as directory:
        program, config = Path(sys.executable).with_name("mrqpso"), ROOT / "configs" / "mrqpso.toml"
        flags = ["-r", "local", "--workers", str(workers), "--out", directory]
        start = time.perf_counter()
        subprocess.run([program, "run", config, *flags], check=True, capture_output=True)
        return time.perf_counter() - start


def workers() -> Table:
    turns = [(demo_seconds(1), demo_seconds(2)) for _ in range(3)]
    one, two = np.median(turns, axis=0).tolist()

    def sleeper(x: Floats) -> float:
        time.sleep(SLEEP)
        return float(x @ x)

    start = time.perf_counter()
    result = minimize(sleeper, [(-5.0, 5.0)] * 5, max_evals=4000, seed=0, workers=4)
    four, asleep = time.perf_counter() - start, result.nfev * SLEEP
    rows = [
        Row("the demo, 2 workers", [one, two, one / two]),
        Row("a sleeping objective, 4 workers", [asleep, four, asleep / four]),
    ]
    return Table(["case", "one worker, s", "several, s", "times faster"], rows)


def overhead() -> Table:
    """Search is timed inside the run, so that the machine's changes of pace do not count as overhead."""
    rows, islands, rounds = [], 20, 10
    options = {"islands": islands, "population": 50, "interval": GENERATIONS_A_ROUND}
    for count in (1, 2):
        with TemporaryDirectory() as stamps, TemporaryDirectory() as run_dir:
            start = time.perf_counter()
            minimize(
                Stamped(get_problem("yao:f5", 1000), Path(stamps)),
                method="dde-mr",
                max_evals=islands * 50 * GENERATIONS_A_ROUND * rounds,
                options=options,
                seed=0,
                runner="local",
                workers=count,
                run_dir=run_dir,
            )
            whole = time.perf_counter() - start
            spans = [float(line) for path in Path(stamps).iterdir() for line in path.read_text().split()]
        assert len(spans) == islands * rounds, "a generation is no longer one call of the objective"
        searching = sum(spans) / count
        rows.append(Row(str(count), [whole, searching, 100 * (1 - searching / whole)]))
    return Table(["workers", "whole run, s", "each worker searching, s", "overhead, %"], rows)
