"""An external program as the objective. It never sees a shell, and each call has a scratch directory."""

import os
import re
import shlex
import shutil
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import InputError, unknown
from mrqpso.problems.calls import CallFailedError
from mrqpso.problems.command_call import printed_value
from mrqpso.problems.files import Copies, is_code, locate
from mrqpso.problems.space import Space
from mrqpso.processes import scratch_directory

_SHELL_OPERATORS = {"|", "||", "&&", "&", ";", "<", ">", ">>", "2>", "2>&1"}
_MARK = "\0"  # stands around a variable's index in an argument; no real argument can hold it


@dataclass(frozen=True)
class Command:
    """A command line in which `{name}` stands for a variable's value, such as "./sim --rate {rate}".

    Its value is the last number that it prints. Pass it to `minimize` as the objective.
    """

    template: str


class Program:
    """A `Command` bound to the variables, and to the directory that its relative paths start from."""

    def __init__(self, template: str, space: Space, directory: Path, inputs: Sequence[str]) -> None:
        self._space = space
        self._arguments = _split(template, space.names)
        self._paths: dict[int, tuple[str, str]] = {}  # by argument: what precedes a path, and the path
        self._links = {Path(path).name: path for path in inputs}  # what each scratch directory starts with
        if hidden := set(inputs) - set(self._links.values()):
            raise InputError(f"two of the files are called {Path(min(hidden)).name!r}; rename one")
        self.files: list[str] = []  # what must travel to a cluster
        for position, argument in enumerate(self._arguments):
            if position > 0 or "/" in argument or not shutil.which(argument):
                self._note_path(position, argument, directory)
        program = self._paths.get(0, ("", self._arguments[0]))[1]
        if not shutil.which(program):
            why = "is not executable" if 0 in self._paths else "was not found"
            raise InputError(f"the command's program {self._arguments[0]!r} {why}")

    @property
    def scripts(self) -> list[str]:
        """The program if it is given by its path, and a file that follows it, as in `python sim.py`."""
        return [path for position, (_, path) in self._paths.items() if position < 2]

    def __call__(self, x: Floats) -> float:
        values = list(map(_as_argument, self._space.named(x).values()))
        arguments = [re.sub(f"{_MARK}(\\d+){_MARK}", lambda m: values[int(m[1])], a) for a in self._arguments]
        with scratch_directory() as scratch, scratch_directory() as aside:
            try:
                self._copy_inputs(arguments, Path(scratch), Copies(Path(aside)))
            except OSError as error:
                raise CallFailedError(f"cannot copy the command's files for a call: {error}") from None
            return printed_value(arguments, scratch)

    def _copy_inputs(self, arguments: list[str], scratch: Path, copies: Copies) -> None:
        """Give the call its own files, and point `arguments` at them."""
        for name, path in self._links.items():
            if name in self._arguments and is_code(locate(path)):
                (scratch / name).symlink_to(locate(path))
            else:
                copies.put(locate(path), scratch / name)
        for position, (prefix, path) in self._paths.items():
            source = locate(path) if path in self.files else Path(path)
            in_place = position == 0 or (not source.is_relative_to("/dev") and is_code(source))
            arguments[position] = prefix + str(source if in_place else copies.argument(source))
        copies.link_neighbours()

    def _note_path(self, position: int, argument: str, directory: Path) -> None:
        """Keep an argument that names a file meaningful from within a scratch directory."""
        flag, equals, name = argument.rpartition("=") if argument.startswith("-") else ("", "", argument)
        if _MARK in argument or not name.strip("./"):
            return
        path = str(directory / (os.path.expanduser(name) if name.startswith("~/") else name))  # noqa: PTH111
        if not os.path.exists(path):  # noqa: PTH110 (pathlib raises if the name is too long)
            return
        if position > 0 and not {".", "/"} & set(
            name
        ):  # it may as well be a subcommand, so it is not changed
            self._links.setdefault(name, path)
        else:
            self._paths[position] = flag + equals, path
        if not name.startswith("/"):  # or it is taken to be installed on a cluster's nodes
            self.files.append(path)


def _as_argument(value: float) -> str:
    """Exact. Parsers such as argparse take -1e-05 for a flag, so a negative value has no exponent."""
    return np.format_float_positional(value, trim="0") if value < 0 and "e" in repr(value) else repr(value)


def _split(template: str, names: list[str]) -> list[str]:
    """Placeholders are taken out before splitting, so that no character in a name can act on the command."""
    index, used = {name: position for position, name in enumerate(names)}, set()

    def mark(match: re.Match[str]) -> str:
        if match["literal"] is not None:
            return f"{{{match['literal']}}}"
        if match["name"] not in index:
            error = unknown("variable in the command:", match["name"], names)
            raise InputError(f"{error} (double the braces to pass them on)")
        used.add(match["name"])
        return f"{_MARK}{index[match['name']]}{_MARK}"

    if not isinstance(template, str):
        raise InputError(f"a command is one string, such as './sim --rate {{rate}}', not {template!r:.80}")
    if _MARK in template:
        raise InputError("the command holds a NUL character")
    odd_names = "".join(f"{re.escape(name)}|" for name in names if not name.isidentifier())
    name = rf"{odd_names}[^\W\d]\w*"
    marked = re.sub(rf"\{{\{{(?P<literal>{name})\}}\}}|\{{(?P<name>{name})\}}", mark, template)
    for formatted in re.finditer(r"\{(\w+):[\d.+]*[defg]\}", marked):
        if formatted[1] in index:
            raise InputError(f"a placeholder takes no format: write {{{formatted[1]}}}, not {formatted[0]}")
    try:
        arguments = shlex.split(marked)
    except ValueError as error:
        raise InputError(f"cannot split the command into arguments: {error}") from None
    if not arguments:
        raise InputError("the command is empty")
    if operators := [argument for argument in arguments if argument in _SHELL_OPERATORS]:
        warnings.warn(
            f"no shell reads the command, so {operators[0]!r} is only an argument; use sh -c '…' for one",
            stacklevel=2,
        )
    if unused := [name for name in names if name not in used]:
        warnings.warn(f"the command has no placeholder for variable {unused[0]!r}", stacklevel=2)
    return arguments
