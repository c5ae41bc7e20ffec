"""The user's table of evaluations: `Result.evaluations`, and the run directory's evaluations.csv."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrqpso.evaluation.evaluations import STATUSES, Evaluations, concatenated
from mrqpso.problems.space import Space

Columns = dict[str, NDArray[Any]]

OWN_COLUMNS = ("fun", "status", "seconds", "round")
# A spreadsheet would take such text for a formula or a number, unless an apostrophe leads it.
_NOT_PLAINLY_TEXT = re.compile(r"'*(?:[-=+@\t\r\n]|\.?\d|(?:nan|inf|infinity)$)", re.IGNORECASE)


class Rows(NamedTuple):
    round: int  # counted from 1
    evaluations: Evaluations


def unique_names(wanted: Sequence[str], taken: Sequence[str]) -> list[str]:
    """Return the names, with underscores after each that a variable or an earlier column already has."""
    names, used = [], set(taken)
    for name in wanted:
        while name in used:
            name += "_"
        names.append(name)
        used.add(name)
    return names


def is_own_table(table: Mapping[str, Any], variables: Sequence[str]) -> bool:
    """Whether a run wrote the table, so that `status`, `seconds` and `round` are not the user's columns."""
    own = unique_names(OWN_COLUMNS, variables)
    return all(name in table for name in own) and set(map(str, table[own[1]])) <= {*STATUSES, "", "nan"}


def output_headings(
    table: Collection[str], variables: Sequence[str], skipped: Collection[str]
) -> dict[str, str]:
    """Return the heading of each output's column, by the name that it had before `unique_names`."""
    taken, left_out = {*variables, *OWN_COLUMNS}, {*variables, *skipped}
    headings = [heading for heading in table if heading not in left_out]
    headings.sort(key=taken.__contains__)  # the output `round` is in `round_` if there are both
    names = [heading.rstrip("_") if heading.rstrip("_") in taken else heading for heading in headings]
    return dict(zip(unique_names(names, []), headings, strict=True))


@dataclass(frozen=True)
class Table:
    space: Space
    parts: list[Rows]

    def __len__(self) -> int:
        return sum(len(part.evaluations) for part in self.parts)

    @property
    def outputs(self) -> list[str]:
        return list(dict.fromkeys(name for part in self.parts for name in part.evaluations.outputs))

    def columns(self, outputs: list[str] | None = None) -> Columns:
        rows = concatenated([part.evaluations for part in self.parts], len(self.space.names))
        outputs = self.outputs if outputs is None else outputs
        numbers = np.array([part.round for part in self.parts], np.int64)
        own = [
            rows.value.copy(),
            np.array(STATUSES, object)[rows.status],
            rows.seconds.copy(),
            np.repeat(numbers, [len(part.evaluations) for part in self.parts]),
            *(_output_column(rows.outputs.get(name) or [np.nan] * len(rows)) for name in outputs),
        ]
        names = unique_names([*OWN_COLUMNS, *outputs], self.space.names)
        return self.space.columns(rows.x) | dict(zip(names, own, strict=True))


class CsvText:
    """The lines of a growing table. Each round is turned into text only once."""

    def __init__(self) -> None:
        self._outputs: list[str] = []
        self._known: dict[int, tuple[Evaluations, bytes]] = {}

    def chunks(self, table: Table) -> Iterator[bytes]:
        if table.outputs != self._outputs:
            self._outputs, self._known = table.outputs, {}
        yield b",".join(map(_cell, Table(table.space, []).columns(self._outputs))) + b"\n"
        for number, part in enumerate(table.parts):
            if number not in self._known or self._known[number][0] is not part.evaluations:
                columns = Table(table.space, [part]).columns(self._outputs)
                self._known[number] = part.evaluations, _lines(columns)
            yield self._known[number][1]


def csv_text(columns: Columns) -> bytes:
    """Return any columns with their header, written as the table's are."""
    has_rows = any(map(len, columns.values()))
    return b",".join(map(_cell, columns)) + b"\n" + (_lines(columns) if has_rows else b"")


def _output_column(cells: Sequence[float | str]) -> NDArray[Any]:
    return np.array(cells, object if any(isinstance(cell, str) for cell in cells) else float)


def _lines(columns: Columns) -> bytes:
    """Neighbouring columns of finite numbers go through orjson, which writes them ten times as fast."""
    import orjson  # it is compiled, and only the driver needs it

    fields: list[Sequence[bytes]] = []
    block: list[NDArray[Any]] = []
    for column in [*columns.values(), None]:
        is_plain = column is not None and column.dtype.kind in "fi" and bool(np.isfinite(column).all())
        if block and not (is_plain and column is not None and column.dtype == block[0].dtype):
            numbers = orjson.dumps(np.column_stack(block), option=orjson.OPT_SERIALIZE_NUMPY)
            fields.append(numbers[2:-2].split(b"],["))
            block = []
        if column is not None and is_plain:
            block.append(column)
        elif column is not None:
            cells = column.tolist()
            texts = {cell: _cell(cell) for cell in set(cells) if isinstance(cell, str)}
            fields.append([texts.get(cell) or _cell(cell) for cell in cells])
    return b"\n".join(map(b",".join, zip(*fields, strict=True))) + b"\n"


def _cell(value: Any) -> bytes:
    if not isinstance(value, str):
        return b"" if isinstance(value, float) and math.isnan(value) else repr(value).encode()
    text = f"'{value}" if _NOT_PLAINLY_TEXT.match(value) else value
    if re.search(r'[",;\t\r\n]|^\s|\s$', text):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode(errors="replace")
