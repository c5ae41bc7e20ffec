"""The measurements of a calibration, from a table with a row for each, or with a column for each series."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.errors import InputError
from mrqpso.problems.given import as_number, table_columns

NAMES = ("name", "series", "variable", "quantity", "output")
TIMES = ("time", "t", "date", "datetime", "timestamp", "year", "day", "hour")
_VALUES = ("value", "observed", "measured", "observation", "measurement", "obs")
_SIGMAS = ("sigma", "σ", "sd", "std", "stdev", "stddev", "standard deviation", "uncertainty", "error", "err")
_WEIGHT = "weight"  # beside a column of values, it is 1/σ
_UNIT = re.compile(r"\s*(?:\[[^\[\]]*\]|(?<= )\([^()]*\))$")
_DAY = 86_400


@dataclass(frozen=True)
class Observed:
    """One entry for each measurement. A missing one has no value, and keeps its place."""

    names: list[str]
    key: str | None  # the heading of the times, which may as well be depths or frequencies
    times: list[Any]  # numbers, or dates as text
    values: Floats
    sigmas: Floats | None

    @classmethod
    def of(cls, table: Any) -> "Observed":
        columns = columns_of(table)
        if not columns:
            raise InputError(f"observations must be a table with headings, not {table!r:.80}")
        if not any(isinstance(column, list) for column in columns.values()):  # one number for each name
            columns = {"name": list(columns), "value": list(columns.values())}
        rows = max(len(column) for column in columns.values() if isinstance(column, list))
        columns = {heading: c if isinstance(c, list) else [c] * rows for heading, c in columns.items()}
        if short := [heading for heading, column in columns.items() if len(column) != rows]:
            raise InputError(f"the observations' column {short[0]!r} has fewer than the others' {rows} rows")
        value = find(columns, _VALUES)
        return (_by_row(columns, value) if value else _by_column(columns))._checked()

    def table(self) -> dict[str, list[Any]]:
        """Return plain data, which `of` reads as it was."""
        numbers = {"value": self.values} | ({} if self.sigmas is None else {"sigma": self.sigmas})
        plain = {heading: [v if v == v else None for v in c.tolist()] for heading, c in numbers.items()}
        return {"name": self.names, **({self.key: self.times} if self.key else {}), **plain}

    @cached_property
    def used(self) -> Ints:
        """The entries that have a residual, in its order."""
        return np.flatnonzero(~np.isnan(self.values))

    @cached_property
    def series(self) -> dict[str, Ints]:
        """The entries of each name that has a value."""
        names = np.array(self.names)
        return {name: np.flatnonzero(names == name) for name in dict.fromkeys(names[self.used].tolist())}

    @property
    def is_nameless(self) -> bool:
        return folded(self.names[0]) in _VALUES

    @cached_property
    def moments(self) -> Floats:
        return np.array([moment(time) for time in self.times])

    def residuals(self, simulated: Floats) -> Floats:
        return ((simulated - self.values) / (1 if self.sigmas is None else self.sigmas))[self.used]

    def misfits(self, residuals: Floats) -> Floats:
        """Return each entry's residual, or NaN."""
        misfits = np.full(len(self.values), np.nan)
        misfits[self.used] = residuals
        return misfits

    def label(self, entry: int) -> str:
        return repr(self.names[entry]) + (f" at {self.key} = {self.times[entry]}" if self.key else "")

    def _checked(self) -> "Observed":
        if not len(self.used):
            raise InputError(
                f"the observations hold no number; head their column one of {', '.join(_VALUES)}"
            )
        sigmas = np.ones(len(self.values)) if self.sigmas is None else self.sigmas
        flaws = {
            "is infinite": np.isinf(self.values),
            "needs a standard deviation above 0": ~((sigmas > 0) & (sigmas < np.inf)),
            "needs a time that is a number, or a date as in 2024-03-31": ~np.isfinite(self.moments),
        }
        for flaw, is_flawed in flaws.items():
            if len(entries := self.used[is_flawed[self.used]]):
                raise InputError(f"the observation of {self.label(entries[0])} {flaw}")
        return self


def columns_of(table: Any) -> dict[str, Any] | None:
    """Return a table's columns. The times may be the index of a pandas table."""
    index = getattr(table, "index", None) if hasattr(table, "reset_index") else None
    if index is not None and (index.name or index.dtype.kind in "fM"):
        table = table.rename_axis(index.name or "time").reset_index()
    return table_columns(table)


def folded(heading: str) -> str:
    """Return a heading without its unit, its letter case and the marks between its words."""
    return " ".join(_UNIT.sub("", heading).casefold().replace("_", " ").split())


def find(headings: Iterable[str], wanted: Iterable[str]) -> str | None:
    """Return the heading that stands for the first of the names that has one."""
    known = {folded(heading): heading for heading in headings} | {heading: heading for heading in headings}
    return next(filter(None, (known.get(name) or known.get(folded(name)) for name in wanted)), None)


def moment(time: Any) -> float:
    """Return a time as a number, which for a date counts days, or NaN."""
    if not isinstance(time, np.datetime64) and (number := as_number(time)) is not None:
        return number
    try:
        date = datetime.fromisoformat(str(time))
    except ValueError:
        return math.nan
    return date.replace(tzinfo=date.tzinfo or UTC).timestamp() / _DAY


def _by_row(columns: Mapping[str, list[Any]], value: str) -> Observed:
    name, sigma, weight = (find(columns, wanted) for wanted in (NAMES, _SIGMAS, [_WEIGHT]))
    values, sigmas = _numbers(columns, value), _numbers(columns, sigma) if sigma else None
    if weight and sigma:
        raise InputError(
            f"the observations have both {sigma!r} and {weight!r}, which is its inverse; give one"
        )
    if weight:
        weights = _numbers(columns, weight)
        values[weights == 0], sigmas = np.nan, 1 / np.where(weights == 0, 1, weights)
    names = [_text(cell) for cell in columns[name]] if name else [value] * len(values)
    others = [heading for heading in columns if heading not in (name, value, sigma, weight)]
    key = find(others, TIMES) or next((h for h in others if np.isfinite(moment(columns[h][0]))), None)
    return Observed(names, key, _times(columns[key] if key else [0] * len(values)), values, sigmas)


def _by_column(columns: Mapping[str, list[Any]]) -> Observed:
    key, shared = find(columns, TIMES) or next(iter(columns)), find(columns, _SIGMAS)
    numeric = [h for h in columns if h not in (key, shared) and _has_number(columns[h])]
    own = {
        name: find(numeric, [form.format(folded(name), s) for s in _SIGMAS for form in ("{} {}", "{1} {0}")])
        for name in numeric
    }
    series = {name: sigma or shared for name, sigma in own.items() if name not in own.values()}
    if any(series.values()) and (lacking := [name for name, sigma in series.items() if not sigma]):
        raise InputError(f"other series have standard deviations, so add a column {folded(lacking[0])}_sigma")
    values = np.concatenate([np.zeros(0), *(_numbers(columns, name) for name in series)])
    sigmas = [_numbers(columns, sigma) for sigma in series.values() if sigma]
    names, times = [name for name in series for _ in columns[key]], _times(columns[key]) * len(series)
    return Observed(names, key, times, values, np.concatenate(sigmas) if sigmas else None)


def _has_number(cells: list[Any]) -> bool:
    return any(number is not None and number == number for number in map(as_number, cells))


def _numbers(columns: Mapping[str, list[Any]], heading: str) -> Floats:
    numbers = [math.nan if cell is None or cell == "" else as_number(cell) for cell in columns[heading]]
    if None in numbers:
        cell = columns[heading][numbers.index(None)]
        raise InputError(f"the observations' column {heading!r} holds {cell!r:.40}, which is no number")
    return np.array(numbers, float)


def _times(cells: list[Any]) -> list[Any]:
    numbers = (None if isinstance(cell, np.datetime64) else as_number(cell) for cell in cells)
    return [n if n is not None and math.isfinite(n) else str(c) for c, n in zip(cells, numbers, strict=True)]


def _text(cell: Any) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
