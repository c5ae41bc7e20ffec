"""What a campaign's log costs: the bytes that ask and tell writes, and the memory of a large fit."""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from mrqpso import AskTell, get_problem, least_squares
from mrqpso.arrays import Floats
from scripts.benchmarks.speed.table import Row, Table

_RESIDUALS = 20_000


def _written() -> int:
    """Only Linux has this count."""
    return int(Path("/proc/self/io").read_text().split()[3])


def _kilobytes(name: str, count: int) -> float:
    problem = get_problem(name, 3, shift=1)
    with TemporaryDirectory() as directory:
        before, search = _written(), AskTell(problem.bounds, max_evals=count, seed=0, run_dir=directory)
        while not search.done:
            search.tell(x := search.ask()[0], problem(x))
        return (_written() - before) / 1e3


def steps() -> Table:
    lines = []
    for name in ("yao:f1", "classic:rosenbrock", "classic:rastrigin"):
        few, many = (_kilobytes(name, count) for count in (80, 800))
        lines.append(Row(name, [few, many, many / few]))
    return Table(["problem", "80 steps, kB", "800 steps, kB", "ratio"], lines)


def _bytes_a_residual(calls: int, slots: int | None) -> float:
    t = np.linspace(0, 3, _RESIDUALS)
    measured = 2 * np.exp(-t / 2) + 0.3 * np.sin(2 * t) + 0.01 * np.cos(17 * t)

    def misses(p: Floats) -> Floats:
        return p[0] * np.exp(-p[1] * t) + p[2] * np.sin(p[3] * t) - measured

    with TemporaryDirectory() as directory:
        least_squares(lambda p: p, [(-3, 4)] * 4, max_evals=50, run_dir=Path(directory, "imports"))
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        run_dir = Path(directory, "fit")
        least_squares(misses, [(-3, 4)] * 4, max_evals=calls, slots=slots, seed=0, run_dir=run_dir)
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) * 1024 / (calls * _RESIDUALS)


def residuals() -> Table:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        lines = [
            Row(f"{calls:,}", list(fresh.map(_bytes_a_residual, [calls] * 2, [None, 8])))
            for calls in (200, 1000)
        ]
    return Table(["calls", "bytes for each residual of each call", "with 8 slots"], lines)
