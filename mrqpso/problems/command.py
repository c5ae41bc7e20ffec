"""An external program as the objective. It never sees a shell, and each call has a directory of its own."""

import math
import os
import re
import shlex
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import product
from pathlib import Path
from typing import Any, cast

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import DISK_FULL, CallFailedError, InputError, StorageError, warn_caller
from mrqpso.problems.simulation import NO_CONTEXT, CallContext, Reader, Reading, Simulation
from mrqpso.problems.source import CommandSource
from mrqpso.problems.space import Space
from mrqpso.processes import is_full, scratch_directory, scratch_within
from mrqpso.programs.command_call import ProgramEnd, as_text, last_words, run_program
from mrqpso.programs.command_files import CallFiles, CommandFiles
from mrqpso.programs.command_line import CommandLine
from mrqpso.programs.kept_calls import KeptCalls
from mrqpso.programs.printed import UnreadableError, last_number
from mrqpso.programs.templates import Template

_NEW_FILES_SHOWN = 5
_SAMPLES = (0, math.pi / 1e6, 1 / math.e, 0.5 - math.pi / 1e6, 1)  # shares of a range, to try formats on


@dataclass(frozen=True)
class Command:
    """A command line in which `{name}` stands for a variable's value, such as "./sim --rate {rate}".

    Each of `templates` is filled in likewise, and written into the call's directory without its ".tpl". The
    value is the last number that the program prints, or writes to the file `read`. Each call gets a copy of
    its input files, except for the `shared` ones, which it must only read. Pass it to `minimize` as the
    objective, or to `Outputs`.

    `stdin` is a template that becomes the program's standard input. A call fails if one of the regular
    expressions `fail_if` is found in its output. `scratch` is where the calls' directories are made.
    """

    template: str
    templates: Sequence[str | os.PathLike[str]] = ()
    read: str | os.PathLike[str] | None = None
    _: KW_ONLY
    shared: Sequence[str | os.PathLike[str]] = ()
    stdin: str | os.PathLike[str] | None = None
    fail_if: str | Sequence[str] = ()
    scratch: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        for name, checked in (("templates", _path), ("shared", _path), ("fail_if", _expression)):
            given = getattr(self, name) or ()
            listed = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
            object.__setattr__(self, name, tuple(checked(name, entry) for entry in listed))
        for name in ("read", "stdin", "scratch"):
            if (path := getattr(self, name)) is not None:
                object.__setattr__(self, name, _path(name, path))

    def describe(self) -> CommandSource:
        """Return the keywords that are in use, as plain data."""
        used = {name: value for name in CommandSource.__annotations__ if (value := getattr(self, name))}
        return cast(CommandSource, {name: list(v) if isinstance(v, tuple) else v for name, v in used.items()})


def _path(label: str, path: Any) -> str:
    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError(f"{label} needs the path of a file, not {path!r:.80}")
    return text


def _expression(label: str, text: Any) -> str:
    try:
        if re.search(text, "") or not isinstance(text, str):
            raise InputError(
                f"{label} needs the text of a regular expression that can miss, not {text!r:.80}"
            )
    except (re.error, TypeError) as error:
        raise InputError(f"{label} {text!r:.80} is not a regular expression: {error}") from None
    return text


class Program(Simulation):
    """A `Command` bound to the variables, and to the directory that its relative paths start from."""

    keeps_time = True

    def __init__(
        self, command: Command, space: Space, directory: Path, inputs: Sequence[str], reader: Reader | None
    ) -> None:
        self._space, self._reader = space, reader
        self.limits = reader.limits if reader else {}
        points = [space.named(x) for x in space.from_unit(np.outer(_SAMPLES, np.ones(space.dim)))]
        samples: dict[str, list[Any]] = {"call_id": ["0"], "call_seed": [2**31 - 1]}
        samples |= {
            name: space.choices.get(name) or [point[name] for point in points] for name in space.names
        }
        self._line = CommandLine(command.template, samples)
        sources = [directory / Path(path).expanduser() for path in command.templates]
        self.templates = [Template(path, samples) for path in sources]
        self._stdin = (
            None
            if command.stdin is None
            else self._input(directory / Path(command.stdin).expanduser(), samples)
        )
        self._fail_if = [re.compile(text, re.MULTILINE) for text in command.fail_if]
        self._scratch = None if command.scratch is None else directory / Path(command.scratch).expanduser()
        if self._scratch and not (self._scratch.is_dir() and os.access(self._scratch, os.W_OK)):
            raise InputError(f"scratch must be a directory that you may write to, and {self._scratch} is not")
        shared = [str(directory / Path(path).expanduser()) for path in command.shared]
        read = None if command.read is None else str(command.read)
        self.files = CommandFiles(self._line.constants, directory, inputs, shared, self.templates, read)
        if self._scratch:  # a node's own copies would be out of the reach of a call's other nodes
            self.files.shipped.clear()
        formats = defaultdict(set, {name: {""} for name in self._line.names})
        for name, form in (pair for template in self.templates for pair in template.formats):
            formats[name].add(form)
        self.formats = space.coarse_formats(formats)
        if unused := [name for name in space.names if name not in formats]:
            where = "the command and its templates have" if self.templates else "the command has"
            warn_caller(f"{where} no placeholder for variable {unused[0]!r}")

    def _input(self, path: Path, samples: dict[str, list[Any]]) -> str:
        """Return the name of the file for standard input, which is a template if it is none already."""
        for template in self.templates:
            if os.path.normpath(path) in map(os.path.normpath, (template.source, template.target)):
                return template.target.name
            if path.name == template.target.name and not path.exists():  # its name in the call's directory
                return path.name
        self.templates.append(Template(path, samples))
        return self.templates[-1].target.name

    def __call__(self, x: Floats) -> float:
        return self.call(x, NO_CONTEXT).value

    def call(self, x: Floats, context: CallContext) -> Reading:
        point = self._space.named(x)
        values = context.fields | point
        arguments = self._line.filled(values)
        shown = shlex.join(arguments)
        environment = {f"MRQPSO_{name.upper()}": str(value) for name, value in context.fields.items()}
        with scratch_within(self._scratch) if self._scratch else scratch_directory() as scratch:
            try:
                files = self.files.prepare(Path(scratch), arguments, values, context.run_dir)
            except OSError as error:
                _check_room(scratch, str(error))
                raise CallFailedError(f"cannot copy the command's files for a call: {error}") from None
            stdin = files.work / self._stdin if self._stdin else None
            finished = run_program(files.arguments, files.work, environment, context.timeout, stdin)
            facts = {"id": context.id, "seed": context.seed, "command": shown, "variables": point}
            kept = KeptCalls(context.run_dir, context.maximize, files, finished, facts)
            try:
                reading = self._reading(finished, files)
            except CallFailedError as error:
                _check_room(scratch, message := f"{shown} {error}")
                message += kept.offer_failure(message)
                raise CallFailedError(message, timed_out=finished.timed_out) from None
            misses = (_miss(reading.outputs[n], *pair, context.tolerance) for n, pair in self.limits.items())
            kept.offer(reading.value, context.violation + sum(misses), reading.outputs)
            return reading

    def _reading(self, finished: ProgramEnd, files: CallFiles) -> Reading:
        said = last_words(finished.errors or finished.output)
        if changed := files.changed_shared():
            raise CallFailedError(
                f"ran while {changed} changed; every call uses that file, so it must only be read"
            )
        if finished.fault:
            raise CallFailedError(finished.fault + said)
        read = self.files.read
        content = finished.output if read is None else files.result()
        self._check_output("printed", finished.output + finished.late_output, finished.errors)
        if read is not None and content:
            self._check_output(f"wrote to {read}", content)
        if content is None:
            raise CallFailedError(f"wrote no file {read!r} in its directory{said}{_advice(files)}")
        late = finished.late_output if read is None else b""
        if not self._reader and re.search(rb"\d", late):
            raise CallFailedError(
                "ended while a process in its background was still printing numbers, so its last number is "
                "in doubt; wait for that process, or name the result with --value or Outputs"
                + last_words(late)
            )
        try:
            if self._reader:
                return self._reader.from_text(as_text(content + late))
            value, line = last_number(as_text(content))
        except UnreadableError as error:
            if "\n" in str(error):  # it shows the line that is at fault
                details = ""
            else:
                details = last_words(content or finished.errors) + ("" if read else _advice(files))
            details = details.replace("; it", " It", str(error).endswith("?") and details.startswith(";"))
            raise CallFailedError(f"{f'wrote to {read}' if read else 'printed'} {error}{details}") from None
        return Reading(value, note=f"took {value!r}, the last number, from the line {line[-200:]!r}")

    def _check_output(self, verb: str, *contents: bytes | bytearray) -> None:
        for expression, content in product(self._fail_if, contents):
            if found := expression.search(text := as_text(content).replace("\r\n", "\n")):
                line = text[text.rfind("\n", 0, found.start()) + 1 :].partition("\n")[0].strip()
                raise CallFailedError(f"{verb} {line[:200]!r}, which fail_if matches")


def _check_room(directory: str, message: str) -> None:
    """Raise `StorageError` if a call has failed on a full disk, which says nothing of its point."""
    if any(os.strerror(code) in message for code in DISK_FULL) or is_full(directory):
        raise StorageError(f"a call found a disk full, with its files in {Path(directory).parent}: {message}")


def _miss(output: float | str, lower: float, upper: float, tolerance: float) -> float:
    """Return how far an output lies outside its limits."""
    if isinstance(output, str) or math.isnan(output):
        return math.inf
    miss = lower - output if output < lower else output - upper if output > upper else 0.0
    return 0.0 if lower == upper and miss <= tolerance else miss


def _advice(files: CallFiles) -> str:
    """Return a line on the files in which a missing result may be."""
    names = ", ".join(map(repr, files.new_files()[:_NEW_FILES_SHOWN]))
    return f"\nIt made {names}; --read or read= names the file that holds the result." if names else ""
