"""A table of evaluations in a CSV file or a workbook: one that a run wrote, or one typed in a spreadsheet."""

import logging
import math
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from itertools import compress, zip_longest
from typing import Any

from mrqpso.errors import InputError
from mrqpso.inputs.numbers import parse_number, readings
from mrqpso.inputs.sheets import (
    DELIMITERS,
    UNIT,
    Row,
    decimal_mark,
    first_rows,
    misfit,
    read_rows,
    summary_row,
)
from mrqpso.inputs.text import at_line
from mrqpso.inputs.workbooks import table_text
from mrqpso.limits import MAX_TABLE_BYTES

log = logging.getLogger("mrqpso")

Cell = float | str
Finder = Callable[[str], str | None]

FAILURE_WORDS = ("failed", "fail", "failure", "error", "timeout")
_NO_NUMBER = re.compile(r"|n/?a|null|none|#(n/a|nv|div/0!|num!|value!|zahl!|wert!)", re.IGNORECASE)
_TEXT_MARK = re.compile(r"'+(?:[-=+@\t\n]|\.?\d|(?:nan|inf|infinity)$)", re.IGNORECASE)
# Such as 007 or 12E3, which no gauge would show.
_CODE = re.compile(r"0\d.*|\d+[EDd]\d+|\d\d+e\d+|\+?\d{16,}")
_FLOAT = re.compile(r"-?(?!0\d)(\d+[.,](0|\d*[1-9])|\d([.,]\d+)?e[-+]?\d+|inf)")
_CELLS_FOR_DECIMAL_MARK = 20_000
_SUMMARY_ROWS = 4


def read_table(
    path: str | os.PathLike[str],
    names: Collection[str],
    encoding: str | None = None,
    choices: Mapping[str, Collection[object]] = {},
    renamed: Callable[[list[str]], list[str]] = list,
) -> dict[str, list[Cell]]:
    """Read the columns of a CSV or .xlsx file, by their headings, which `renamed` may change or blank out.

    A heading that differs from one of `names` only by letter case or a unit gets that name. Unless it has
    `choices`, a cell in that column must be a number, empty, a word for failure, or a mark such as #N/A,
    which gives NaN. Other columns hold numbers where they are plainly measurements, and otherwise text.
    """
    find, names = _name_finder({"fun", "status", *names}), set(names)

    def merit(start: str) -> int:
        with suppress(InputError):
            return len(names.intersection(renamed(_headings(path, _layout(path, start, find)[1], find))))
        return 0

    text = table_text(path, encoding, MAX_TABLE_BYTES, merit).rstrip(DELIMITERS + "\n")
    delimiter, header = _layout(path, text, find)
    headings = renamed(_headings(path, header, find))
    is_numeric = [heading in names and heading not in choices for heading in headings]
    lines, rows, samples = list[int](), list[list[Any]](), list[str]()
    for row in read_rows(path, text, delimiter):
        if row.line <= header.line or row.cells == header.cells or _is_comment(row):
            continue
        if len(row.cells) > len(headings):
            raise at_line(path, row.line, misfit(row, header, delimiter))
        if not rows and _gives_units(compress(row.cells, is_numeric)):
            log.warning("%s, line %d: taking %.80r for units, and skipping it", path, row.line, row.cells)
            continue
        if len(samples) < _CELLS_FOR_DECIMAL_MARK:
            samples += compress(row.cells, is_numeric)
        lines.append(row.line)
        rows.append(
            [_if_plain(c) if plain else c for c, plain in zip_longest(row.cells, is_numeric, fillvalue="")]
        )
    mark = decimal_mark(samples, delimiter)

    table = {name: [row[at] for row in rows] for at, name in enumerate(headings) if name}
    for name, column in table.items():
        if name in choices:
            column[:] = [cell if cell in choices[name] else _number_or_text(cell, mark) for cell in column]
        elif name not in names:
            column[:] = _measurements_or_labels(column, mark)
        else:
            for at, cell in enumerate(column):
                try:
                    if isinstance(cell, str) and cell and not says_failed(cell):
                        column[at] = _number(cell, mark)
                except InputError as error:
                    raise at_line(path, lines[at], f"column {name!r:.80}: {error}") from None
    numeric = [table[name] for name in compress(headings, is_numeric)]
    labelled = (at for at, heading in enumerate(headings) if heading not in names)
    if (first := next(labelled, None)) is not None:
        _refuse_summaries(path, [row[first] for row in rows], numeric, lines)
    return table


def says_failed(cell: object) -> bool:
    return isinstance(cell, str) and cell.strip().lower() in FAILURE_WORDS


def _refuse_summaries(
    path: str | os.PathLike[str], labels: list[str], numeric: list[list[Cell]], lines: list[int]
) -> None:
    """A last row such as "Min" holds the best value at a point where nothing was measured."""
    for at in range(max(len(labels) - _SUMMARY_ROWS, 2), len(labels)):
        if not labels[at][:1].isalpha() or labels[at] in labels[:at]:
            continue
        columns = [column for column in numeric if isinstance(column[at], float)]
        above = [
            [cell for cell in column[:at] if isinstance(cell, float) and cell == cell] for column in columns
        ]
        if len(columns) > 1 and (
            kind := summary_row(labels[at], [float(column[at]) for column in columns], above)
        ):
            raise at_line(path, lines[at], f"this row is the {kind} of those above, not a result; delete it")


def _name_finder(names: Collection[str]) -> Finder:
    """Return a function that finds the name that a heading stands for, whatever its letter case and unit."""

    def fold(name: str) -> str:
        return " ".join(unicodedata.normalize("NFKC", name).casefold().lstrip("#'").split())

    folded = {fold(name): name for name in sorted(names)}
    return lambda text: (
        text if text in names else folded.get(fold(text)) or folded.get(fold(UNIT.sub("", text)))
    )


def _layout(path: str | os.PathLike[str], text: str, find: Finder) -> tuple[str, Row]:
    """The delimiter and the header, which is the widest row that names the most columns."""

    def merit(candidate: tuple[str, Row]) -> tuple[int, bool, int, int]:
        delimiter, (line, cells) = candidate
        return len(set(map(find, cells)) - {None}), delimiter != " ", len(cells), -line

    starts = first_rows(path, text)
    if not starts[","]:
        raise InputError(f"{path} is empty; it needs a header with the variables' names and fun")
    candidates = [(mark, row) for mark in starts for row in starts[mark] if not _has_numbers(row, find)]
    if not candidates:
        raise at_line(path, starts[","][0].line, "found no header with the variables' names and fun")
    delimiter, header = max(candidates, key=merit)
    for row in starts[delimiter]:
        numbers = sum(map(bool, map(readings, row.cells)))
        if row.line < header.line and numbers > max(1, len(header.cells) / 2):
            raise at_line(path, row.line, f"a row of numbers stands above the header (line {header.line})")
    if header.cells[0] == "#" and delimiter == " ":  # as numpy.savetxt writes it
        header = Row(header.line, header.cells[1:])
    return delimiter, header


def _has_numbers(row: Row, find: Finder) -> bool:
    return not any(map(find, row.cells)) and any(map(readings, re.split("[,;\t|]", ",".join(row.cells))))


def _headings(path: str | os.PathLike[str], header: Row, find: Finder) -> list[str]:
    written = [cell[1:] if _TEXT_MARK.match(cell) else cell for cell in header.cells]
    verbatim = set(written)
    headings = [name if (name := find(text)) and name not in verbatim else text for text in written]
    if twice := [heading for heading, count in Counter(headings).items() if heading and count > 1]:
        raise at_line(path, header.line, f"two columns are headed {twice[0]!r:.80}")
    return headings


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith(("#", "```")) and not any(map(readings, row.cells[1:]))


def _gives_units(cells: Iterable[str]) -> bool:
    words = [_if_plain(cell) for cell in cells if not _stands_for_no_number(cell)]
    return len(words) > 1 and all(isinstance(w, str) and not re.match(r"\W*\d(?!/)", w) for w in words)


def _stands_for_no_number(cell: str) -> bool:
    return bool(_NO_NUMBER.fullmatch(cell)) or says_failed(cell)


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
    if isinstance(plain := _if_plain(cell), float):
        return plain
    if _TEXT_MARK.match(cell):  # the apostrophe that keeps a spreadsheet from taking text for a formula
        return cell[1:]
    found = readings(cell) if cell[-1:].isdigit() and "_" not in cell else {}
    numbers = {number for its_mark, number in found.items() if mark in (None, its_mark)}
    return float(numbers.pop()) if len(numbers) == 1 else cell


def _measurements_or_labels(cells: list[str], mark: str | None) -> list[Cell]:
    """Beside a label or a code, 12 and 1.10 stay as typed. A float as a program writes it loses nothing."""
    read = [_number_or_text(cell, mark) for cell in cells]
    texts = {cell for cell in read if isinstance(cell, str)}
    if all(map(_stands_for_no_number, texts)) and not any(map(_CODE.fullmatch, cells)):
        return read
    return [r if isinstance(r, str) or _FLOAT.fullmatch(c) else c for c, r in zip(cells, read, strict=True)]
