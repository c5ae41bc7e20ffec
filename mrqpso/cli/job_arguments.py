"""A job's command line, on which mrjob's switches and input files stand among the flags of `mrqpso run`."""

import contextlib
import ctypes
import io
import os
import re
import select
import stat
import sys
from argparse import ArgumentParser
from dataclasses import dataclass, field
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

import typer

from mrqpso.cli.app import app, spread
from mrqpso.cli.terminal import tell
from mrqpso.errors import InputError

# What both programs have a word for, by mrjob's name for it.
_COMMON = {
    **dict.fromkeys(["-r", "--runner"], "--runner"),
    **dict.fromkeys(["-o", "--output-dir", "--out"], "--output-dir"),
    **dict.fromkeys(["--num-cores", "--workers"], "--num-cores"),
}
_RECORD = re.compile(rb'\w+\t\{|\{"x":')  # how a record begins, and how a result does
_SECONDS_FOR_A_PIPE = 5
_CLOUDS = {"emr": "an EMR", "dataproc": "a Dataproc"}


@dataclass
class Arguments:
    flags: list[str] = field(default_factory=list)  # those of `mrqpso run`, and its config
    given: set[str] = field(default_factory=set)  # the names among them
    has_config: bool = False
    common: dict[str, str] = field(default_factory=dict)
    switches: list[str] = field(default_factory=list)  # mrjob's own
    inputs: list[str] = field(default_factory=list)


@cache
def run_command() -> Any:
    commands: Any = typer.main.get_command(app)
    return commands.commands["run"]


def sort_arguments(words: list[str], parser: ArgumentParser) -> Arguments:
    """Tell the words apart. What neither program knows goes to `mrqpso run`, which names the nearest flag."""
    options = [parameter for parameter in run_command().params if parameter.param_type_name == "option"]
    ours = {name: not option.is_flag for option in options for name in option.opts + option.secondary_opts}
    ours |= {"-h": False, "--help": False}
    takes_value = {name: action.nargs != 0 for name, action in parser._option_string_actions.items()} | ours
    found, remaining = Arguments(), spread(words)
    for word in remaining:
        name, *value = word.split("=", 1)
        if len(word) > 2 and takes_value.get(word[:2]):  # as in -Dkey=value
            name, value = word[:2], [word[2:].removeprefix("=")]
        value = value or list(islice(remaining, takes_value.get(name, False)))
        if name in _COMMON and value:
            found.common[_COMMON[name]] = value[0]
        elif name in ours:
            found.flags += [name, *value]
            found.given.add(name)
        elif name in takes_value:
            found.switches += [word] if word.startswith(f"{name}=-") else [name, *value]
        elif word.startswith("-") and word != "-":
            found.flags.append(word)
        elif found.has_config or _is_input(word):
            found.inputs.append(word)
        else:
            found.flags.append(word)
            found.has_config = True
    _refuse_the_unreachable(found)
    return found


def _refuse_the_unreachable(arguments: Arguments) -> None:
    runner, output = arguments.common.get("--runner"), arguments.common.get("--output-dir", "")
    if runner in _CLOUDS:
        raise InputError(
            f"mrjob's {runner} runner is not supported. Log in to the master node of {_CLOUDS[runner]} "
            "cluster and run this job there with -r hadoop, as docs/hadoop.md describes"
        )
    if "://" in output:
        raise InputError(
            f"the output directory must be on this machine, not {output}. Copy it there afterwards; "
            "--hadoop-tmp-dir says where the rounds are kept on a cluster"
        )


def _is_input(word: str) -> bool:
    """A config may have any name, so a file is known by how it begins."""
    path = Path(word)
    with contextlib.suppress(OSError):
        if path.is_file() and path.suffix not in (".gz", ".bz2"):
            with path.open("rb") as file:
                return bool(_RECORD.match(head := file.read(64))) or not (head or path.suffix == ".toml")
    return path.suffix != ".toml" and not path.is_fifo()


def holds_records(stream: Any) -> bool:
    """Tell whether records wait on standard input. Nothing is read, since a shell's loop may own it."""
    if stream is not getattr(sys.stdin, "buffer", sys.stdin):  # it was given to `sandbox`
        return not isinstance(stream, io.BytesIO) or bool(stream.getvalue())
    try:
        descriptor = stream.fileno()
        kind = os.fstat(descriptor).st_mode
    except (AttributeError, OSError, ValueError):
        return False
    if stat.S_ISREG(kind):
        return bool(_RECORD.match(os.pread(descriptor, 64, os.lseek(descriptor, 0, os.SEEK_CUR))))
    if not stat.S_ISFIFO(kind):
        return False
    if sys.platform == "linux" and select.select([descriptor], [], [], _SECONDS_FOR_A_PIPE)[0]:
        return bool(_RECORD.match(_peek(descriptor)))
    tell("No record is on standard input yet, so the job plans its own. To wait for them, give - as input.")
    return False


def _peek(pipe: int) -> bytes:
    """Return the first bytes in a pipe and leave them there, as Linux's tee(2) can."""
    reader, writer = os.pipe()
    try:
        count = ctypes.CDLL(None).tee(pipe, writer, ctypes.c_size_t(64), 0)
        return os.read(reader, count) if count > 0 else b""
    finally:
        os.close(reader)
        os.close(writer)
