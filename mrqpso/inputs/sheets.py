"""Rows of a CSV file, as any spreadsheet in any locale saves it."""

import csv
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from statistics import fmean
from typing import NamedTuple

from mrqpso.errors import InputError
from mrqpso.inputs.numbers import readings
from mrqpso.inputs.text import at_line
from mrqpso.problems.digits import half_unit

DELIMITERS = ",;\t| "
UNIT = re.compile(r"[(\[]([^()\[\]]{0,40})[)\]]$")  # at the end of a heading
_ROWS_ABOVE_HEADER, _CELLS_SEARCHED = 50, 20_000
_END = "\ufeff"  # follows the last line, so that an open quote shows; no decoded text holds it
_LEAST_ROUNDING, _MOST_ROUNDING = 0.02, 0.1  # shares of a total, as in 3300 for 3250 and 3 for 3.25
TOTALS = r"(?:grand |sub-?)?(?:total|sum)\w{0,2}|gesamt\w*|totaal|som+[ea]?|σ|∑|итого|合計|合计|总计"
_SUMMARIES: dict[str, tuple[str, Callable[[Sequence[float]], float]]] = {
    "total": (TOTALS, sum),
    "mean": ("average|avg|mean|mittelwert|moyenne", fmean),
    "least": ("min|minimum", min),
    "largest": ("max|maximum", max),
}
_PADDING = " \t\n\xa0\u200b\u202f\u2060\u3000"


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_rows(path: str | os.PathLike[str], text: str, delimiter: str) -> Iterator[Row]:
    """The rows that hold anything, each with the line on which it starts."""
    lines = chain((found[0] for found in re.finditer(".*\n?", text) if found[0]), [_END])
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > line and _holds_rows(cells, delimiter):
                raise at_line(
                    path, line, 'a quote (") is left open, or holds what looks like a row; delete it'
                )
            cells = [cell.removesuffix(_END).strip(_PADDING) for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise at_line(path, line, f"not valid CSV ({error}); is a quote left open?") from None


def first_rows(path: str | os.PathLike[str], text: str) -> dict[str, list[Row]]:
    """The rows among which the header must be, as each delimiter would split them."""
    starts, errors = {mark: list[Row]() for mark in DELIMITERS}, []
    for mark, rows in starts.items():
        try:
            for row in islice(read_rows(path, text, mark), _ROWS_ABOVE_HEADER):
                rows.append(row)
                if len(rows) > 1 and len(rows) * len(row.cells) > _CELLS_SEARCHED:
                    break
        except InputError as error:  # it comes up again if this is the delimiter
            errors.append(error)
    if errors and not starts[","] and not any(len(row.cells) > 1 for mark in ";\t|" for row in starts[mark]):
        raise errors[0]
    return starts


def summary_row(label: str, numbers: Sequence[float], above: Sequence[Sequence[float]]) -> str | None:
    """Return "total" or the like if a row says so, and is that of the columns above but for rounding."""
    kinds = (k for k, (words, _) in _SUMMARIES.items() if re.fullmatch(rf"\W*(?:{words})\W*", label, re.I))
    kind = next(kinds, None)
    if not (kind and numbers and all(above)) or (kind != "total" and all(len(set(c)) < 2 for c in above)):
        return None
    most = _MOST_ROUNDING * max(map(abs, numbers))
    for number, column in zip(numbers, above, strict=True):
        parts = [cell for cell in column if cell % 1 and kind == "total"]  # which may be shown rounded too
        rounding = max(sum(map(half_unit, [number, *parts])), _LEAST_ROUNDING * abs(number))
        if not abs(number - _SUMMARIES[kind][1](column)) <= min(rounding, most):
            return None
    return kind


def decimal_mark(numbers: Iterable[str], delimiter: str) -> str | None:
    """The mark that clear numbers agree on. Failing that, commas, spaces or bars imply a point."""
    distinct = set(numbers)
    marks = {next(iter(found)) for found in map(readings, distinct) if len(found) == 1}
    if len(marks) == 1:
        return marks.pop()
    return "." if delimiter in ", |" and not any("," in number for number in distinct) else None


def _holds_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a quoted cell runs to the end of the file, or to a stray quote in a later row.

    The lines of such a cell have numbers in the places where the row has its own.
    """
    if cells[-1].endswith(_END):
        return bool(re.search(f"[\n{delimiter}]", cells[-1].removesuffix(_END).rstrip()))
    at = next((at for at, cell in enumerate(cells) if "\n" in cell), 0)
    first, *later = (
        [part for part in line.split(delimiter) if part or delimiter != " "] for line in cells[at].split("\n")
    )
    numeric = [place for place, cell in enumerate(cells) if readings(cell)]
    lines = [[""] * at + first, *(line for line in later if len(line) > max(at - 1, 1))]
    return any(len(line) > place and readings(line[place]) for line in lines for place in numeric)


def misfit(row: Row, header: Row, delimiter: str) -> str:
    """What to say of a row that has too many cells."""
    hint = "; with decimal commas, separate the cells by semicolons" if delimiter == "," else ""
    return f"the cells {row.cells!r:.80} do not fit the columns {header.cells!r:.80}{hint}"
