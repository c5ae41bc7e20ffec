"""A command line with placeholders, split into arguments as a shell would split it."""

import re
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mrqpso.errors import InputError, unknown, warn_caller
from mrqpso.programs.literals import CODE, SHELL, SHELLS, Place, places
from mrqpso.programs.templates import name_pattern, warn_if_theirs

_SHELL_OPERATORS = {"|", "||", "&&", "&", ";", "<", ">", ">>", "2>", "2>&1"}
_MARK = "\0"  # stands around a name's index in an argument; no real argument can hold it
_FIELD = re.compile(f"{_MARK}(\\d+){_MARK}")
_INTERPRETERS = re.compile(r"python[\d.]*|perl|ruby|node|Rscript|julia|[gm]?awk")


class CommandLine:
    """Placeholders are taken out before splitting, so that no name or value can act on the command."""

    def __init__(self, line: str, samples: Mapping[str, list[Any]]) -> None:
        if not isinstance(line, str):
            raise InputError(f"a command is one string, such as './sim --rate {{rate}}', not {line!r:.80}")
        if _MARK in line:
            raise InputError("the command holds a NUL character")
        self.names: list[str] = []  # of its placeholders, in order
        names, known = list(samples), samples.keys()

        def mark(match: re.Match[str]) -> str:
            if match["literal"] is not None:
                return f"{{{match['literal']}}}"
            if match["name"] not in known and line.endswith("$", 0, match.start()):
                return match[0]  # a shell's own variable
            if match["name"] not in known:
                error = unknown("variable in the command:", match["name"], names)
                raise InputError(f"{error} (double the braces to pass them on)")
            warn_if_theirs("the command", match["name"], line, match.start())
            self.names.append(match["name"])
            return f"{_MARK}{len(self.names) - 1}{_MARK}"

        name = name_pattern(names)
        marked = re.sub(rf"\{{\{{(?P<literal>{name})\}}\}}|\{{(?P<name>{name})\}}", mark, line)
        for found in re.finditer(r"\{(\w+):[\d.+]*[defg]\}", marked):
            if found[1] in known:
                raise InputError(f"a placeholder takes no format: write {{{found[1]}}}, not {found[0]}")
        try:
            self._arguments = shlex.split(marked)
        except ValueError as error:
            raise InputError(f"cannot split the command into arguments: {error}") from None
        if not self._arguments:
            raise InputError("the command is empty")
        if operators := [argument for argument in self._arguments if argument in _SHELL_OPERATORS]:
            warn_caller(
                f"no shell reads the command, so {operators[0]!r} is only an argument; use sh -c '…' for one"
            )
        self._places = [Place()] * len(self.names)
        for language, script in _scripts(self._arguments):
            # A script that is nothing but one placeholder is meant to be run.
            fields = [] if _FIELD.fullmatch(script) else list(_FIELD.finditer(script))
            for field, place in zip(
                fields, places(language, script, (f.span() for f in fields)), strict=True
            ):
                name, self._places[int(field[1])] = self.names[int(field[1])], place
                place.check("the command", name, samples[name])

    @property
    def constants(self) -> dict[int, str]:
        """The arguments that hold no placeholder, by position."""
        return {at: argument for at, argument in enumerate(self._arguments) if _MARK not in argument}

    def filled(self, values: Mapping[str, Any]) -> list[str]:
        pairs = zip(self._places, map(values.__getitem__, self.names), strict=True)
        texts = [place.spelt(value, _as_argument(value)) for place, value in pairs]
        return [_FIELD.sub(lambda field: texts[int(field[1])], argument) for argument in self._arguments]


def _scripts(arguments: list[str]) -> Iterator[tuple[str, str]]:
    """Yield the arguments that a shell or another interpreter will run, each after its language."""
    language, is_next = "", False
    for at, argument in enumerate(arguments):
        program, before = argument.rpartition("/")[2], arguments[at - 1] if at else ""
        if program == "ssh" and not before.startswith("-"):  # it joins its arguments for a shell
            yield from ((SHELL, f" {later}") for later in arguments[at + 1 :])
            return
        if is_next and not argument.startswith("-"):
            yield language, argument
            language, is_next = "", False
        elif SHELLS.fullmatch(program):
            language = SHELL
        elif _INTERPRETERS.fullmatch(program):
            language, is_next = CODE, program.endswith("awk")
        elif argument.startswith("-"):
            is_next |= bool(
                language and re.fullmatch(r"-[a-zA-Z]*c[a-z]*" if language == SHELL else "-[ceE]", argument)
            )
        elif not re.fullmatch(r"[-+][a-z]*[oOWX]", before):  # a script's file, whose flags are its own
            language = ""


def _as_argument(value: Any) -> str:
    """Exact. Parsers such as argparse take -1e-05 for a flag, so a negative value has no exponent."""
    if isinstance(value, float) and value < 0 and "e" in repr(value):
        return np.format_float_positional(value, trim="0")
    return str(value)
