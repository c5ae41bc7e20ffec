"""`solve`: the distinct roots of a system of equations within a box."""

from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.benchmarks import Problem
from mrqpso.errors import InputError
from mrqpso.limits import MAX_EVALS
from mrqpso.mapreduce.runner import RunnerChoice, make_launch
from mrqpso.methods.optimization import Optimization
from mrqpso.methods.request import Request, make_spec
from mrqpso.options import real_number, whole_number
from mrqpso.problems.residuals import Residuals
from mrqpso.problems.source import RootsWanted
from mrqpso.problems.space import make_space
from mrqpso.proposers.domain import MOST_OBSERVED
from mrqpso.runs.driver import Driver, Hooks
from mrqpso.runs.estimates import roots_found
from mrqpso.runs.history import RunHistory


def solve(
    equations: Any,
    bounds: Any = None,
    *,
    args: Any = (),
    vectorized: bool = False,
    tol: float = 1e-8,
    max_roots: int = 100,
    max_evals: int | float | None = None,
    seed: int | None = None,
    runner: RunnerChoice = None,
    workers: int = 1,
) -> Floats:
    """The distinct points where the residuals `equations(x, *args)` sum to under `tol` in absolute value.

    They are the rows of the result, in sorted order; it has no rows if none was found. The descents of
    `least_squares` start from ever new points, until they stop finding new roots or the budget is spent.

    >>> solve(lambda x: [x[0] ** 2 - 4], [(-5, 5)], seed=0).round(6).tolist()
    [[-2.0], [2.0]]
    """
    if isinstance(equations, Problem):
        if not hasattr(equations, "residuals"):
            raise InputError(f"{equations.name} is not a system of equations; those are named nes:…")
        bounds = equations.bounds if bounds is None else bounds
        equations, vectorized = equations.residuals, True
    if isinstance(equations, str):
        raise InputError(f"equations must be a function that returns the residuals, not {equations!r:.80}")
    space, launch = make_space(bounds), make_launch(runner, workers, (), ())
    wanted = RootsWanted(tol=real_number("tol", tol, 1e-300), most=whole_number("max_roots", max_roots, 1))
    budget = 10_000 * space.dim if max_evals is None else whole_number("max_evals", max_evals, 1, MAX_EVALS)
    budget = min(budget, MOST_OBSERVED)
    fun = equations if isinstance(equations, Residuals) else Residuals(equations)
    request = Request(fun, space, args=args, vectorized=vectorized, max_evals=budget, seed=seed, table=False)
    objective = request.objective(Path(launch.directory))
    spec = make_spec(request, objective.source | {"roots": wanted})
    with closing(launch.open(Optimization(spec, objective), None)) as opened:
        Driver(history := RunHistory(spec), opened, Hooks()).run()
    roots = roots_found(history.past)
    return roots[np.lexsort(np.round(roots, 7).T[::-1])]
