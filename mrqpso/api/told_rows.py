"""Told values in the forms in which people have them: arrays, dictionaries, tables and CSV sheets."""

import math
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.campaign.known import row_keys
from mrqpso.errors import InputError, warn_caller
from mrqpso.inputs.prior import read_table, says_failed
from mrqpso.options import whole_number
from mrqpso.problems.given import as_number, as_numbers, cells, labelled, row_labels, table_columns
from mrqpso.problems.space import Space
from mrqpso.runs.table import OWN_COLUMNS, csv_text, is_own_table, output_headings, unique_names
from mrqpso.runs.told.matching import Answer, ToldRow
from mrqpso.spec import Spec


def told_rows(
    spec: Spec, points: Any, values: Any, outputs: Any, ids: Any, asked: Mapping[int, Floats] = {}
) -> list[ToldRow]:
    """Return the rows that the arguments of `AskTell.tell` give. Labels, such as ids, win over position."""
    if spec.objectives.keys() & (by_name := labelled(values) or {}).keys():  # a column for each objective
        outputs = {**(labelled(outputs) or {}), **by_name}
        values = next(column for name, column in by_name.items() if name in spec.objectives)
    if points is None and ids is None:
        if not isinstance(values, Mapping):
            raise InputError("tell needs the points, or their ids")
        ids = list(values)
    if (further := {} if outputs is None else labelled(outputs)) is None:
        raise InputError(f"outputs must be a dictionary of columns, by name, not {outputs!r:.80}")
    series = [*(labelled(points) or {}).values(), ids]
    rows = next((row_labels(column) for column in series if hasattr(column, "iloc")), None)
    x: Any = [None] * len(cells("ids", ids)) if points is None else _points(points, spec.space)
    if ids is not None:
        ids = _column("ids", list(ids) if isinstance(ids, Mapping) else ids, len(x), rows)

    def column(label: str, given: Any) -> list[Any]:
        nonlocal ids
        own = row_labels(given)
        if own is None or (rows is not None and set(own) == set(rows)):
            return _column(label, given, len(x), rows)
        ids = ids or _ids_among(own, asked, x)
        if isinstance(given, Mapping) and ids is None:
            raise InputError(
                f"the keys of {label}, {own!r:.80}, are not these points' ids; give a list in their order"
            )
        places = list(range(len(own)))
        if rows is None and own != places and set(own) == set(places) and not isinstance(given, Mapping):
            warn_caller(f"{label} is read by position, and not by its index {own!r:.80}")
        return _column(label, given, len(x), ids)

    is_one_row = spec.objectives and len(x) == 1 and len(cells("values", values)) > 1
    told = column("values", [values] if is_one_row else values)
    columns = {str(name): column(f"output {name!r}", given) for name, given in further.items()}
    return [
        _row(
            spec, at + 1, ids and ids[at], x[at], value, {name: found[at] for name, found in columns.items()}
        )
        for at, value in enumerate(told)
    ]


def sheet_text(spec: Spec, waiting: Mapping[int, Floats]) -> str:
    headings, space = _headings(spec), spec.space
    x = np.array(list(waiting.values())).reshape(-1, len(space.names))
    empty = {headings[name]: np.full(len(x), np.nan) for name in _to_fill(spec)}
    return csv_text({headings["id"]: np.array(list(waiting))} | space.columns(x) | empty).decode()


def read_sheet(spec: Spec, path: str | os.PathLike[str], encoding: str | None) -> dict[str, list[Any]]:
    headings, space = _headings(spec), spec.space
    names = [headings[name] for name in ("id", *_to_fill(spec))]
    return read_table(path, [*names, *space.names], encoding, space.choices)


def sheet_rows(spec: Spec, table: Mapping[str, list[Any]]) -> list[ToldRow]:
    """Return the rows that have a value, or say that they failed. Unknown columns are further outputs."""
    headings, space = _headings(spec), spec.space
    of_values = [headings[name] for name in spec.objectives or ["fun"]]
    if absent := [heading for heading in of_values if heading not in table]:
        raise InputError(f"no column is headed {absent[0]!r}; there are {list(table)!r:.200}")
    values = table[of_values[0]]
    ids, statuses = (table.get(headings[name], [""] * len(values)) for name in ("id", "status"))
    has_points = headings["id"] not in table or any(name in table for name in space.names)
    x: Any = space.rows(table) if has_points else [None] * len(values)
    is_own = headings["id"] not in table and is_own_table(table, space.names)  # a sheet from `ask` has ids
    skipped = [headings[name] for name in (OWN_COLUMNS if is_own else ("id", "fun"))]
    outputs, rows = output_headings(table, space.names, skipped), []
    for at, value in enumerate(values):
        if (failed := says_failed(statuses[at])) or any(table[heading][at] != "" for heading in of_values):
            beside = {name: table[heading][at] for name, heading in outputs.items()}
            rows.append(_row(spec, at + 1, ids[at], x[at], None if failed else value, beside))
    return rows


def _row(spec: Spec, number: int, id_: Any, x: Floats | None, value: Any, beside: dict[str, Any]) -> ToldRow:
    if spec.objectives:
        value, beside = _objectives(spec, number, value, beside)
    value, required = _number("the value", value, number), spec.needed_outputs
    outputs = {
        name: cell if isinstance(cell, str) and name not in required else _number(repr(name), cell, number)
        for name, cell in beside.items()
        if not _is_empty(cell)
    }
    if not math.isnan(value) and (missing := [name for name in required if name not in outputs]):
        raise InputError(f"row {number}: the run has limits on {missing[0]!r}, so tell it beside the value")
    if _is_empty(id_) and x is None:
        raise InputError(f"row {number} has neither an id nor a point")
    id_ = None if _is_empty(id_) else whole_number(f"row {number}: the id", id_, 1)
    return ToldRow(number, id_, x, Answer(value, outputs))


def _objectives(spec: Spec, number: int, told: Any, beside: dict[str, Any]) -> tuple[float, dict[str, Any]]:
    """Return a row's first objective, or NaN if any is not finite, and its outputs with all of them."""
    names, label = list(spec.objectives), f"row {number}"
    if spec.objectives.keys() & (by_name := labelled(told) or {}).keys():
        beside = beside | by_name
    elif np.iterable(told) and not isinstance(told, str):
        if isinstance(told, Mapping) or len(row := cells(label, told)) != len(names):
            raise InputError(f"{label} needs a value for each of {names}, but has {told!r:.80}")
        beside = beside | dict(zip(names, row, strict=True))
    elif told != "" and math.isnan(_number("the value", told, number)):
        return math.nan, beside
    found = {name: _number(repr(name), beside[name], number) for name in names if beside.get(name, "") != ""}
    if not all(map(math.isfinite, found.values())):
        return math.nan, beside
    if missing := [name for name in names if name not in found]:
        raise InputError(f"{label} has no value for the objective {missing[0]!r}")
    return found[names[0]], beside


def _points(points: Any, space: Space) -> Floats:
    """Return rows of `x` from an array, a point by name, a list of those, or a table of columns."""

    def names_variables(record: Any) -> bool:
        return hasattr(record, "keys") or not set(space.names).isdisjoint(labelled(record) or ())

    if names_variables(points):
        return space.rows(
            {name: cells(name, column) for name, column in (table_columns(points) or {}).items()}
        )
    is_list = isinstance(points, Sequence) and points
    if is_list and all(isinstance(p, Mapping) or space.names[0] in (labelled(p) or ()) for p in points):
        records = [labelled(point) or {} for point in points]
        names = [name for name in space.names if all(name in record for record in records)]
        return space.rows({name: cells(name, [record[name] for record in records]) for name in names})
    x, width = as_numbers(points, text=True), len(space.names)
    if x is None:
        raise InputError(f"points must be rows of numbers, as ask gave them, not {points!r:.80}")
    if x.size and not (x.shape[-1:] == (width,) and x.ndim <= 2) and not (width == 1 and x.ndim < 2):
        raise InputError(f"points has shape {x.shape}, but each row needs {width} variables")
    return x.reshape(-1, width)


def _number(label: str, cell: Any, row: int) -> float:
    """Return NaN for any of the ways to say that a call failed."""
    if cell is None or isinstance(cell, BaseException) or says_failed(cell):
        return math.nan
    if (number := as_number(cell)) is None:
        raise InputError(f"row {row}: {label} must be a number, or NaN for a failure, not {cell!r:.80}")
    return number


def _ids_among(keys: list[Any], asked: Mapping[int, Floats], x: Floats) -> list[int] | None:
    """Return the id of each point, if the keys are just those."""
    ids_at = defaultdict(list)
    for key in reversed(keys):
        ids_at[row_keys(asked[key][None])[0] if key in asked else b""].append(key)
    found = [ids_at[point].pop() for point in row_keys(x) if ids_at[point]]
    return found if len(found) == len(keys) == len(x) else None


def _headings(spec: Spec) -> dict[str, str]:
    """Return the heading of each column that is no variable, which gives way to a variable of its name."""
    names = [*OWN_COLUMNS, *spec.needed_outputs, "id"]
    return dict(zip(names, unique_names(names, spec.space.names), strict=True))


def _to_fill(spec: Spec) -> list[str]:
    return spec.needed_outputs if spec.objectives else ["fun", *spec.needed_outputs]


def _column(label: str, given: Any, count: int, rows: list[Any] | None) -> list[Any]:
    if len(found := cells(label, given, rows)) != count:
        raise InputError(f"there are {count:,} points, but {label} has {len(found):,} entries")
    return found


def _is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell)
