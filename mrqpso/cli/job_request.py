"""From the flags of `mrqpso run` to the work that a job's tasks share, without a driver."""

import contextlib
from pathlib import Path
from typing import Any

import typer

from mrqpso.api.minimize import make_rules
from mrqpso.api.prior import with_prior
from mrqpso.cli.job_arguments import run_command
from mrqpso.cli.request import keywords_of
from mrqpso.cli.settings import from_flags, merged
from mrqpso.errors import InputError
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.inputs.config import read_config
from mrqpso.mapreduce.runner import make_launch
from mrqpso.methods.request import make_spec
from mrqpso.problems.objective import Objective, make_objective
from mrqpso.problems.problem import Problem
from mrqpso.problems.space import make_space
from mrqpso.spec import Spec


class JobRequest:
    """The flags are read as if they were given in `directory`, since mrjob runs a task elsewhere."""

    def __init__(self, flags: list[str], directory: str) -> None:
        with contextlib.chdir(directory):
            try:
                context = run_command().make_context("run", list(flags))
            except typer.TyperException as error:
                raise InputError(f"{error.format_message()} (see --help)") from None
            config, encoding = context.params["config"], context.params["encoding"]
            settings = merged(read_config(Path(config), encoding) if config else {}, from_flags(context))
            self.directory = Path(settings.get("directory", ".")).absolute()
        for name in ("target", "max_time"):
            if name in settings:
                raise InputError(
                    f"--{name.replace('_', '-')} needs a driver to stop the other tasks; "
                    "leave it out, or run the job without records"
                )
        self.seed: int | None = settings.get("seed")
        with contextlib.chdir(self.directory):
            self.spec, self.objective, self.prior = _request(keywords_of(settings))


def _request(given: dict[str, Any]) -> tuple[Spec, Objective, Evaluations | None]:
    fun, bounds = given["fun"], given["bounds"]
    space = make_space(fun.bounds if bounds is None and isinstance(fun, Problem) else bounds, None)
    objective = make_objective(
        fun,
        space,
        args=given.get("args", ()),
        vectorized=given.get("vectorized", False),
        constraints=given["constraints"],
        directory=Path.cwd(),
        files=make_launch(None, 1, given.get("files")).files,
        named=given.get("named", False),
    )
    on_error, timeout = given.get("on_error", "raise"), given.get("eval_timeout")
    spec = make_spec(
        objective.source,
        space,
        make_rules(given.get("maximize", False), None, on_error, timeout),
        **{name: given.get(name) for name in ("method", "optimizer", "options", "max_evals", "seed", "x0")},
        slots=given.get("slots"),
        noisy=given.get("noisy", False),
    )
    spec, prior = with_prior(spec, objective, given.get("prior"))
    return spec, objective, prior
