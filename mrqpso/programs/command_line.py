"""A command line with placeholders, split into arguments as a shell would split it."""

import re
import shlex
from collections.abc import Mapping
from typing import Any

import numpy as np

from mrqpso.errors import InputError, unknown, warn_caller
from mrqpso.programs.templates import name_pattern

_SHELL_OPERATORS = {"|", "||", "&&", "&", ";", "<", ">", ">>", "2>", "2>&1"}
_MARK = "\0"  # stands around a name's index in an argument; no real argument can hold it


class CommandLine:
    """Placeholders are taken out before splitting, so that no name or value can act on the command."""

    def __init__(self, line: str, names: list[str]) -> None:
        if not isinstance(line, str):
            raise InputError(f"a command is one string, such as './sim --rate {{rate}}', not {line!r:.80}")
        if _MARK in line:
            raise InputError("the command holds a NUL character")
        self.names: list[str] = []  # of its placeholders, in order
        known = set(names)

        def mark(match: re.Match[str]) -> str:
            if match["literal"] is not None:
                return f"{{{match['literal']}}}"
            if match["name"] not in known:
                error = unknown("variable in the command:", match["name"], names)
                raise InputError(f"{error} (double the braces to pass them on)")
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

    @property
    def constants(self) -> dict[int, str]:
        """The arguments that hold no placeholder, by position."""
        return {at: argument for at, argument in enumerate(self._arguments) if _MARK not in argument}

    def filled(self, values: Mapping[str, Any]) -> list[str]:
        texts = [_as_argument(values[name]) for name in self.names]
        return [re.sub(f"{_MARK}(\\d+){_MARK}", lambda m: texts[int(m[1])], a) for a in self._arguments]


def _as_argument(value: Any) -> str:
    """Exact. Parsers such as argparse take -1e-05 for a flag, so a negative value has no exponent."""
    if isinstance(value, float) and value < 0 and "e" in repr(value):
        return np.format_float_positional(value, trim="0")
    return str(value)
