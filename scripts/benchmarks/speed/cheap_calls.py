"""What the default method and its table add to a plain Python function of a few microseconds."""

from contextlib import ExitStack
from tempfile import TemporaryDirectory

import numpy as np
from fcmaes import cmaescpp
from scipy.optimize import Bounds

from mrqpso import minimize
from mrqpso.arrays import Floats
from scripts.benchmarks.speed.table import Row, Table
from scripts.benchmarks.speed.turns import Run, microseconds

_DIM, _CALLS, _TURNS = 10, 60_000, 15


def quadratic(x: Floats) -> float:
    return float(((x - 0.5) ** 2).sum())


def function_alone() -> int:
    x = np.ones(_DIM)
    for _ in range(_CALLS):
        quadratic(x)
    return _CALLS


def ours(*, table: bool | None = None, stored: bool = False) -> Run:
    def run() -> int:
        with ExitStack() as stack:
            run_dir = stack.enter_context(TemporaryDirectory()) if stored else None
            bounds = [(-5, 5)] * _DIM
            return minimize(quadratic, bounds, max_evals=_CALLS, seed=0, table=table, run_dir=run_dir).nfev

    return run


def compiled_cma_es() -> int:
    """Restart it whenever it has converged, until it has made as many calls."""
    calls, bounds = 0, Bounds([-5.0] * _DIM, [5.0] * _DIM)
    while calls < _CALLS:
        calls += cmaescpp.minimize(quadratic, bounds, max_evaluations=_CALLS - calls, workers=1).nfev
    return calls


def own_time() -> Table:
    alone, own, peer = microseconds(function_alone, ours(), compiled_cma_es, repeats=_TURNS)
    row = Row("10-D quadratic", [alone, own - alone, peer - alone, (own - alone) / (peer - alone)])
    return Table(["case", "the function, µs", "`minimize` itself, µs", "fcmaes itself, µs", "ratio"], [row])


def table() -> Table:
    rows = []
    for case, stored in (("in memory", False), ("with a run directory", True)):
        without, kept = microseconds(ours(table=False, stored=stored), ours(stored=stored), repeats=_TURNS)
        rows.append(Row(case, [without, kept, 100 * (kept / without - 1)]))
    return Table(["run", "`table=False`, µs", "default, µs", "added, %"], rows)
