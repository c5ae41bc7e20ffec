"""Rows of a CSV file, as any spreadsheet in any locale saves it."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from mrqpso.inputs.numbers import readings
from mrqpso.inputs.text import at_line

DELIMITERS = ",;\t| "
UNIT = re.compile(r"[(\[]([^()\[\]]{0,40})[)\]]$")  # at the end of a heading
_ROWS_ABOVE_HEADER, _START_CHARACTERS = 50, 2**24
_PADDING = " \t\n\xa0\u200b\u202f\u2060\u3000"


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_rows(path: str | os.PathLike[str], text: str, delimiter: str) -> Iterator[Row]:
    """The rows that hold anything, each with the line on which it starts."""
    reader, line = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            cells = [cell.strip(_PADDING) for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise at_line(path, line, f"not valid CSV ({error}); is a quote left open?") from None


def first_rows(path: str | os.PathLike[str], text: str) -> dict[str, list[Row]]:
    """The rows among which the header must be, as each delimiter would split them."""
    start = text[:_START_CHARACTERS]
    return {mark: list(islice(read_rows(path, start, mark), _ROWS_ABOVE_HEADER)) for mark in DELIMITERS}


def decimal_mark(numbers: Iterable[str], delimiter: str) -> str | None:
    """The mark that clear numbers agree on. Failing that, commas or spaces between cells imply a point."""
    distinct = set(numbers)
    marks = {next(iter(found)) for found in map(readings, distinct) if len(found) == 1}
    if len(marks) == 1:
        return marks.pop()
    return "." if delimiter in ", " and not any("," in number for number in distinct) else None


def misfit(row: Row, header: Row, delimiter: str) -> str:
    """What to say of a row that has too many cells."""
    hint = "; with decimal commas, separate the cells by semicolons" if delimiter == "," else ""
    return f"the cells {row.cells!r:.80} do not fit the columns {header.cells!r:.80}{hint}"
