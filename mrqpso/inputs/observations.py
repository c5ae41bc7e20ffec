"""A calibration's measurements in a CSV file."""

import os
from typing import Any

from mrqpso.errors import InputError
from mrqpso.inputs.numbers import readings
from mrqpso.inputs.prior import read_table
from mrqpso.problems.observations import NAMES, Observed, find


def read_observations(path: str | os.PathLike[str], encoding: str | None = None) -> dict[str, list[Any]]:
    """A first reading shows which columns hold numbers, and the second holds all their cells to that."""
    try:
        columns = read_table(path, (), encoding)
    except InputError as error:
        raise InputError(
            str(error).replace("the variables' names and fun", "a name for each column")
        ) from None
    numeric = [
        heading
        for heading, cells in columns.items()
        if heading != find(columns, NAMES) and any(not isinstance(c, str) or readings(c) for c in cells)
    ]
    columns = read_table(path, numeric, encoding)
    try:
        return Observed.of(columns).table()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
