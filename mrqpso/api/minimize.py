"""`minimize`: check a request, open or create its run directory, and drive it."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from mrqpso.api.hooks import make_hooks
from mrqpso.api.prepare import prepare
from mrqpso.api.scipy_keywords import explains_scipy_keywords, seed_from
from mrqpso.errors import InputError, warn_caller
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.evaluation.prior import Prior
from mrqpso.limits import MAX_EVALS
from mrqpso.mapreduce.runner import Launch, RunnerChoice, make_launch
from mrqpso.methods.optimization import Optimization
from mrqpso.methods.request import Request, request_of
from mrqpso.optimizers.base import Optimizer
from mrqpso.options import flag, whole_number
from mrqpso.problems.command import Command
from mrqpso.problems.objective import Objective
from mrqpso.problems.simulation import Reader
from mrqpso.problems.variables import Bounds
from mrqpso.runs.advice import LongBudgetWarning, warn_of_idle_workers, warn_of_uneven_calls, warn_of_values
from mrqpso.runs.asynchronous import AsynchronousDriver
from mrqpso.runs.cautions import cautions
from mrqpso.runs.continuation import check_replay, continued
from mrqpso.runs.driver import Driver, Hooks
from mrqpso.runs.history import RunHistory
from mrqpso.runs.lock import locked
from mrqpso.runs.progress import Progress, TextBar
from mrqpso.runs.replay import ReplayDriver
from mrqpso.runs.result import Result
from mrqpso.runs.run_directory import RunDirectory
from mrqpso.spec import Spec

_CHECKPOINTS_FOR_CALLBACK, _CHECKPOINTS_FOR_TARGET = 20, 10


@explains_scipy_keywords
def minimize(
    fun: Callable[..., Any] | Command | Reader,
    bounds: Bounds | None = None,
    *,
    method: str | None = None,
    optimizer: str | type[Optimizer[Any]] | Optimizer[Any] | None = None,
    max_evals: int | float | None = None,
    seed: int | None = None,
    rng: int | np.random.Generator | None = None,
    options: Mapping[str, Any] | None = None,
    vectorized: bool = False,
    args: Any = (),
    runner: RunnerChoice = None,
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
    progress: Callable[[Progress], object] | bool | None = None,
    slots: int | None = None,
    noisy: bool = False,
    named: bool = False,
    prior: Any = None,
    table: bool | None = None,
    accept_changes: bool = False,
    asynchronous: bool = False,
    replay: str | os.PathLike[str] | None = None,
    retries: int = 0,
    outage_wait: float = 0,
    patience: int | None = None,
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
    hooks = make_hooks(max_time, callback, progress, outage_wait)
    launch = make_launch(runner, workers, files, runner_args)
    request = request_of(locals())  # by name, so that no setting can be taken and then ignored
    if replay is not None:
        hooks = replace(hooks, replay=RunDirectory(replay, read_only=True))
        request = _as_replayed(request, launch, hooks, run_dir)
        seed, max_evals = request.seed, request.max_evals
    # A run that resumes has its budget already, which its user may have chosen.
    at_start = replace(hooks, progress=(*hooks.progress, LongBudgetWarning())) if max_evals is None else hooks
    if run_dir is None:
        spec, objective, rows = prepare(request, launch)
        return drive(spec, rows, objective, launch, None, at_start)

    directory = RunDirectory(run_dir)
    # Bad input must be refused before the directory is made.
    fresh = prepare(request, launch) if directory.is_empty else None
    with locked(directory.path, deadline=hooks.deadline):
        if fresh and directory.is_empty:
            return drive(fresh.spec, fresh.prior, fresh.objective, launch, directory, at_start)
        stored, _ = directory.read_spec()
        request = replace(request, max_evals=stored.max_evals, seed=stored.seed if seed is None else seed)
        asked, objective, _ = prepare(request, launch, stored)
        budget = budget_or(max_evals, stored)
        accept = flag("accept_changes", accept_changes)
        spec = continued(directory, stored, asked, budget, objective, trusted=accept)
        spec = spec if table is None else replace(spec, table=asked.table)
        return drive(spec, directory.read_prior(spec), objective, launch, directory, hooks)


def drive(
    spec: Spec,
    prior: Evaluations | None,
    objective: Objective,
    launch: Launch,
    directory: RunDirectory | None,
    hooks: Hooks,
) -> Result:
    # Checkpoints decide where a target stops the other records, so a callback must not move them.
    if spec.rules.target is not None and spec.options.get("blocks", 1) > 1:
        spec = replace(spec, checkpoints=_CHECKPOINTS_FOR_TARGET)
    elif (hooks.callback or spec.patience) and spec.checkpoints == 1:
        spec = replace(spec, checkpoints=_CHECKPOINTS_FOR_CALLBACK)
        if directory:  # records that ran without a pause left no state to go on from
            directory.forget_work(journals=False)
    if hooks.outage_wait and not directory and launch.runner == "direct":
        launch = replace(launch, runner="inline")  # it keeps the journals from which a round is redone
    work = Optimization(spec, objective, Prior(prior) if prior else None)
    with ExitStack() as stack:
        for bar in (report for report in hooks.progress if isinstance(report, TextBar)):
            stack.callback(bar.close)
        runner = stack.enter_context(closing(launch.open(work, directory.path if directory else None)))
        warn_of_idle_workers(spec, launch)
        history = RunHistory(
            spec, prior, directory, work.caller.grid_repair if objective.constraints else None
        )
        earlier_rounds = len(history.rounds)
        driver = ReplayDriver if hooks.replay else AsynchronousDriver if spec.asynchronous else Driver
        result = driver(history, runner, hooks).run()
    warn_of_values(spec, history.past)
    for caution in cautions(spec, result):
        warn_caller(caution)
    warn_of_uneven_calls(spec, launch, history.rounds[earlier_rounds:])
    return result


def _as_replayed(request: Request, launch: Launch, hooks: Hooks, run_dir: Any) -> Request:
    """Check the request against the run that it replays, from which it may take its seed and its size."""
    assert hooks.replay
    stored, _ = hooks.replay.read_spec()
    if run_dir is not None and RunDirectory(run_dir).path.resolve() == hooks.replay.path.resolve():
        raise InputError(
            "a replay needs a directory of its own, or none; to carry the run on, leave out replay"
        )
    unset = [name for name in ("seed", "max_evals", "slots", "patience") if getattr(request, name) is None]
    request = replace(request, asynchronous=stored.asynchronous, **{n: getattr(stored, n) for n in unset})
    check_replay(hooks.replay, stored, prepare(request, launch, stored).spec)
    return request


def budget_or(max_evals: Any, stored: Spec) -> int:
    return stored.max_evals if max_evals is None else whole_number("max_evals", max_evals, 1, MAX_EVALS)
