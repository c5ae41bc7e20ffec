"""The one reader of values from Python: what an objective returns, what is told, a guess, bounds, a prior.

numpy drops masks, units and labels in silence. Other libraries are known by their methods, and not imported.
"""

import dataclasses
from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrqpso.arrays import Floats
from mrqpso.errors import InputError, unknown, warn_caller

_PLAIN = frozenset({float, int, bool, str, type(None), np.float64, np.float32, np.int64})
_SIDES = (("lower", "upper"), ("low", "high"), ("min", "max"), ("lb", "ub"))


def as_numbers(value: Any, *, truths: bool = True, text: bool = False) -> Floats | None:
    """A fresh float array, or None for what is not real numbers, even if numpy would convert it.

    `truths` admits True and False, and `text` such as "1.5" and 2+0j. A masked or missing entry is NaN.
    """
    try:
        array = as_array(value)
        array = array.real if text and array.dtype.kind == "c" and not array.imag.any() else array
        if array.dtype.kind in ("OUS" if text else "O"):  # Fraction, Decimal, a huge int; also None
            items = array.ravel().tolist()
            numbers = [float(i) if text and isinstance(i, str | bytes) else i.__float__() for i in items]
            is_real = not any(isinstance(item, np.complexfloating | np.timedelta64) for item in items)
            return np.array(numbers).reshape(array.shape) if is_real else None
    except (TypeError, ValueError, AttributeError, OverflowError, RecursionError):
        return None
    return array.astype(float) if array.dtype.kind in ("fiub" if truths else "fiu") else None


def as_number(value: Any) -> float | None:
    """Return the one number that a cell or a setting holds, which may be spelt as text."""
    if isinstance(value, float):
        return float(value)
    numbers = as_numbers(value, text=True)
    return float(numbers.item()) if numbers is not None and numbers.size == 1 else None


def as_array(value: Any) -> NDArray[Any]:
    """Return an array of any type, complex too. A ragged list raises `ValueError`."""
    value = bare(value)
    try:
        return np.asarray(value)
    except (TypeError, RuntimeError):  # a tensor that has a gradient, or is on a GPU
        return np.asarray(value.tolist())


def bare(value: Any) -> Any:
    """Return the value with NaN for what is masked or missing, and without units, at any depth."""
    kind = type(value)
    if kind in _PLAIN or (kind is np.ndarray and value.dtype != object):
        return value
    if kind.__name__ == "NAType":  # pandas'
        return np.nan
    if _is_quantity(value):
        magnitude, unit = _measured(value)
        if unit:
            warn_caller(f"a quantity in {unit} is read as its bare number; give all its like in that unit")
        return bare(magnitude)
    if hasattr(kind, "filled") and hasattr(value, "mask"):  # numpy's and astropy's
        data = np.asarray(getattr(value, "unmasked", value))
        data = data if data.dtype.kind in "fiubc" else data.astype(object)
        return bare((np.where(value.mask, np.nan, data) if np.any(value.mask) else data)[()])
    if hasattr(kind, "tolist") and getattr(value, "dtype", None) == np.dtype(object):
        return bare(value.tolist())
    if not isinstance(value, list | tuple) or _PLAIN.issuperset(map(type, value)):
        return value
    if len(units := {_measured(item)[1] for item in value if _is_quantity(item)}) > 1:
        raise InputError(f"the quantities are in different units, {sorted(units)}; convert them to one")
    return list(map(bare, value))


def labelled(value: Any) -> dict[Any, Any] | None:
    """Return the entries of a record or a series, or a table's columns, by their labels, if it has labels."""
    if isinstance(value, Mapping):
        return dict(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if hasattr(value, "_asdict"):
        return dict(value._asdict())
    if hasattr(value, "dims") and getattr(value, "ndim", 0) == 1:  # xarray
        value = value.to_series()
    if hasattr(value, "items"):  # pandas
        pairs = list(value.items())
    else:  # a record array, or a table of astropy, Arrow or polars
        names = getattr(getattr(value, "dtype", None), "names", None)
        places = ("column_names", "columns", "keys")
        names = names or next((getattr(value, place) for place in places if hasattr(value, place)), None)
        if names is None:
            return None
        pairs = [(name, value[name]) for name in (names() if callable(names) else names)]
    entries = dict(pairs)
    if len(entries) < len(pairs) and hasattr(value, "columns"):
        raise InputError(f"two columns have the same heading, among {[name for name, _ in pairs]!r:.200}")
    return entries if len(entries) == len(pairs) else None


def in_order(label: str, given: Any, names: Sequence[str]) -> list[Any] | None:
    """Return an entry for each variable, or None if `given` does not name them, and so goes by position."""
    if isinstance(given, Set):
        raise InputError(f"{label} is a set, which has no order; give a list or a dictionary")
    entries, known = labelled(given), set(names)
    if entries is None:
        return None
    if not isinstance(given, Mapping) and known.isdisjoint(entries):
        if any(isinstance(key, str) for key in entries) and names[0] != "x0":
            warn_caller(
                f"{label} is read by position, since its labels {list(entries)!r:.80} name no variable"
            )
        return None
    if strangers := [name for name in entries if name not in known]:
        raise unknown(f"variable in {label}", strangers[0], names)
    if missing := [name for name in names if name not in entries]:
        raise InputError(f"{label} gives no value for {missing[0]!r}")
    return [entries[name] for name in names]


def lower_first(pair: Any) -> Any:
    """Return two limits that are labelled as such in their order, and anything else as it is."""
    sides = labelled(pair) or {}
    return next(([sides[a], sides[b]] for a, b in _SIDES if sides.keys() == {a, b}), pair)


def by_row(returned: Any) -> Any:
    """Put a vectorised function's series or frame in the order of its index, if that counts the points."""
    rows = row_labels(returned) if hasattr(returned, "iloc") else None
    return returned.sort_index() if rows and set(rows) == set(range(len(rows))) else returned


def row_labels(column: Any) -> list[Any] | None:
    """Return the keys of a dictionary, or the index of a series or a data frame."""
    if isinstance(column, Mapping):
        return list(column)
    return list(column.index) if hasattr(column, "iloc") else None


def cells(label: str, column: Any, rows: list[Any] | None = None) -> list[Any]:
    """Return a column's bare cells. If it has labels, they are put in the order of the labels `rows`."""
    if isinstance(column, Set) and len(column) > 1 and not hasattr(column, "mapping"):  # but a dict's keys
        raise InputError(f"{label} is a set, which has no order; give a list")
    if hasattr(column, "columns"):  # which a loop would read by its headings
        if len(columns := labelled(column) or {}) != 1:
            raise InputError(f"{label} must be one column, not the table of {list(columns)!r:.200}")
        (column,) = columns.values()
    if isinstance(column, str | bytes) or not np.iterable(column):
        return [bare(column)]
    own = row_labels(column)
    found = list(bare(list(column.values() if isinstance(column, Mapping) else column)))
    if own is None or rows is None or own == rows:
        return found
    if len(set(own)) == len(own) == len(rows) and set(own) == set(rows):
        return list(map(dict(zip(own, found, strict=True)).__getitem__, rows))
    if isinstance(column, Mapping):
        raise InputError(f"{label} has the keys {own!r:.80}, but its rows are {rows!r:.80}")
    return found


def table_columns(table: Any) -> dict[str, Any] | None:
    """Return a table's columns as lists whose rows belong together, or None for what is no table."""
    if (entries := labelled(table)) is None:
        return None
    rows = next(filter(None, map(row_labels, entries.values())), None)
    columns = {}
    for key, column in entries.items():
        name = "_".join(map(str, key)).rstrip("_") if type(key) is tuple else str(key)
        is_column = np.iterable(column) and not isinstance(column, str)
        columns[name] = cells(f"column {name!r}", column, rows) if is_column else column
    return columns


def _is_quantity(value: Any) -> bool:
    return hasattr(type(value), "to_root_units") or hasattr(type(value), "to_value")


def _measured(quantity: Any) -> tuple[Any, str]:
    """Return a ratio such as km/m as a pure number, and anything else, as 30° or 3 dB, with its unit."""
    if hasattr(quantity, "to_root_units"):  # pint
        root = quantity.to_root_units()
        is_ratio = root.unitless and getattr(quantity, "_is_multiplicative", True)
        return (root.magnitude, "") if is_ratio else (quantity.magnitude, str(quantity.units))
    with suppress(Exception):  # astropy and unyt each have an error of their own
        return quantity.to_value(""), ""
    return quantity.value, str(quantity.unit if hasattr(quantity, "unit") else quantity.units)
