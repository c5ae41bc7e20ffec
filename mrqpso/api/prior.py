"""`prior`: evaluations that were already paid for, from a result, a table, a CSV file or a run directory."""

import os
from collections import Counter
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from operator import length_hint
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import InputError, located, warn_caller
from mrqpso.evaluation.evaluations import Evaluations, concatenated
from mrqpso.evaluation.prior import point_keys, prior_checksum
from mrqpso.inputs.exports import STATE_HEADINGS, our_headings
from mrqpso.inputs.prior import FAILURE_WORDS, read_table, says_failed
from mrqpso.inputs.text import EncodedPath
from mrqpso.methods.base import tally_of
from mrqpso.methods.optimization import Optimization
from mrqpso.problems.cells import is_blank
from mrqpso.problems.given import as_number, table_columns
from mrqpso.problems.objective import Objective
from mrqpso.runs.result import Result
from mrqpso.runs.stored import read_run
from mrqpso.runs.table import OWN_COLUMNS, Rows, Table, is_own_table, output_headings, unique_names
from mrqpso.spec import Spec

_UNFINISHED = (
    *("pruned", "running", "waiting"),  # Optuna's
    *("candidate", "staged", "dispatched", "abandoned", "early_stopped", "stale"),  # Ax's
    *("unfinished", "incomplete", "pending", "queued", "in_progress", "stopped", "cancelled", "canceled"),
)
_NUMBERS = (float, int, np.floating, np.integer, np.bool_)
_IF_THE_SAME = "if that is the quantity that you minimise, give a table of only the variables and fun"

_Start = tuple[Spec, Evaluations | None]  # a run's spec, and the rows that it starts from


class _Source(NamedTuple):
    """One entry of `prior`, as columns. Only a run has the other fields."""

    columns: Mapping[str, Any]
    inherited: int = 0  # how many of the first rows are not from the run's own table
    unread: int = 0  # how many of the first rows the first release of format 2 did not read
    residuals: Floats = np.empty((0, 0))
    pattern: str | None = None  # that found its values


def with_prior(spec: Spec, objective: Objective, given: Any, stored: Spec | None) -> _Start:
    """Return the spec that starts from the given evaluations, and those of them that it can use.

    `stored` is the spec of the run that is being resumed, which goes on from the rows in its directory.
    """
    if given is None:
        return spec, None
    parts, left_out, width = list[Evaluations](), Counter[str](), len(spec.space.names)
    with located("prior"):
        sources = [_source(entry, spec) for entry in (given if isinstance(given, list | tuple) else [given])]
        if stored:
            with suppress(InputError):
                rows = concatenated([_as_first_read(source, spec) for source in sources], width)
                then, _ = _started(spec, objective, rows)
                checksums = [it.prior and it.prior["checksum"] for it in (then, stored)]
                if checksums[0] == checksums[1] and then.x0 == stored.x0:  # a fit's prior shows in its x0
                    return then, None
        for source in sorted(sources, key=lambda source: source.inherited):  # a run before its heirs
            parts.append(_usable(source, spec, parts, left_out))
    rows = concatenated(parts, width)
    total = len(rows) + left_out.total()
    notes = [f"{n:,} of prior's {total:,} points {why}, and are left out" for why, n in left_out.items() if n]
    for note in notes if total else ["prior holds no evaluations"]:
        warn_caller(note)
    return _started(spec, objective, rows)


def _started(spec: Spec, objective: Objective, rows: Evaluations) -> _Start:
    if not len(rows):
        return spec, None
    with closing(Optimization(spec, objective)) as work:  # a table does not hold the constraints' values
        rows = work.caller.measurer.of_values(rows, {}).evaluations
    best = tally_of(spec, rows)["best"]
    assert best
    start = best["x"].tolist() if best["score"] < np.inf else None
    if spec.objective.get("least_squares"):  # nor the residuals, without which a row is of no use to a fit
        return replace(spec, x0=spec.x0 or start, prior_best=start if spec.x0 else None), None
    checksum = prior_checksum(rows)
    points = len(set(point_keys(rows.x)))
    return replace(spec, prior={"points": points, "checksum": checksum, "best": start}), rows


def _source(entry: Any, spec: Spec) -> _Source:
    space, (value, limited) = spec.space, _roles(spec)
    renamed = partial(our_headings, variables=space.names, value=value, limited=limited)
    if isinstance(entry, Result):
        return _of_result(entry, is_stored=False)
    if not isinstance(entry, os.PathLike) and (table := table_columns(entry)) is not None:
        return _Source(
            {h: column for h, column in zip(renamed(list(table)), table.values(), strict=True) if h}
        )
    if not isinstance(entry, str | os.PathLike):
        raise InputError(
            f"give a table of columns, a result, a CSV or .xlsx file or a run directory, not {entry!r:.80}"
        )
    if (path := Path(entry).expanduser()).is_dir():
        result = read_run(path).result
        return _of_result(result, is_stored=True) if result else _Source(Table(space, []).columns())
    fun, _, _, _, *outputs = unique_names([*OWN_COLUMNS, *filter(None, {value, *limited})], space.names)
    encoding = entry.encoding if isinstance(entry, EncodedPath) else None
    return _Source(read_table(path, [fun, *outputs, *space.names], encoding, space.choices, renamed))


def _of_result(result: Result, *, is_stored: bool) -> _Source:
    """Return all that a run knew: its prior, its table, and its best point even if it kept no table."""
    assert result._spec
    assert result._table is not None
    parts = [Rows(0, result._prior), *result._table.parts] if result._prior else result._table.parts
    is_whole = bool(result._spec.objectives)  # a front has all its rows
    if is_lost := not (is_whole or any((rows.x == result.x).all(axis=1).any() for _, rows in parts)):
        best = Evaluations.of(result.x[None], np.array([result.fun]), np.zeros(1))
        best.outputs = {name: [cell] for name, cell in (result.outputs or {}).items()}
        parts = [Rows(0, best), *parts]
    columns = Table(result._spec.space, parts).columns()
    inherited = sum(len(rows) for _, rows in parts) - len(next(iter(result.evaluations.values())))
    residuals = concatenated([rows for _, rows in parts], 0).residuals
    return _Source(columns, inherited, is_lost if is_stored else inherited, residuals, _pattern(result._spec))


def _usable(source: _Source, spec: Spec, earlier: list[Evaluations], left_out: Counter[str]) -> Evaluations:
    """Return the rows that the run can use and that `earlier` lacks. `left_out` counts the unusable ones."""
    table, space, (name, limited) = source.columns, spec.space, _roles(spec)
    x = space.rows(table, errors := dict[int, InputError]())
    fun, status, *_ = own = unique_names(OWN_COLUMNS, space.names)
    is_own = is_own_table(table, space.names)
    states = [h for h in table if h.lower() in (status, *STATE_HEADINGS)]
    states = [status] if is_own else [h for h in states if h not in (*space.names, *limited, name)]
    headings = output_headings(table, space.names, own if is_own else [fun, *states])
    outputs = {
        output: list(map(_output, table[heading]))
        for output, heading in headings.items()
        if (is_own or "outputs" in spec.objective) and length_hint(table[heading]) == len(x)
    }
    outputs |= {output: _numbers(table, headings.get(output, output), x).tolist() for output in limited}
    old = _numbers(table, fun if fun in table or not name else headings.get(name, name), x)
    value = _numbers(table, headings[name], x) if name in headings else np.full(len(x), np.nan)
    if not name or _is_the_same_quantity(source, spec, old, outputs):
        value = np.where(np.isnan(value), old, value)
    said = [_words(table, heading, x) for heading in states]
    failed, unfinished = (np.isin(said, words).any(axis=0) for words in (FAILURE_WORDS, _UNFINISHED))
    value[failed] = np.nan
    lacks = {other: ~np.isfinite(outputs[other]) & ~np.isnan(value) for other in spec.objectives}
    if unreadable := errors.keys() & np.flatnonzero(~np.isnan(value) & ~unfinished).tolist():
        raise errors[min(unreadable)]

    rows, kept = Evaluations.of(x, value, np.zeros(len(x))), np.ones(len(x), bool)
    rows.outputs = outputs | ({name: value.tolist()} if name else {})
    if "least_squares" in spec.objective and source.residuals.size:
        rows.residuals = source.residuals
    if source.inherited and (known := {call for part in earlier for call in _calls(part)}):
        kept[: source.inherited] = [call not in known for call in _calls(rows)[: source.inherited]]
    for why, marked in {
        "are unfinished (pruned, running or the like)": unfinished,
        f"have no {name!r}": np.isnan(value) & ~np.isnan(old) & ~failed,
        **{f"have no finite {other!r}": marked for other, marked in lacks.items()},
        "have no value and lack a variable": np.isnan(x).any(axis=1),
        "are not within bounds, or lie between a variable's steps": ~space.contains(x),
    }.items():
        left_out[why] += int((kept & marked).sum())
        kept &= ~marked
    return rows.take(np.flatnonzero(kept))


def _is_the_same_quantity(source: _Source, spec: Spec, old: Floats, outputs: Mapping[str, list[Any]]) -> bool:
    """Whether the `old` values are of the output that this run minimises. If not, that needs a column.

    A run with `Outputs` has its values twice, as `fun` and under their name, which tells what they are.
    """
    if source.pattern and _pattern(spec) not in (None, source.pattern):
        raise InputError(f"its values were found by another pattern, {source.pattern!r}; {_IF_THE_SAME}")
    name, _ = _roles(spec)
    pairs = {output: zip(column, old.tolist(), strict=True) for output, column in outputs.items()}
    equal = {output: {a == b for a, b in pairs[output] if a == a and b == b} for output in outputs}
    copies, is_absent = [n for n in equal if equal[n] == {True}], not equal.get(name or "")
    if is_absent and (copies or source.residuals.size):
        what = f"the output {copies[0]!r}" if copies else "a fit's sum of squares"
        raise InputError(f"it has no column {name!r}, and its 'fun' is {what}; {_IF_THE_SAME}")
    return is_absent or name in copies


def _as_first_read(source: _Source, spec: Spec) -> Evaluations:
    """Return the rows as the first release of format 2 read them. Its runs' checksums are of those."""
    table, (fun, status, *_) = source.columns, unique_names(OWN_COLUMNS, spec.space.names)
    x = spec.space.rows(table)
    value = _numbers(table, fun if fun in table else _roles(spec)[0] or fun, x)
    value[status in table and np.isin(_words(table, status, x), ("failed", "timeout"))] = np.nan
    kept = spec.space.contains(x) & (np.arange(len(x)) >= source.unread)
    return Evaluations.of(x[kept], value[kept], np.zeros(kept.sum()))


def _roles(spec: Spec) -> tuple[str | None, list[str]]:
    """Return the name of the output to minimise, if it has one, and those of the other outputs that count."""
    if not (outputs := spec.objective.get("outputs")):
        return None, []
    is_named = spec.objectives or spec.objective["kind"] != "told"
    return outputs["value"] if is_named else None, spec.needed_outputs


def _pattern(spec: Spec) -> str | None:
    """A value that is given by a pattern in place of a name is always called "value"."""
    return spec.objective["outputs"]["patterns"].get("value") if _roles(spec)[0] == "value" else None


def _calls(rows: Evaluations) -> list[tuple[bytes, str]]:
    return list(zip(point_keys(rows.x), map(repr, rows.value.tolist()), strict=True))


def _output(cell: Any) -> float | str:
    if isinstance(cell, _NUMBERS):
        return float(cell)
    return str(cell) if isinstance(cell, str) and cell else np.nan


def _words(table: Mapping[str, Any], name: str, x: Floats) -> list[str]:
    return [str(cell).strip().lower().replace(" ", "_").replace("-", "_") for cell in _column(table, name, x)]


def _numbers(table: Mapping[str, Any], name: str, x: Floats) -> Floats:
    cells = _column(table, name, x)
    numbers = [np.nan if is_blank(cell) or says_failed(cell) else as_number(cell) for cell in cells]
    if None in numbers:
        at = numbers.index(None)
        raise InputError(f"column {name!r} must hold numbers, but row {at + 1} has {cells[at]!r:.80}")
    return np.array(numbers)


def _column(table: Mapping[str, Any], name: str, x: Floats) -> list[Any]:
    if name not in table:
        raise InputError(f"it has no column {name!r}; its columns are {list(table)!r:.400}")
    if len(cells := list(table[name]) if np.iterable(table[name]) else []) != len(x):
        raise InputError(f"column {name!r} has {len(cells):,} rows, but the variables have {len(x):,}")
    return cells
