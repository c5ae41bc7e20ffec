"""`minimize`: check a request, open or create its run directory, and drive it."""

import inspect
import os
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mrqpso.api.scipy_keywords import explains_scipy_keywords, seed_from
from mrqpso.benchmarks import Problem
from mrqpso.errors import InputError, unknown
from mrqpso.evaluation.evaluator import Rules
from mrqpso.limits import MAX_EVALS
from mrqpso.mapreduce.runner import Launch, make_launch
from mrqpso.methods.optimization import Optimization
from mrqpso.methods.spec import Spec, make_spec
from mrqpso.options import flag, real_number, whole_number
from mrqpso.problems.objective import Objective, make_objective
from mrqpso.problems.space import make_space
from mrqpso.runs.continuation import continued
from mrqpso.runs.driver import Driver, Hooks
from mrqpso.runs.result import Progress, Result
from mrqpso.runs.run_directory import RunDirectory, locked

_LEGS_FOR_CALLBACK, _LEGS_FOR_TARGET = 20, 10


@explains_scipy_keywords
def minimize(
    fun: Any,
    bounds: Any = None,
    *,
    method: str | None = None,
    optimizer: str | None = None,
    max_evals: int | float | None = None,
    seed: int | None = None,
    rng: int | np.random.Generator | None = None,
    options: Mapping[str, Any] | None = None,
    vectorized: bool = False,
    args: Any = (),
    runner: str | None = None,
    workers: int = 1,
    run_dir: str | os.PathLike[str] | None = None,
    x0: Any = None,
    integrality: Any = None,
    constraints: Any = (),
    maximize: bool = False,
    target: float | None = None,
    max_time: float | None = None,
    callback: Callable[..., Any] | None = None,
    on_error: Literal["raise", "skip"] = "raise",
    eval_timeout: float | None = None,
    files: Sequence[str | os.PathLike[str]] = (),
    runner_args: Sequence[str] = (),
    progress: Callable[[Progress], object] | None = None,
) -> Result:
    """Minimise `fun` within `bounds`. One seed gives one answer, on any runner and any number of workers.

    `fun` takes a 1-D array and returns a number or, with `vectorized=True`, takes one **row** per point.
    It may also be a `Problem` or a `Command`. A call with the `run_dir` of an earlier one resumes it.
    docs/api.md describes every argument.

    >>> r = minimize(lambda x: (x[0] - 1) ** 2 + abs(x[1]), [(-5, 5), (-5, 5)], max_evals=2000, seed=0)
    >>> round(r.fun, 6)
    0.0
    """
    seed = seed_from(seed, rng)
    hooks = make_hooks(max_time, callback, progress)
    launch = make_launch(runner, workers, files, runner_args)
    space = make_space(fun.bounds if bounds is None and isinstance(fun, Problem) else bounds, integrality)
    objective = make_objective(
        fun,
        space,
        args=args,
        vectorized=vectorized,
        constraints=constraints,
        directory=Path(launch.directory),
        files=launch.files,
    )
    rules = make_rules(maximize, target, on_error, eval_timeout)
    request = partial(
        make_spec, objective.source, space, rules, method=method, optimizer=optimizer, options=options, x0=x0
    )
    if run_dir is None:
        return drive(request(max_evals=max_evals, seed=seed), objective, launch, None, hooks)

    directory = RunDirectory(run_dir)
    # Bad input must be refused before the directory is made.
    fresh = request(max_evals=max_evals, seed=seed) if directory.is_empty else None
    with locked(directory.path):
        if fresh and directory.is_empty:
            return drive(fresh, objective, launch, directory, hooks)
        stored, _ = directory.read_spec()
        asked = request(max_evals=stored.max_evals, seed=stored.seed if seed is None else seed)
        spec = continued(directory, stored, asked, budget_or(max_evals, stored), objective)
        return drive(spec, objective, launch, directory, hooks)


def drive(
    spec: Spec, objective: Objective, launch: Launch, directory: RunDirectory | None, hooks: Hooks
) -> Result:
    # Where legs end decides where a target stops the other records, so a callback must not move them.
    if spec.rules.target is not None and spec.options.get("blocks", 1) > 1:
        spec = replace(spec, legs=_LEGS_FOR_TARGET)
    elif hooks.callback and spec.legs == 1:
        spec = replace(spec, legs=_LEGS_FOR_CALLBACK)
        if directory:
            directory.forget_work(journals=False)  # records that ran in one leg left no state for a second
    with closing(launch.open(Optimization(spec, objective), directory.path if directory else None)) as runner:
        return Driver(spec, runner, directory, hooks).run()


def budget_or(max_evals: Any, stored: Spec) -> int:
    return stored.max_evals if max_evals is None else whole_number("max_evals", max_evals, 1, MAX_EVALS)


def make_hooks(max_time: Any, callback: Any, progress: Any) -> Hooks:
    for name, function in (("callback", callback), ("progress", progress)):
        if function is not None and not callable(function):
            raise InputError(f"{name} must be a function, not {function!r:.80}")
    deadline = None if max_time is None else time.time() + real_number("max_time", max_time, 0)
    return Hooks(deadline, None if callback is None else _wants_to_stop(callback), progress)


def _wants_to_stop(callback: Callable[..., Any]) -> Callable[[Result], bool]:
    spread = not _accepts(callback, 1)
    if spread and not _accepts(callback, 3):
        raise InputError("callback must take one argument, the result so far, or three: x, fun and nfev")
    if not spread and _first_parameter(callback) == "xk":
        warnings.warn(
            "callback gets the result so far, not a point as in scipy: the point is xk.x", stacklevel=5
        )

    def ask(result: Result) -> bool:
        try:
            return bool(callback(result.x, result.fun, result.nfev) if spread else callback(result))
        except StopIteration:
            return True

    return ask


def _first_parameter(function: Callable[..., Any]) -> str | None:
    try:
        return next(iter(inspect.signature(function).parameters), None)
    except ValueError:  # a built-in that has no signature
        return None


def _accepts(function: Callable[..., Any], arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*range(arguments))
    except TypeError:
        return False
    except ValueError:  # a built-in that has no signature
        pass
    return True


def make_rules(maximize: Any, target: Any, on_error: Any, eval_timeout: Any) -> Rules:
    if on_error not in ("raise", "skip"):
        raise unknown("on_error", on_error, ("raise", "skip"))
    return Rules(
        flag("maximize", maximize),
        None if target is None else real_number("target", target),
        on_error,
        None if eval_timeout is None else real_number("eval_timeout", eval_timeout, 0.001),
    )
