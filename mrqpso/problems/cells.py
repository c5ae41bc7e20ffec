"""Reads a variable's values from the cells of a table, which may have passed through text."""

import contextlib
import math
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import InputError
from mrqpso.problems.given import as_number
from mrqpso.problems.variables import Value

RowErrors: TypeAlias = dict[int, InputError]


class ChoiceIndices:
    """Finds the index of a choice by its value, or by the ways in which a file may spell it."""

    def __init__(self, name: str, values: Sequence[Value]) -> None:
        self._name, self._listed = name, f"{values!r:.200}"
        folded = Counter(map(_folded, values))  # a spelling that two choices share names neither
        self._known: dict[Any, int] = {_folded(v): k for k, v in enumerate(values) if folded[_folded(v)] == 1}
        self._known |= {text: k for k, v in enumerate(values) if v is None for text in ("", "null")}
        # Our tables put an apostrophe before text such as -O2, and pandas leaves it there.
        self._known |= {f"'{v}": k for k, v in enumerate(values)}
        self._known |= {key: k for k, v in enumerate(values) for key in (str(v), v)}

    def of(self, cell: Any, label: str) -> float:
        if not isinstance(cell, str) and is_blank(cell) and self._known.keys() & {None, ""}:
            cell = None if None in self._known else ""  # pandas reads either as NaN
        for spelling in (lambda v: v, str, float, lambda v: f"{v:.17g}", _folded):
            with contextlib.suppress(KeyError, TypeError, ValueError, OverflowError):
                return float(self._known[spelling(cell)])
        raise InputError(f"{label} gives {cell!r:.60} for {self._name!r}, which is not among {self._listed}")


def _folded(value: Any) -> str:
    return unicodedata.normalize("NFKC", str(value)).strip().casefold()


def is_blank(cell: Any) -> bool:
    """Whether a cell is empty, as a sheet, numpy or pandas has it."""
    return cell != cell if isinstance(cell, float) else cell is None or str(cell) in ("", "nan", "<NA>")


def read_column(name: str, column: Any, choices: ChoiceIndices | None, errors: RowErrors | None) -> Floats:
    """Return a variable's finite numbers or, if it is a choice, its indices.

    With `errors`, a cell that cannot be read gives NaN, and its error is put there under its index.
    """
    if isinstance(column, str) or not np.iterable(column):
        raise InputError(f"column {name!r} must hold a value for each row, not {column!r:.80}")
    numbers = []
    for at, cell in enumerate(column):
        try:
            numbers.append(choices.of(cell, f"row {at + 1}") if choices else _finite(name, cell, at + 1))
        except InputError as error:
            if errors is None:
                raise
            errors.setdefault(at, error)
            numbers.append(math.nan)
    return np.array(numbers)


def _finite(name: str, cell: Any, row: int) -> float:
    if (number := as_number(cell)) is not None and math.isfinite(number):
        return number
    raise InputError(f"row {row} gives {cell!r:.60} for {name!r}, which needs a finite number")
