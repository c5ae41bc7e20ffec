"""The settings of `mrqpso run`, from a TOML file or from flags. docs/cli.md lists the keys."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mrqpso.errors import InputError, located, unknown
from mrqpso.inputs import values
from mrqpso.inputs.bounds import read_bounds
from mrqpso.inputs.observations import read_observations
from mrqpso.inputs.text import EncodedPath, at_line, parse_toml, read_text

Settings = dict[str, Any]

_PATH_LISTS = ("constraints", "equalities", "keep_feasible", "files", "templates", "shared")
_WHOLE_NUMBERS: tuple[str, ...] = (
    "dim",
    "shift",
    "max_evals",
    "seed",
    "workers",
    "slots",
    "residual_count",
    "retries",
)
_WHOLE_NUMBERS += ("patience",)
_READERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(["problem", "objective", "command", "method", "optimizer", "runner"], values.text),
    **dict.fromkeys(["on_error", "out", "published", "read", "residual_pattern"], values.text),
    **dict.fromkeys(_WHOLE_NUMBERS, values.whole),
    **dict.fromkeys(["target", "max_time", "eval_timeout", "outage_wait"], values.number),
    **dict.fromkeys(["stdin", "scratch"], values.text),
    **dict.fromkeys(["maximize", "vectorized", "noisy", "named", "table", "least_squares"], values.truth),
    **dict.fromkeys([*_PATH_LISTS, "value", "columns", "prior", "fail_if"], values.texts),
    **dict.fromkeys(["asynchronous", "absolute_sigma"], values.truth),
    "observations": values.text,
    "replay": values.text,
    "require": values.requirements,
    "patterns": values.patterns,
    "bounds": lambda value: values.text(value) if isinstance(value, str) else values.variables(value),
    "variables": values.variables,
    "options": values.options,
    "x0": values.point,
    "args": values.listed,
    "runner_args": values.words,
}
_LOCAL_PATH_SWITCHES = ("-c", "--conf-path", "--archives", "--dirs", "--files", "--py-files", "--libjars")


def read_config(path: Path, encoding: str | None = None) -> Settings:
    text = read_text(path, encoding)
    settings: Settings = {}
    for written, value in parse_toml(text, path).items():
        name = values.key(written)
        try:
            if name not in _READERS:
                raise _unknown_key(written)
            if name in settings:
                raise InputError(f"{name} is given twice")
            _check_placement(name, value)
            settings[name] = read_setting(name, value, label=name)
        except InputError as error:
            raise at_line(path, _line_of(text, written, value, error), error) from None
    return anchored(settings, path.expanduser().absolute().parent, encoding)


def read_setting(name: str, value: Any, *, label: str) -> Any:
    with located(label):
        return _READERS[name](value)


def anchored(given: Mapping[str, Any], base: Path, encoding: str | None) -> Settings:
    """With paths from `base`, a bounds file read, and the `directory` that the objective runs in."""

    def absolute(path: str) -> str:
        return str(base / (Path(path).expanduser() if path.startswith("~/") else path))

    settings = dict(given)
    for name in settings.keys() & {"objective", "out", "replay", "stdin", "scratch"}:
        settings[name] = absolute(settings[name])
    if ":" in settings.get("optimizer", ""):
        settings["optimizer"] = absolute(settings["optimizer"])
    for name in settings.keys() & _PATH_LISTS:
        settings[name] = list(map(absolute, settings[name]))
    if "prior" in settings:
        settings["prior"] = [EncodedPath(absolute(path), encoding) for path in settings["prior"]]
    if "observations" in settings:
        settings["observations"] = read_observations(absolute(settings["observations"]), encoding)
    if "runner_args" in settings:
        settings["runner_args"] = _with_paths(settings["runner_args"], absolute)
    if "bounds" in settings:
        if "variables" in settings:
            raise InputError("give the variables once: in a bounds file or one by one, not both")
        bounds = settings.pop("bounds")
        settings["variables"] = read_bounds(absolute(bounds), encoding) if isinstance(bounds, str) else bounds
    if settings.keys() & {"objective", "command"}:
        settings["directory"] = base
    return settings


def _with_paths(switches: list[str], absolute: Callable[[str], str]) -> list[str]:
    def anchor(paths: str) -> str:
        return ",".join(path if "://" in path else absolute(path) for path in paths.split(","))

    result = []
    for before, word in zip(["", *switches], switches, strict=False):
        switch, equals, paths = word.partition("=")
        if before in _LOCAL_PATH_SWITCHES and not word.isdigit():  # sbatch's -c is a number of CPUs
            word = anchor(word)
        elif equals and switch in _LOCAL_PATH_SWITCHES:
            word = f"{switch}={anchor(paths)}"
        result.append(word)
    return result


def _unknown_key(written: str) -> InputError:
    from mrqpso.methods import METHODS
    from mrqpso.optimizers import OPTIMIZERS
    from mrqpso.options import option_names

    if any(values.key(written) in option_names(owner) for owner in (METHODS | OPTIMIZERS).values()):
        return InputError(f"unknown key {written!r}; it is an option, so put it under [options]")
    return unknown("key", written, _READERS)


def _check_placement(name: str, value: Any) -> None:
    """TOML gives a line that was added at the end of a file to the last table."""
    if name in ("options", "variables") and isinstance(value, dict):
        for inner, item in value.items():
            if values.key(inner) in _READERS and (name == "options" or not isinstance(item, list | dict)):
                raise InputError(f"{inner!r} stands under [{name}]; move it above the first [table]")


def _line_of(text: str, written: str, value: Any, error: InputError) -> int | None:
    """Where the entry that the error names is set or, failing that, its table. tomllib keeps no positions."""
    named = [name for name in value if repr(name) in str(error)] if isinstance(value, dict) else []
    for name in [*named[:1], written]:
        setting = rf"""^[ \t]*\[*(?:\w+\.)?["']?{re.escape(name)}["']?[ \t]*[=\].]"""
        if found := re.search(setting, text, re.MULTILINE):
            return text.count("\n", 0, found.start()) + 1
    return None
