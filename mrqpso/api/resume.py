"""`resume`: carry on a run from its directory alone."""

import logging
import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, chdir, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from mrqpso.api.hooks import make_hooks
from mrqpso.api.minimize import budget_or, drive
from mrqpso.api.prepare import checked_slots
from mrqpso.benchmarks import get_problem
from mrqpso.mapreduce.runner import ENGINES, Launch, RunnerChoice, make_launch
from mrqpso.methods.request import make_rules, with_patience
from mrqpso.options import flag
from mrqpso.problems.file_function import FileFunction
from mrqpso.problems.objective import rebuilt_objective
from mrqpso.runs.continuation import continued
from mrqpso.runs.lock import locked
from mrqpso.runs.progress import Progress
from mrqpso.runs.result import Result
from mrqpso.runs.run_directory import RunDirectory
from mrqpso.runs.stored import read_run

log = logging.getLogger("mrqpso")


def resume(
    run_dir: str | os.PathLike[str],
    *,
    max_evals: int | float | None = None,
    runner: RunnerChoice = None,
    workers: int | None = None,
    runner_args: Sequence[str] | None = None,
    max_time: float | None = None,
    on_error: str | None = None,
    callback: Callable[..., Any] | None = None,
    progress: Callable[[Progress], object] | bool | None = None,
    eval_timeout: float | None = None,
    accept_changes: bool = False,
    slots: int | None = None,
    retries: int | None = None,
    outage_wait: float = 0,
    patience: int | None = None,
) -> Result:
    """Carry on a run, on its own runner unless told otherwise. A finished run just returns its result.

    This runs the objective file or the command that the directory names. A run of a function that was passed
    to `minimize` resumes by calling `minimize` again.
    """
    hooks, directory = make_hooks(max_time, callback, progress, outage_wait), RunDirectory(run_dir)
    directory.read_spec()  # so that no directory is made for a mistyped name
    with locked(directory.path, deadline=hooks.deadline):
        stored = read_run(directory.path)
        before, budget = stored.spec, budget_or(max_evals, stored.spec)
        slots = checked_slots(slots, before.space) or before.slots
        if stored.result and stored.finished and budget == before.max_evals and patience is None:
            directory.write_result(stored.result)
            if before.table:
                directory.restore_table(stored.table)
            return stored.result
        launch = _launch(stored.launch, runner, workers, runner_args)
        changes = {"on_error": on_error, "eval_timeout": eval_timeout, "retries": retries}
        rules = make_rules(**vars(before.rules) | {k: v for k, v in changes.items() if v is not None})
        home, accept = Path(launch.directory), flag("accept_changes", accept_changes)
        with _at(home):  # importing the user's file may read from where the run began
            objective = rebuilt_objective(before.objective, before.space, home, launch.files, get_problem)
            asked = replace(before, objective=objective.source, rules=rules, slots=slots)
            asked = asked if patience is None else with_patience(asked, patience)
            spec = continued(directory, before, asked, budget, objective, trusted=accept)
        is_python = any(isinstance(function, FileFunction) for function in objective.callables)
        if is_python and launch.runner in ("direct", "inline") and not home.samefile("."):
            launch = replace(launch, runner="local")  # its workers start there, so this process need not
        with _at(home if launch.runner_args else Path()):  # mrjob's switches may hold relative paths
            return drive(spec, stored.prior, objective, launch, directory, hooks)


def _at(directory: Path) -> AbstractContextManager[None]:
    return nullcontext() if directory.samefile(".") else chdir(directory)


def _launch(
    before: Launch, runner: RunnerChoice, workers: int | None, runner_args: Sequence[str] | None
) -> Launch:
    if runner is None and before.runner in ENGINES:
        log.warning("The run was on %s; with no runner given, it continues on this machine", before.runner)
        before = replace(before, runner="direct", workers=1)
    if runner is None:
        runner = "local" if (workers or 1) > 1 and before.runner in ("direct", "inline") else before.runner
    if runner_args is None:
        runner_args = before.runner_args if runner == before.runner else ()
    if workers is None:
        workers = before.workers if runner == before.runner else 1
    launch = make_launch(runner, workers, before.files, runner_args)
    return replace(launch, directory=before.directory) if Path(before.directory).is_dir() else launch
