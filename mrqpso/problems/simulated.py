"""What a model gave, matched to the observations by name, and interpolated to their times."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import CallFailedError, ReturnValueError
from mrqpso.problems.calls import show_value
from mrqpso.problems.given import as_numbers
from mrqpso.problems.observations import TIMES, Observed, columns_of, find, folded, moment
from mrqpso.programs.named_values import NamedValues
from mrqpso.programs.printed import UnreadableError, plain_number
from mrqpso.programs.printed_tables import PrintedTables

_ROUNDING = 1e-5  # by this share of the simulated span, a time may lie beyond its ends


def printed(observed: Observed, text: str) -> Floats:
    """Return a value for each entry, from a program's table or, without times, from its named values."""
    simulated = np.full(len(observed.values), np.nan)
    if not observed.key:
        values = NamedValues(text, {})
        for name, entries in observed.series.items():
            simulated[entries] = values.number(name)[0]
        return simulated
    tables = PrintedTables(text)
    for name, entries in observed.series.items():
        heading = _heading(observed, name, tables.names, UnreadableError)
        if not (key := _key(observed, tables.beside(heading))):
            raise UnreadableError(f"no column {observed.key!r} beside {heading!r}")
        times, cells = zip(*tables.cells(heading, key), strict=True)
        if None in (numbers := list(map(plain_number, cells))):
            raise UnreadableError(f"{cells[numbers.index(None)]!r:.40} for {heading!r}, which is no number")
        moments = [moment(time) if (n := plain_number(time)) is None else n for time in times]
        simulated[entries] = _interpolated(observed, name, moments, np.array(numbers), UnreadableError)
    return simulated


def returned(observed: Observed, given: Any) -> Floats:
    """Return a value for each entry, from a function's columns or named values, or from its one series."""
    simulated, columns = np.full(len(observed.values), np.nan), columns_of(given)
    if columns is None or all(map(str.isdigit, columns)):
        values = as_numbers(given)
        is_plain = values is not None and (len(observed.series) == 1 or not observed.key)
        if values is not None and values.size == 1 and not np.isfinite(values).all():
            return simulated  # a plain NaN stands for them all
        if values is None or not is_plain or values.size != len(simulated):
            wanted = list(dict.fromkeys(filter(None, [observed.key, *observed.series])))
            raise ReturnValueError(
                f"the model must return a dictionary or a table of {wanted!r:.200} or, for one series, a "
                f"value for each of the {len(simulated):,} rows of observations, but it returned "
                f"{show_value(given)}"
            )
        return values.ravel()
    key = _key(observed, list(columns))
    for name, entries in observed.series.items():
        column = columns[heading := _heading(observed, name, list(columns), _wrong_return)]
        values = as_numbers(column)
        sizes = (np.size(columns[key]),) if key else (len(entries),) if observed.key else (1, len(entries))
        if values is None or values.size not in sizes:
            raise _wrong_return(f"{show_value(column)} for {heading!r}, and not {sizes[0]:,} number(s)")
        if key:
            times = np.ravel(columns[key])
            moments = times.tolist() if times.dtype.kind in "fiu" else list(map(moment, times))
            values = _interpolated(observed, name, moments, values.ravel(), _failed_return)
        simulated[entries] = values.ravel()
    return simulated


def _key(observed: Observed, headings: list[str]) -> str | None:
    if not observed.key:
        return None
    return find(headings, [observed.key, *(TIMES if folded(observed.key) in TIMES else ())])


def _heading(observed: Observed, name: str, headings: list[str], error: Callable[[str], Exception]) -> str:
    """A single series of plain values is whichever one the model gives."""
    others = [heading for heading in headings if heading != _key(observed, headings)]
    is_only = len(others) == len(observed.series) == 1 and observed.is_nameless
    if not (heading := find(others, [name]) or (others[0] if is_only else None)):
        raise error(f"no series {name!r} for the observations, among {headings!r:.200}")
    return heading


def _interpolated(
    observed: Observed, name: str, times: Sequence[float], values: Floats, error: Callable[[str], Exception]
) -> Floats:
    entries, order = (
        observed.series[name],
        slice(None, None, 1 if not len(times) or times[0] <= times[-1] else -1),
    )
    wanted, known = observed.moments[entries], np.array(times)[order]
    if not len(known) or not np.isfinite(known).all() or (np.diff(known) < 0).any():
        raise error(f"times for {name!r} that are missing or out of order")
    margin = _ROUNDING * (np.ptp(known) or abs(known[0]))
    is_beyond = ((wanted < known[0] - margin) | (wanted > known[-1] + margin)) & ~np.isnan(
        observed.values[entries]
    )
    if is_beyond.any():  # a simulation that stopped early must not pass for one that ended level
        raise error(
            f"a series that does not reach the observation of {observed.label(entries[is_beyond][0])}"
        )
    return np.interp(wanted, known, values[order])


def _wrong_return(what: str) -> Exception:
    return ReturnValueError(f"the model returned {what}")


def _failed_return(what: str) -> Exception:
    return CallFailedError(f"it returned {what}")
