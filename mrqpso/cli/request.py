"""From settings to a call of `minimize`, in a directory of its own."""

import contextlib
import os
import re
import secrets
import shlex
import time
from pathlib import Path
from typing import Any

import numpy as np

import mrqpso
from mrqpso.cli.progress import Watcher
from mrqpso.cli.settings import OBJECTIVES, OF_COMMANDS, OF_OUTPUTS, OF_RESIDUALS
from mrqpso.cli.terminal import log, short_path
from mrqpso.errors import InputError
from mrqpso.inputs.config import Settings
from mrqpso.methods.request import SETTINGS
from mrqpso.problems.constraints import Constraint
from mrqpso.problems.file_function import FileFunction
from mrqpso.problems.front_outputs import FrontOutputs, with_sense
from mrqpso.problems.outputs import Outputs
from mrqpso.runs.result import Result
from mrqpso.runs.run_directory import RunDirectory

_PASSED_ON = (*SETTINGS, "max_time", "outage_wait", "replay", "workers", "files", "runner_args")


def new_directory(settings: Settings) -> Path:
    """Where the run will go. It is not made yet."""
    path = Path(settings.get("out") or Path("runs", _fresh_name(settings))).absolute()
    shown = short_path(path)
    try:
        nearest = next(place for place in (path, *path.parents) if place.exists() or place.is_symlink())
        if not nearest.is_dir():
            raise InputError(f"cannot save the run in {shown}: {nearest} is not a directory")
        is_empty = RunDirectory(path).is_empty
    except OSError as error:
        raise InputError(f"cannot save the run in {shown}: {error.strerror}") from None
    if not is_empty:
        raise InputError(
            f"{shown} is not empty; choose another --out, or carry on a run that is there with "
            f"`mrqpso resume {shlex.quote(shown)}`"
        )
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot save the run in {shown}: {nearest} is not writable; choose another --out")
    return path


def _fresh_name(settings: Settings) -> str:
    subject = settings.get("problem") or Path(settings.get("objective", "command")).name.replace(".py:", ":")
    label = re.sub(r"[^A-Za-z0-9]+", "-", subject)[:40].strip("-")
    return f"{time.strftime('%Y%m%d-%H%M%S')}-{label}-{secrets.token_hex(2)}"


def carry_out(settings: Settings, directory: Path, watcher: Watcher | None) -> Result:
    runner = settings.get("runner", "local" if "workers" in settings else "inline")
    switches = [word for word in settings.get("runner_args", ()) if word != "--no-conf"]
    if switches and runner in ("direct", "inline", "local"):
        log.warning("runner %r ignores mrjob's switches: %s", runner, shlex.join(switches))
    absent = [path for path in (directory, *directory.parents) if not path.exists()]
    try:
        with contextlib.chdir(settings.get("directory", ".")):
            keywords = keywords_of(settings)
            return mrqpso.minimize(**keywords, runner=runner, run_dir=directory, progress=watcher)
    except BaseException:
        for path in absent:  # still empty if the runner refused to start
            with contextlib.suppress(OSError):
                path.rmdir()
        raise


def keywords_of(settings: Settings) -> dict[str, Any]:
    """Return the arguments of `minimize` that the settings decide. It may import the user's files."""
    return {
        **{name: settings[name] for name in _PASSED_ON if name in settings},
        **_sense(settings),
        "fun": _with_reader(_objective(settings), settings),
        "bounds": settings.get("variables"),
        "constraints": file_constraints(settings),
    }


def _sense(settings: Settings) -> dict[str, bool]:
    """A single value may say its sense, as those of a front do."""
    values = settings.get("value", ())
    if len(values) != 1 or not (sense := with_sense(values[0])[1]):
        return {}
    if sense == "min" and settings.get("maximize"):
        raise InputError(f"--value {values[0]} cannot go with --maximize")
    return {"maximize": sense == "max"}


def _objective(settings: Settings) -> Any:
    kinds = [kind for kind in OBJECTIVES if kind in settings]
    if not kinds:
        raise InputError(
            "nothing to minimise: give --problem, --objective or --command, or a config with one"
        )
    if len(kinds) > 1:
        raise InputError(f"give only one of --{kinds[0]} and --{kinds[1]}")
    of_command = {key: settings[key] for key in OF_COMMANDS if key in settings}
    if of_command and "command" not in settings:
        raise InputError(f"{OF_COMMANDS[next(iter(of_command))]} is for a --command")
    variables = settings.get("variables")
    if "problem" in settings:
        dim = settings.get("dim", len(variables) if variables else None)
        return mrqpso.get_problem(settings["problem"], dim, settings.get("shift"))
    if not variables:
        raise InputError(f"--{kinds[0]} needs variables: give --bounds FILE.csv, or --var NAME=LOWER,UPPER")
    if "shift" in settings:
        raise InputError("--shift is for a benchmark --problem")
    if settings.get("dim", len(variables)) != len(variables):
        raise InputError(f"--dim is {settings['dim']}, but the bounds list {len(variables)} variables")
    if "command" in settings:
        return mrqpso.Command(settings["command"], **of_command)
    return FileFunction(settings["objective"])


def _with_reader(source: Any, settings: Settings) -> Any:
    given = {key: settings[key] for key in OF_OUTPUTS if key in settings}
    of_residuals = {name: settings[key] for key, name in OF_RESIDUALS.items() if key in settings}
    if settings.get("least_squares", "observations" in settings):
        if given:
            raise InputError(f"{OF_OUTPUTS[next(iter(given))]} cannot go with --least-squares")
        return mrqpso.Residuals(source, **of_residuals)
    if of_residuals:
        key = next(key for key in OF_RESIDUALS if key in settings)
        raise InputError(f"--{key.replace('_', '-')} needs --least-squares")
    if not given:
        return source
    if not (values := given.pop("value", None)):
        flag = OF_OUTPUTS[next(iter(given), "value")]
        raise InputError(f"{flag} needs --value NAME, which says what to minimise")
    if len(values) > 1:
        return FrontOutputs(source, values, **given)
    return Outputs(source, with_sense(values[0])[0], **given)


def file_constraints(settings: Settings) -> list[Constraint]:
    vectorized = settings.get("vectorized", False)
    return [
        Constraint(
            FileFunction(reference), np.full(1, lower), np.zeros(1), (), vectorized, kind == "keep_feasible"
        )
        for kind, lower in (("constraints", -np.inf), ("equalities", 0.0), ("keep_feasible", -np.inf))
        for reference in settings.get(kind, ())
    ]
