"""A CSV of variables, with the columns `name,lower,upper` and others, as any spreadsheet saves it."""

import difflib
import logging
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from mrqpso.errors import InputError, located
from mrqpso.inputs.numbers import parse_number, readings
from mrqpso.inputs.sheets import (
    DELIMITERS,
    TOTALS,
    UNIT,
    Row,
    decimal_mark,
    first_rows,
    misfit,
    read_rows,
    summary_row,
)
from mrqpso.inputs.text import at_line
from mrqpso.inputs.variables import choice_value, choice_variable, is_choice, ranged_variable
from mrqpso.inputs.workbooks import table_text
from mrqpso.limits import MAX_DIM, MAX_FILE_BYTES
from mrqpso.problems.variables import Value, Variable

log = logging.getLogger("mrqpso")

_MOST_LINES = 5 * MAX_DIM
_HEADINGS = {
    "name": ("name", "variable", "var", "parameter", "param", "variablename", "parametername"),
    "lower": ("lower", "low", "lo", "lb", "min", "minimum", "lowerbound", "lowerlimit"),
    "upper": ("upper", "high", "hi", "ub", "max", "maximum", "upperbound", "upperlimit"),
    "type": ("type", "kind", "variabletype"),
    "scale": ("scale", "scaling", "log", "logscale"),
    "step": ("step", "stepsize", "increment"),
    "choices": ("choices", "categories", "values", "levels", "options"),
}
_COLUMNS = {heading: column for column, headings in _HEADINGS.items() for heading in headings}
_BASIC_COLUMNS, _NUMBERS = ("name", "lower", "upper", "type"), ("lower", "upper", "step")


def read_bounds(path: str | os.PathLike[str], encoding: str | None = None) -> list[Variable]:
    text = table_text(path, encoding, MAX_FILE_BYTES, _has_bounds)
    text = text.rstrip(DELIMITERS + "\n")  # a sheet may end in a million empty rows
    if text.count("\n") > _MOST_LINES:
        raise InputError(f"{path} has more lines than the limit of {_MOST_LINES:,}")
    delimiter, header = _layout(path, text)
    columns = _columns(path, header)
    rows = list(islice(_data_rows(path, text, delimiter, header), MAX_DIM + 1))
    records = [{name: "".join(row.cells[at : at + 1]) for name, at in columns.items()} for row in rows]
    if len(rows) > 1 and header.line and _gives_units(records[0]):
        log.warning("%s, line %d: taking %.80r for units, and skipping it", path, *rows.pop(0))
        del records[0]
    if not rows:
        raise at_line(path, header.line, "no variables follow the header")
    if len(rows) > MAX_DIM:
        raise at_line(path, rows[-1].line, f"more variables than the limit of {MAX_DIM:,}")
    mark = decimal_mark([record.get(column, "") for record in records for column in _NUMBERS], delimiter)
    if any(readings(record.get("scale", "")) for record in records):
        is_flag = header.cells[columns["scale"]].lower().startswith("log")
        if not is_flag:
            log.warning("%s, line %d: ignoring the column of scales, which holds factors", path, header.line)
        for record in records:
            record["scale"] = {"1": "log", "0": ""}.get(record["scale"], record["scale"]) if is_flag else ""

    variables, lines = list[Variable](), dict[str, int]()
    for row, record in zip(rows, records, strict=True):
        try:
            if len(row.cells) > len(header.cells) or readings(record.get("type", "")):
                raise InputError(misfit(row, header, delimiter))
            variable = _variable(record.get("name", f"x{len(variables)}"), record, mark)
            if (first := lines.setdefault(variable.name, row.line)) != row.line:
                raise InputError(f"variable {variable.name!r} is already on line {first}")
        except InputError as error:
            raise at_line(path, row.line, error) from None
        variables.append(variable)
    _refuse_summaries(path, variables, lines)
    return variables


def _column(heading: str) -> str | None:
    plain = unicodedata.normalize("NFKC", heading).lower()
    return _COLUMNS.get(re.sub(r"[\W_]", "", UNIT.sub("", plain) or plain))


def _layout(path: str | os.PathLike[str], text: str) -> tuple[str, Row]:
    """The delimiter and the header, which is implied when the first row is already a variable."""
    starts = first_rows(path, text)
    for delimiter, rows in starts.items():
        for position, row in enumerate(rows):
            if _is_header(row, rows[position + 1 :]):
                if stray := next(filter(_is_variable, rows[:position]), None):
                    raise at_line(path, stray.line, f"a variable stands above the header (line {row.line})")
                return delimiter, row
    for delimiter in ";\t|,":  # the comma last, since it may be a decimal mark
        if starts[delimiter] and _is_variable(starts[delimiter][0]):
            return delimiter, Row(0, list(_BASIC_COLUMNS))
    if not starts[","]:
        raise InputError(f"{path} is empty; it needs the columns name,lower,upper[,type]")
    line, cells = starts[","][0]
    raise at_line(path, line, f"found no header name,lower,upper[,type]; it starts {','.join(cells)!r:.60}")


def _is_header(row: Row, below: list[Row]) -> bool:
    """A title may name the columns too, but then another header follows it before any number."""
    if not _names_bounds(row.cells):
        return False
    following = re.split(f"[{DELIMITERS}]", " ".join(below[0].cells)) if below else []
    return not _names_bounds(following)


def _names_bounds(cells: list[str]) -> bool:
    columns = set(map(_column, cells))
    return {"lower", "upper"} <= columns or (len(cells) <= 3 and {"name", "choices"} <= columns)


def _has_bounds(text: str) -> int:
    with suppress(InputError):
        return 1 + bool(_layout("", text)[1].line)
    return 0


def _refuse_summaries(path: str | os.PathLike[str], variables: list[Variable], lines: dict[str, int]) -> None:
    sides = list[float](), list[float]()
    for name, lower, upper, kind in variables:
        if kind == "choice":
            continue
        summary = summary_row(name, (lower, upper), sides)
        if summary == "total" or (summary and name.istitle()):  # `mean` and `max` are common variables
            raise at_line(
                path, lines[name], f"this row is the {summary} of those above, not a variable; delete it"
            )
        if sides[0] and not name.islower() and re.match(rf"(?:{TOTALS})\b", name, re.I):
            log.warning(
                "%s, line %d: taking %r for a variable; if it is a total, delete it", path, lines[name], name
            )
        sides[0].append(lower)
        sides[1].append(upper)


def _is_variable(row: Row) -> bool:
    return len(row.cells) >= 3 and not readings(row.cells[0]) and all(map(readings, row.cells[1:3]))


def _columns(path: str | os.PathLike[str], header: Row) -> dict[str, int]:
    columns, others = dict[str, int](), list[str]()
    for position, heading in enumerate(header.cells):
        if column := _column(heading):
            if columns.setdefault(column, position) != position:
                raise at_line(path, header.line, f"two columns give the {column}")
        elif heading:
            others.append(heading)
    if "name" not in columns and not header.cells[0]:  # pandas gives its index no heading
        columns["name"] = 0
    if "name" not in columns and min(columns.values()) > 0:
        raise at_line(path, header.line, "no column is headed 'name'")
    numeric = [header.cells[columns[column]] for column in _NUMBERS if column in columns]
    if len(units := {unit[1] for unit in map(UNIT.search, numeric) if unit}) > 1:
        raise at_line(path, header.line, f"the columns are in different units, {sorted(units)}; use one")
    absent = {*_BASIC_COLUMNS, "choices"} - {*columns}
    for heading in others:
        if missed := difflib.get_close_matches(heading.lower(), absent, 1, 0.7):
            raise at_line(path, header.line, f"unknown column {heading!r}; did you mean {missed[0]!r}?")
    if others:
        log.warning("%s, line %d: ignoring the columns %.200r", path, header.line, others)
    return columns


def _data_rows(path: str | os.PathLike[str], text: str, delimiter: str, header: Row) -> Iterator[Row]:
    lines = text.split("\n")
    for row in read_rows(path, text, delimiter):
        if row.line <= header.line or row.cells in (header.cells, ["```"]):
            continue
        if not lines[row.line - 1].lstrip().startswith("#"):
            yield row
        elif _is_variable(row):
            raise at_line(path, row.line, "a comment or a variable? Delete the line, or quote the name")


def _gives_units(record: dict[str, str]) -> bool:
    """Such a row has no name, and the same word for both bounds."""
    name, lower, upper = (record.get(column, "") for column in _BASIC_COLUMNS[:3])
    return name.lower() in ("", "-", "unit", "units") and lower == upper != "" and not readings(lower)


def _variable(name: str, record: dict[str, str], mark: str | None) -> Variable:
    if not name:
        raise InputError("the variable has no name")
    name, kind = unicodedata.normalize("NFC", name), record.get("type", "")
    is_bounded = bool(record.get("lower") or record.get("upper"))
    if is_choice(kind) or (record.get("choices") and not is_bounded):
        if is_bounded or not record.get("choices"):
            raise InputError(
                f"variable {name!r:.80} needs no bounds, but a column 'choices' such as cg|gmres"
            )
        return choice_variable(name, _choices(record["choices"], mark))
    if {record.get(side, "").lower() for side in ("lower", "upper")} == {"false", "true"}:
        return choice_variable(name, [False, True])
    if re.search("[|;]", record.get("choices", "")):
        raise InputError(f"variable {name!r:.80} has both bounds and choices")

    def number(column: str, label: str) -> float:
        if not record.get(column):
            raise InputError(f"variable {name!r:.80} has no {label}")
        with located(f"the {label} of variable {name!r:.80}"):
            return parse_number(record[column], mark)

    lower, upper = number("lower", "lower bound"), number("upper", "upper bound")
    step = number("step", "step") if record.get("step") else None
    return ranged_variable(name, lower, upper, kind, record.get("scale", ""), step)


def _choices(cell: str, mark: str | None) -> list[Value]:
    separator = next((separator for separator in "|;," if separator in cell), None)
    if separator == "," and mark != "." and re.search(r"\d,\d", cell):
        raise InputError(f"the commas in {cell!r:.60} may be decimal ones; separate the choices by |")
    texts = [text.strip() for text in cell.split(separator)]
    return [choice_value(re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", text)) for text in texts]
