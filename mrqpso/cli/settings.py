"""Flags as settings, and how they override a config's."""

from pathlib import Path
from typing import Any

import typer

from mrqpso.errors import InputError, located
from mrqpso.inputs import values
from mrqpso.inputs.config import Settings, anchored, read_config, read_setting
from mrqpso.methods import METHODS
from mrqpso.optimizers import OPTIMIZERS
from mrqpso.optimizers.own import OwnClass
from mrqpso.options import option_names

OBJECTIVES = ("problem", "objective", "command")
OF_COMMANDS = {"templates": "--template", "read": "--read", "shared": "--shared"}
OF_COMMANDS |= {"stdin": "--stdin", "fail_if": "--fail-if", "scratch": "--scratch"}
OF_OUTPUTS = {"value": "--value", "require": "--require", "patterns": "--pattern", "columns": "--column"}
OF_RESIDUALS = {"residual_pattern": "pattern", "residual_count": "count"}
OF_RESIDUALS |= {"observations": "observations", "absolute_sigma": "absolute_sigma"}
_NOT_SETTINGS = {"config", "directory", "encoding", "accept_changes", "as_json", "quiet", "verbose"}
_OF_THE_OBJECTIVE = {*OBJECTIVES, "directory", "dim", "shift", "args", "vectorized", "named", "least_squares"}
_OF_THE_OBJECTIVE |= {*OF_COMMANDS, *OF_OUTPUTS, *OF_RESIDUALS}
_WHERE_IT_RUNS = {"runner", "workers", "runner_args", "files", "out"}
_SAME_EXPERIMENT = {*_WHERE_IT_RUNS, "seed", "max_time", "on_error", "retries", "outage_wait", "table"}


def run_settings(context: typer.Context) -> Settings:
    """Those of `mrqpso run`: its config's, and its flags over them."""
    config, encoding = context.params["config"], context.params["encoding"]
    return _merged(read_config(Path(config), encoding) if config else {}, from_flags(context))


def from_flags(context: typer.Context) -> Settings:
    settings = {}
    for parameter in context.command.params:
        name, label = str(parameter.name), parameter.opts[0]
        value = context.params.get(name)
        if name not in _NOT_SETTINGS and value not in (None, (), []):
            with located(label):
                value = _as_in_a_config(name, list(value) if isinstance(value, tuple) else value)
            settings[name] = read_setting(name, value, label=label)
    return anchored(settings, Path.cwd(), context.params.get("encoding"))


def _as_in_a_config(name: str, value: Any) -> Any:
    match name:
        case "options":
            return values.assignments(value)
        case "variables":
            entries = list(map(values.variable_flag, value))
            if len(dict(entries)) < len(entries):
                raise InputError("a variable is given twice")
            return dict(entries)
        case "args":
            return [item if "," in item else values.scalar(item) for item in value]
        case "runner_args":
            return [word for switches in value for word in values.words(switches)]
    return value


def _merged(config: Settings, flags: Settings) -> Settings:
    """A flag also displaces what the file says only for the sake of the setting that it replaces."""
    kept = dict(config)
    if config.keys() & set(OBJECTIVES) and any(kind in flags and kind not in config for kind in OBJECTIVES):
        kept = {name: value for name, value in config.items() if name not in _OF_THE_OBJECTIVE}
    if flags.get("runner", config.get("runner")) != config.get("runner", flags.get("runner")):
        kept.pop("runner_args", None)
    left = _options_left_behind(config, flags)
    options = {name: value for name, value in config.get("options", {}).items() if name not in left}
    settings = kept | flags | {"options": options | flags.get("options", {})}
    if any(settings[name] != config.get(name) for name in flags.keys() - _SAME_EXPERIMENT):
        settings.pop("published", None)
    return settings


def _options_left_behind(config: Settings, flags: Settings) -> set[str]:
    left: set[str] = set()
    for kind in config.keys() & flags.keys() & {"method", "optimizer"}:
        old, new = (_class_of(kind, source[kind]) for source in (config, flags))
        if old and new:
            left |= set(option_names(old)) - set(option_names(new))
    return left


def _class_of(kind: str, name: str) -> Any:
    if kind == "optimizer" and ":" in name:
        return OwnClass.of(name).kind
    return (METHODS if kind == "method" else OPTIMIZERS).get(name.lower())
