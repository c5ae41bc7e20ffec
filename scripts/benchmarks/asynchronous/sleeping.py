"""Real runs on each runner, of an objective that sleeps for a lognormal time with σ = 1."""

import contextlib
import tempfile
import time
import warnings
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mrqpso
from scripts import live_engines
from scripts.benchmarks.asynchronous.simulated import busy_share

RUNNERS = "threads", "local", "dask", "spark", "hadoop"


class Sleep(NamedTuple):
    runner: str
    slots: int
    seconds: float  # of a mean call
    calls: int  # for each slot
    search: str
    seed: int


def _objective(seconds: float, seed: int) -> Any:
    def call(x: np.ndarray) -> dict[str, float]:  # it is pickled by value, so a node needs no script of ours
        began = time.time()
        time.sleep(seconds * np.random.default_rng([seed, zlib.crc32(x.tobytes())]).lognormal(-0.5))
        value = np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)
        return {"value": value, "began": began, "ended": time.time()}

    return mrqpso.Outputs(call, "value")


@contextlib.contextmanager
def opened(runner: str, slots: int) -> Iterator[dict[str, Any]]:
    """Yield the keywords for that runner. Hadoop is the one that the environment names."""
    with contextlib.ExitStack() as stack:
        directory, start = Path(stack.enter_context(tempfile.TemporaryDirectory())), stack.enter_context
        match runner:
            case "threads":
                yield {"runner": start(ThreadPoolExecutor(slots))}
            case "dask":
                yield {"runner": start(live_engines.dask_client(directory, threads=slots // 2))}
            case "spark":
                yield {"runner": start(live_engines.spark_session(directory, f"local[{slots}]"))}
            case "local":
                yield {"workers": slots}
            case _:
                yield {"runner": runner}


def sleep(run: Sleep, where: dict[str, Any]) -> dict[str, float]:
    began = time.time()
    with tempfile.TemporaryDirectory() as directory, warnings.catch_warnings(action="ignore"):
        result = mrqpso.minimize(
            _objective(run.seconds, run.seed),
            [(-5, 5)] * 10,
            slots=run.slots,
            max_evals=run.slots * run.calls,
            asynchronous=run.search == "asynchronous",
            seed=run.seed,
            run_dir=directory,
            **where,
        )
    calls = np.column_stack([result.evaluations["began"], result.evaluations["ended"]])
    return {
        "busy": busy_share(calls, run.slots),
        "first_call": calls.min() - began,
        "took": time.time() - began,
    }
