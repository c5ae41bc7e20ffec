"""Reads a variable's values from the cells of a table, which may have passed through text."""

import contextlib
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import InputError
from mrqpso.problems.variables import Value


class ChoiceIndices:
    """Finds the index of a choice by its value, or by the ways in which a file may spell it."""

    def __init__(self, name: str, values: Sequence[Value]) -> None:
        self._name, self._values = name, values
        folded = Counter(map(_folded, values))  # a spelling that two choices share names neither
        self._known: dict[Any, int] = {_folded(v): k for k, v in enumerate(values) if folded[_folded(v)] == 1}
        self._known |= {text: k for k, v in enumerate(values) if v is None for text in ("", "null")}
        self._known |= {key: k for k, v in enumerate(values) for key in (str(v), v)}

    def of(self, cell: Any, label: str) -> float:
        if isinstance(cell, float) and math.isnan(cell) and None in self._known:  # as pandas reads None
            cell = None
        for spelling in (lambda v: v, str, float, lambda v: f"{v:.17g}", _folded):
            with contextlib.suppress(KeyError, TypeError, ValueError, OverflowError):
                return float(self._known[spelling(cell)])
        raise InputError(
            f"{label} gives {cell!r:.60} for {self._name!r}, which is not among {self._values!r:.200}"
        )


def _folded(value: Any) -> str:
    return str(value).strip().casefold()


def read_column(name: str, column: Any, choices: ChoiceIndices | None) -> Floats:
    """Return a variable's finite numbers or, if it is a choice, its indices."""
    if isinstance(column, str) or not np.iterable(column):
        raise InputError(f"column {name!r} must hold a value for each row, not {column!r:.80}")
    if choices:
        return np.array([choices.of(cell, f"row {row}") for row, cell in enumerate(column, 1)])
    numbers = []
    for row, cell in enumerate(column, 1):
        try:
            numbers.append(float(cell))
        except (TypeError, ValueError, OverflowError):
            numbers.append(math.nan)
        if not math.isfinite(numbers[-1]):
            raise InputError(f"row {row} gives {cell!r:.60} for {name!r}, which needs a finite number")
    return np.array(numbers)
