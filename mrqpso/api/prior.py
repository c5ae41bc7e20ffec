"""`prior`: evaluations that were already paid for, from a result, a table, a CSV file or a run directory."""

import os
import warnings
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mrqpso.errors import InputError
from mrqpso.evaluation.evaluations import Evaluations, concatenated
from mrqpso.evaluation.prior import point_keys, prior_checksum
from mrqpso.inputs.prior import read_table
from mrqpso.inputs.text import EncodedPath
from mrqpso.methods.base import Past
from mrqpso.methods.optimization import Optimization
from mrqpso.problems.objective import Objective
from mrqpso.problems.simulation import Simulation
from mrqpso.runs.result import Result
from mrqpso.runs.stored import read_run
from mrqpso.runs.table import OWN_COLUMNS, Rows, Table, unique_names
from mrqpso.spec import Spec


def with_prior(spec: Spec, objective: Objective, given: Any) -> tuple[Spec, Evaluations | None]:
    """Return the spec that starts from the given evaluations, and those of them that it can use."""
    if given is None:
        return spec, None
    limited: list[str] = list(objective.function.limits) if isinstance(objective.function, Simulation) else []
    sources = given if isinstance(given, list | tuple) else [given]
    tables = [table for source in sources for table in _tables(source, spec, limited)]
    rows = concatenated([_rows(table, spec, limited) for table in tables], len(spec.space.names))
    if not len(rows):
        warnings.warn("prior holds no evaluations", stacklevel=4)
    if outside := int((~(inside := spec.space.contains(rows.x))).sum()):
        warnings.warn(
            f"{outside:,} of prior's {len(rows):,} points are not within bounds, or lie between a "
            "variable's steps, and are left out",
            stacklevel=4,
        )
    if not len(rows := rows.take(np.flatnonzero(inside))):
        return spec, None
    with closing(Optimization(spec, objective)) as work:  # a table does not hold the constraints' values
        rows = work.caller.measurer.of_values(rows, {}).evaluations
    best = Past([], rows).tally(spec)["best"]
    assert best
    start = best["x"].tolist() if best["score"] < np.inf else None
    if spec.objective.get("least_squares"):  # nor the residuals, without which a row is of no use to a fit
        return replace(spec, x0=spec.x0 or start), None
    checksum = prior_checksum(rows)
    points = len(set(point_keys(rows.x)))
    return replace(spec, prior={"points": points, "checksum": checksum, "best": start}), rows


def _tables(source: Any, spec: Spec, limited: list[str]) -> list[Mapping[str, Any]]:
    if isinstance(source, Result):
        return [source.evaluations]
    if isinstance(source, str | os.PathLike):
        path, names = Path(source).expanduser(), spec.space.names
        if not path.is_dir():
            fun, *_ = unique_names(OWN_COLUMNS, names)
            numeric = [*(name for name in names if name not in spec.space.choices), fun, *limited]
            numeric += _value_names(spec)
            encoding = source.encoding if isinstance(source, EncodedPath) else None
            return [read_table(path, numeric, encoding, required=names)]
        run = read_run(path)
        earlier = run.prior
        inherited = [Table(run.spec.space, [Rows(0, earlier)]).columns()] if earlier else []
        return [*inherited, *([run.result.evaluations] if run.result else [])]
    if hasattr(source, "keys"):  # a dictionary of columns, or a data frame
        return [{str(name): source[name] for name in source.keys()}]  # noqa: SIM118
    raise InputError(
        f"prior must be a table of columns, a result, a CSV file or a run directory, not {source!r:.80}"
    )


def _rows(table: Mapping[str, Any], spec: Spec, limited: list[str]) -> Evaluations:
    fun, status, _, _, *outputs = unique_names([*OWN_COLUMNS, *limited], spec.space.names)
    try:
        x = spec.space.rows(table)
    except InputError as error:
        raise InputError(f"prior: {error}") from None
    fun = next((name for name in (fun, *_value_names(spec)) if name in table), fun)
    rows = Evaluations.of(x, _numbers(table, fun, len(x)), np.zeros(len(x)))
    if status in table:
        rows.value[[str(cell).strip().lower() in ("failed", "timeout") for cell in table[status]]] = np.nan
    rows.outputs = {
        name: _numbers(table, column, len(x)).tolist() for name, column in zip(limited, outputs, strict=True)
    }
    return rows


def _value_names(spec: Spec) -> list[str]:
    """A typed table may head its values with the name of the output, in place of `fun`."""
    name = spec.objective.get("outputs", {}).get("value")
    return [name] if name and name not in (*spec.space.names, *OWN_COLUMNS) else []


def _numbers(table: Mapping[str, Any], name: str, count: int) -> Any:
    if name not in table:
        raise InputError(f"prior has no column {name!r}; its columns are {', '.join(map(repr, table))}")
    try:
        column = np.array(table[name], float)
    except (TypeError, ValueError) as error:
        raise InputError(f"prior: column {name!r} must hold numbers: {error}") from None
    if column.shape != (count,):
        raise InputError(f"prior: column {name!r} has {column.size:,} rows, but the variables have {count:,}")
    return column
