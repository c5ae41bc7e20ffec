"""How time, memory and the run directory grow with the number of cells, dimensions, rounds and rows."""

import resource
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

from mrqpso import get_problem, minimize
from scripts.benchmarks.speed.table import Row, Table

_MAXRSS_UNIT = 1 if sys.platform == "darwin" else 1024  # bytes


def _run(dim: int, **settings: Any) -> None:
    minimize(get_problem("classic:rosenbrock", dim), seed=0, **settings)


def _largest_task(dim: int, settings: dict[str, Any]) -> float:
    _run(dim, runner="local", **settings)
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * _MAXRSS_UNIT / 1e6


def task_megabytes(dim: int, **settings: Any) -> float:
    """The peak resident memory of a local run's largest task. A fresh driver has no other children."""
    with ProcessPoolExecutor(1, get_context("spawn")) as driver:
        return driver.submit(_largest_task, dim, settings).result()


def cpu_seconds(dim: int, **settings: Any) -> float:
    start = process_time()
    _run(dim, **settings)
    return process_time() - start


def stored_megabytes(dim: int, **settings: Any) -> float:
    with TemporaryDirectory() as directory:
        _run(dim, run_dir=directory, table=False, **settings)
        return sum(path.stat().st_size for path in Path(directory).rglob("*") if path.is_file()) / 1e6


def memory() -> Table:
    lines = []
    for power in (11, 14, 17, 20):
        peak = task_megabytes(10, method="mrqpso", max_evals=20 * 2**power, options={"cells": 2**power})
        lines.append(Row(f"2^{power}", [peak]))
    return Table(["cells", "largest task, MB"], lines)


def _run_with_table(rows: int) -> None:
    with TemporaryDirectory() as directory:
        result = minimize(lambda x: x @ x, [(-5, 5)] * 20, max_evals=rows, seed=0, run_dir=directory)
        assert len(result.evaluations["fun"]) == rows


def rows() -> Table:
    lines = []
    _run_with_table(20_000)  # so that imports are not counted
    for count in (20_000, 200_000):
        start = process_time()
        _run_with_table(count)
        seconds = process_time() - start
        tracemalloc.start()  # which slows the run, so that is timed apart
        _run_with_table(count)
        lines.append(Row(f"{count:,}", [seconds, tracemalloc.get_traced_memory()[1] / 1e6]))
        tracemalloc.stop()
    return Table(["rows", "CPU seconds", "peak allocation, MB"], lines)


def growth() -> Table:
    def islands(rounds: int, interval: int) -> dict[str, Any]:
        options = {"islands": 2, "population": 50, "interval": interval}
        return {"method": "dde-mr", "max_evals": 2 * 50 * interval * rounds, "options": options}

    def row(case: str, small: float, large: float) -> Row:
        return Row(case, [small, large, large / small])

    dims = 1000, 10_000
    small_time, large_time = (min(cpu_seconds(dim, **islands(1, 200)) for _ in range(3)) for dim in dims)
    small_task, large_task = (task_megabytes(dim, **islands(2, 10)) for dim in dims)
    short, long = (stored_megabytes(1000, **islands(rounds, 5)) for rounds in (2, 20))
    lines = [
        row("CPU seconds at D = 1000 and 10,000", small_time, large_time),
        row("largest task, MB, at D = 1000 and 10,000", small_task, large_task),
        row("run directory, MB, after 2 and 20 rounds", short, long),
    ]
    return Table(["case", "smaller", "larger", "ratio"], lines)
