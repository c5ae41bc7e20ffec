"""From the flags of `mrqpso run` to the work that a job's tasks share, without a driver."""

import contextlib
from pathlib import Path

import typer

from mrqpso.api.prepare import prepare
from mrqpso.cli.job_arguments import run_command
from mrqpso.cli.request import keywords_of
from mrqpso.cli.settings import run_settings
from mrqpso.errors import InputError
from mrqpso.mapreduce.runner import make_launch
from mrqpso.mapreduce.stepped_job import JobRequest
from mrqpso.methods.request import request_of


def read_request(flags: list[str], directory: str) -> JobRequest:
    """Read the flags as if they were given in `directory`, since mrjob runs a task elsewhere."""
    with contextlib.chdir(directory):
        try:
            context = run_command().make_context("run", list(flags))
        except typer.TyperException as error:
            raise InputError(f"{error.format_message()} (see --help)") from None
        settings = run_settings(context)
        home = Path(settings.get("directory", ".")).absolute()
    for name in ("target", "max_time"):
        if name in settings:
            raise InputError(
                f"--{name.replace('_', '-')} needs a driver to stop the other tasks; "
                "leave it out, or run the job without records"
            )
    with contextlib.chdir(home):
        given = keywords_of(settings | {"table": False})
        spec, objective, prior = prepare(request_of(given), make_launch(None, 1, given.get("files")))
    return JobRequest(spec, objective, prior, settings.get("seed"), home)
