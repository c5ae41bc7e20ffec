"""What an empty round costs on each live engine: python -m scripts.benchmarks.engines [--records N]

A round is one generation of `dde-mr` on the sphere, with an island of five members for each record, so that
the search itself takes no time to speak of. Each engine has two slots on this machine.
"""

import argparse
import contextlib
import os
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import mrqpso
from scripts import live_engines

POPULATION = 5


def sphere(x: np.ndarray) -> float:
    return float(x @ x)


def engines(directory: Path) -> Iterator[tuple[str, Any]]:
    """Yield each engine in turn, while no other is running."""
    with ThreadPoolExecutor(2) as threads:
        yield "`ThreadPoolExecutor`", threads
    with ProcessPoolExecutor(2, get_context("spawn")) as processes:
        yield "`ProcessPoolExecutor`", processes
    with live_engines.dask_client(directory) as client:
        yield "Dask `Client`", client
    with live_engines.spark_session(directory) as spark:
        yield "`SparkSession`", spark
        yield "Spark Connect", live_engines.connect_session(live_engines.connect_address(spark))


def cpu_seconds() -> float:
    """Return the CPU time of this process and of all that it has started, which includes the engine."""
    seconds = 0.0
    for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
        with contextlib.suppress(psutil.NoSuchProcess):
            seconds += sum(process.cpu_times()[:4])
    return seconds


def measure(engine: Any, records: int, rounds: int) -> list[float]:
    """Return the first round's seconds, and of the others the median seconds and the mean CPU seconds."""
    marks = [(time.perf_counter(), cpu_seconds())]
    result = mrqpso.minimize(
        sphere,
        [(-1, 1)] * 2,
        method="dde-mr",
        options={"islands": records, "population": POPULATION, "interval": 1},
        max_evals=records * POPULATION * (rounds + 1),
        seed=0,
        runner=engine,
        callback=lambda _: marks.append((time.perf_counter(), cpu_seconds())),
    )
    assert result.rounds == rounds + 1
    seconds, cpu = np.diff(marks, axis=0).T
    return [seconds[0], float(np.median(seconds[1:])), cpu[1:].mean()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, nargs="+", default=[4])
    parser.add_argument("--rounds", type=int, default=20, help="after the first")
    options = parser.parse_args()
    print("| engine | records | first round (s) | later rounds (s) | their CPU time (s) | load average |")
    print("| --- | --: | --: | --: | --: | --: |")
    with tempfile.TemporaryDirectory() as directory:
        for name, engine in engines(Path(directory)):
            for records in options.records:
                cells = [f"{figure:.2f}" for figure in measure(engine, records, options.rounds)]
                print(f"| {name} | {records} | {' | '.join(cells)} | {os.getloadavg()[0]:.1f} |", flush=True)


if __name__ == "__main__":
    main()
