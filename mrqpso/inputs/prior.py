"""A table of evaluations in a CSV file: one that a run wrote, or one typed in a spreadsheet."""

import logging
import math
import os
import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from itertools import compress

from mrqpso.errors import InputError
from mrqpso.inputs.numbers import parse_number, readings
from mrqpso.inputs.sheets import DELIMITERS, UNIT, Row, decimal_mark, first_rows, misfit, read_rows
from mrqpso.inputs.text import at_line, read_text
from mrqpso.limits import MAX_TABLE_BYTES

log = logging.getLogger("mrqpso")

Cell = float | str

_OUR_COLUMNS = ("fun", "status", "seconds", "round")
_NO_NUMBER = re.compile(r"|n/?a|null|none|#(n/a|nv|div/0!|num!|value!|zahl!|wert!)", re.IGNORECASE)
_TEXT_MARK = re.compile(r"'+(?:[-=+@\t\n]|\.?\d|(?:nan|inf|infinity)$)", re.IGNORECASE)
_CELLS_FOR_DECIMAL_MARK = 20_000


def read_table(
    path: str | os.PathLike[str],
    numeric: Collection[str] | None,
    encoding: str | None = None,
    *,
    required: Collection[str] = (),
    known: Collection[str] = (),
    words: Collection[str] = (),
) -> dict[str, list[Cell]]:
    """Read the columns of a CSV file, by their headings.

    A cell of a `numeric` column must be a number, or else empty or a mark such as #N/A, which give NaN. Any
    other cell is a number if it spells one, and otherwise text. The `required` columns must be there, with a
    value in every row. A heading that differs from a name in either only by letter case or a unit gets
    that name, as it does for a `known` name. The lower-case `words` stay text even in a `numeric` column.
    """
    numeric = set(numeric or ())
    text = read_text(path, encoding, MAX_TABLE_BYTES).rstrip(DELIMITERS + "\n")
    names = _Names([*_OUR_COLUMNS, *numeric, *required, *known])
    delimiter, header = _layout(path, text, names)
    headings = _headings(path, header, names, required)
    lines, rows, samples = list[int](), list[list[Cell]](), list[str]()
    for row in read_rows(path, text, delimiter):
        if row.line <= header.line or row.cells == header.cells or _is_comment(row):
            continue
        if len(row.cells) > len(headings):
            raise at_line(path, row.line, misfit(row, header, delimiter))
        if not rows and _gives_units(row, [heading in numeric for heading in headings], words):
            log.warning("%s, line %d: taking %.80r for units, and skipping it", path, row.line, row.cells)
            continue
        if len(samples) < _CELLS_FOR_DECIMAL_MARK:
            samples += [
                c for c, name in zip(row.cells, headings, strict=False) if name in (numeric or headings)
            ]
        lines.append(row.line)
        rows.append([*map(_if_plain, row.cells), *[""] * (len(headings) - len(row.cells))])
    mark = decimal_mark(samples, delimiter)

    table = {name: [row[at] for row in rows] for at, name in enumerate(headings) if name}
    for name, column in table.items():
        is_required = name in required
        for at, cell in enumerate(column):
            try:
                if isinstance(cell, str) and cell.lower() not in words:
                    column[at] = value = (
                        _number(cell, mark) if name in numeric else _number_or_text(cell, mark)
                    )
                else:
                    value = cell
                if is_required and (value == "" or (name in numeric and value != value)):
                    raise InputError("it has no value")
            except InputError as error:
                raise at_line(path, lines[at], f"column {name!r:.80}: {error}") from None
    return table


class _Names:
    """The names that headings are expected to be, looked up whatever their letter case and unit."""

    def __init__(self, names: list[str]) -> None:
        self._exact = set(names)
        self._folded = {self._fold(name): name for name in sorted(names)}

    def find(self, heading: str) -> str | None:
        if heading in self._exact:
            return heading
        return self._folded.get(self._fold(heading)) or self._folded.get(self._fold(UNIT.sub("", heading)))

    @staticmethod
    def _fold(name: str) -> str:
        return " ".join(unicodedata.normalize("NFKC", name).casefold().lstrip("#'").split())


def _layout(path: str | os.PathLike[str], text: str, names: _Names) -> tuple[str, Row]:
    """The delimiter and the header, which is the widest row that names the most columns."""

    def merit(candidate: tuple[str, Row]) -> tuple[int, bool, int, int]:
        delimiter, (line, cells) = candidate
        return len(set(map(names.find, cells)) - {None}), delimiter != " ", len(cells), -line

    starts = first_rows(path, text)
    if not starts[","]:
        raise InputError(f"{path} is empty; it needs a header with the variables' names and fun")
    candidates = [
        (mark, row) for mark, rows in starts.items() for row in rows if not _has_numbers(row, names)
    ]
    if not candidates:
        raise at_line(path, starts[","][0].line, "found no header with the variables' names and fun")
    delimiter, header = max(candidates, key=merit)
    for row in starts[delimiter]:
        if row.line < header.line and sum(map(bool, map(readings, row.cells))) > max(
            1, len(header.cells) / 2
        ):
            raise at_line(path, row.line, f"a row of numbers stands above the header (line {header.line})")
    if header.cells[0] == "#" and delimiter == " ":  # as numpy.savetxt writes it
        header = Row(header.line, header.cells[1:])
    return delimiter, header


def _has_numbers(row: Row, names: _Names) -> bool:
    return not any(map(names.find, row.cells)) and any(
        map(readings, re.split("[,;\t|]", ",".join(row.cells)))
    )


def _headings(
    path: str | os.PathLike[str], header: Row, names: _Names, required: Collection[str]
) -> list[str]:
    written = [cell[1:] if _TEXT_MARK.match(cell) else cell for cell in header.cells]
    verbatim, headings, seen = set(written), list[str](), set[str]()
    for heading in written:
        name = names.find(heading)
        heading = name if name and name not in verbatim else heading
        if heading and heading in seen:
            raise at_line(path, header.line, f"two columns are headed {heading!r:.80}")
        headings.append(heading)
        seen.add(heading)
    if missing := [name for name in required if name not in seen]:
        raise at_line(path, header.line, f"no column is headed {missing[0]!r}; there are {headings!r:.200}")
    return headings


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith(("#", "```")) and not any(map(readings, row.cells[1:]))


def _gives_units(row: Row, is_numeric: list[bool], allowed: Collection[str]) -> bool:
    cells = compress(row.cells, is_numeric)
    words = [cell for cell in cells if not (_NO_NUMBER.fullmatch(cell) or cell.lower() in allowed)]
    return len(words) > 1 and all(
        isinstance(_if_plain(w), str) and not re.match(r"\W*\d(?!/)", w) for w in words
    )


def _if_plain(cell: str) -> Cell:
    """Most cells mean the same in every locale, and are converted at once. 1.250 is not one of them."""
    if cell[-4:-3] == "." or "_" in cell:
        return cell
    try:
        return float(cell)
    except ValueError:
        return cell


def _number(cell: str, mark: str | None) -> float:
    cell = cell.removeprefix("'")
    if mark and "_" not in cell and ("." if mark == "," else ",") not in cell:
        with suppress(ValueError):
            return float(cell.replace(",", "."))
    return math.nan if _NO_NUMBER.fullmatch(cell) else float(parse_number(cell, mark))


def _number_or_text(cell: str, mark: str | None) -> Cell:
    if _TEXT_MARK.match(cell):  # the apostrophe that keeps a spreadsheet from taking text for a formula
        return cell[1:]
    if cell[-1:].isdigit() and "_" not in cell:
        found = readings(cell)
        if mark in found:
            return float(found[mark])
        if mark is None and len(set(found.values())) == 1:
            return float(found.popitem()[1])
    return cell
