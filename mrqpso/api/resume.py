"""`resume`: carry on a run from its directory alone."""

import os
from collections.abc import Callable, Sequence
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mrqpso.api.minimize import budget_or, drive, make_hooks, make_rules
from mrqpso.benchmarks import get_problem
from mrqpso.errors import InputError
from mrqpso.mapreduce.runner import Launch, make_launch
from mrqpso.methods.spec import Spec
from mrqpso.problems.command import Command
from mrqpso.problems.constraints import Constraint
from mrqpso.problems.file_function import FileFunction
from mrqpso.problems.objective import Objective, make_objective
from mrqpso.runs.continuation import continued
from mrqpso.runs.driver import save_result
from mrqpso.runs.result import Progress, Result
from mrqpso.runs.run_directory import RunDirectory, locked
from mrqpso.runs.stored import read_run


def resume(
    run_dir: str | os.PathLike[str],
    *,
    max_evals: int | float | None = None,
    runner: str | None = None,
    workers: int | None = None,
    runner_args: Sequence[str] | None = None,
    max_time: float | None = None,
    on_error: str | None = None,
    callback: Callable[..., Any] | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> Result:
    """Carry on a run, on its own runner unless told otherwise. A finished run just returns its result.

    This runs the objective file or the command that the directory names. A run of a function that was passed
    to `minimize` resumes by calling `minimize` again.
    """
    hooks, directory = make_hooks(max_time, callback, progress), RunDirectory(run_dir)
    directory.read_spec()  # so that no directory is made for a mistyped name
    with locked(directory.path):
        stored = read_run(directory.path)
        budget = budget_or(max_evals, stored.spec)
        if stored.result and stored.finished and budget == stored.spec.max_evals:
            save_result(directory, stored.result)
            return stored.result
        launch = _launch(stored.launch, runner, workers, runner_args)
        rules = make_rules(**vars(stored.spec.rules) | ({"on_error": on_error} if on_error else {}))
        with chdir(launch.directory):  # where the objective's relative paths start
            objective = _objective(stored.spec, launch, directory)
            asked = replace(stored.spec, objective=objective.source, rules=rules)
            spec = continued(directory, stored.spec, asked, budget, objective)
            return drive(spec, objective, launch, directory, hooks)


def _launch(
    before: Launch, runner: str | None, workers: int | None, runner_args: Sequence[str] | None
) -> Launch:
    if runner is None:
        runner = "local" if (workers or 1) > 1 and before.runner in ("direct", "inline") else before.runner
    if runner_args is None:
        runner_args = before.runner_args if runner == before.runner else ()
    if workers is None:
        workers = before.workers if runner == before.runner else 1
    launch = make_launch(runner, workers, before.files, runner_args)
    return replace(launch, directory=before.directory) if Path(before.directory).is_dir() else launch


def _objective(spec: Spec, launch: Launch, directory: RunDirectory) -> Objective:
    source = spec.objective
    if (
        source["kind"] == "callable"
        or source["args"] is None
        or not all(c["file"] for c in source["constraints"])
    ):
        raise InputError(
            f"the objective of {directory.path} was passed in from Python ({source['name']}), and a run "
            "directory holds no code. Call minimize again with the same arguments and run_dir"
        )
    fun: Any
    if source["kind"] == "problem":
        fun = get_problem(source["name"], source["dim"], source["shift"], box=source["box"])
    else:
        fun = (FileFunction if source["kind"] == "file" else Command)(source["name"])
    constraints = [
        Constraint(
            FileFunction(c["file"]), np.array(c["lower"]), np.array(c["upper"]), vectorized=c["vectorized"]
        )
        for c in source["constraints"]
    ]
    return make_objective(
        fun,
        spec.space,
        args=source["args"],
        vectorized=source["vectorized"],
        constraints=constraints,
        directory=Path(launch.directory),
        files=launch.files,
    )
