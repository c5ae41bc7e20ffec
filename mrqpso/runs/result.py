"""The answer, in the user's terms."""

import json
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.evaluation.reasons import FailedPoint
from mrqpso.runs.table import Columns, Table
from mrqpso.spec import Spec

Stop = Literal[
    "max_evals",
    "iterations",
    "exhausted",
    "target",
    "patience",
    "time",
    "callback",
    "replayed",
    "interrupted",
    "unfinished",
]

_ONLY_WHERE_KNOWN = ("error", "outputs", "fun_error", "residuals", "covariance", "table_complete")


class Optimum(NamedTuple):
    x: Floats
    fun: float


class FailedCall(NamedTuple):
    x: Floats
    message: str


class HistoryPoint(NamedTuple):
    nfev: int
    fun: float


@dataclass(frozen=True, eq=False)
class Result:
    """What `minimize` returns. docs/api.md describes each field."""

    x: Floats
    fun: float
    nfev: int
    success: bool
    message: str
    seed: int
    stop: Stop
    error: float | None
    violation: float
    nfailed: int
    method: str
    optimizer: str
    rounds: int = field(repr=False)
    seconds: float = field(repr=False)
    variables: dict[str, Any] = field(repr=False)
    options: dict[str, Any] = field(repr=False)
    optima: list[Optimum] = field(repr=False)
    failures: list[FailedCall] = field(repr=False)
    history: list[HistoryPoint] = field(repr=False)
    outputs: dict[str, float | str] | None = field(default=None, repr=False)
    fun_error: float | None = field(default=None, repr=False)
    residuals: Floats | None = field(default=None, repr=False)
    covariance: Floats | None = field(default=None, repr=False)
    table_complete: bool | None = field(default=None, repr=False)
    _table: Table | None = field(default=None, repr=False)
    _prior: Evaluations | None = field(default=None, repr=False)  # handed on when it is a prior itself
    _failures: Sequence[FailedPoint] = field(default=(), repr=False)  # with a count for every reason
    _spec: Spec | None = field(default=None, repr=False)

    @cached_property
    def evaluations(self) -> Columns:
        """Equal columns: each variable, `fun`, `status`, `seconds`, `round`, and each named output."""
        rows = len(self._table) if self._table else 0
        if not self.table_complete and self.stop not in ("interrupted", "unfinished"):
            warnings.warn(
                f"the table holds {rows:,} of the {self.nfev:,} evaluations; a run keeps them all if it is "
                "started with table=True or --table",
                stacklevel=3,
            )
        return {} if self._table is None else self._table.columns()

    @property
    def standard_errors(self) -> Floats | None:
        """The standard error of each fitted parameter."""
        return None if self.covariance is None else np.sqrt(np.diag(self.covariance))

    @property
    def correlations(self) -> Floats | None:
        """The correlation of each pair of fitted parameters, which is NaN for one that is fixed."""
        if self.covariance is None or (errors := self.standard_errors) is None:
            return None
        with np.errstate(all="ignore"):
            return self.covariance / np.outer(errors, errors)

    @property
    def nit(self) -> int:
        """The number of rounds, under scipy's name for iterations."""
        return self.rounds

    def keys(self) -> list[str]:
        """The names that `result[name]` takes."""
        return [*(entry.name for entry in fields(self) if not entry.name.startswith("_")), "nit"]

    def __contains__(self, name: object) -> bool:
        return name in self.keys() or name == "evaluations"

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        return getattr(self, name)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data for strict JSON, in which NaN and infinities are None. The table is left out."""
        content = {name: _plain(self[name]) for name in self.keys() if name != "nit"}
        if self.covariance is not None:
            content["standard_errors"] = _plain(self.standard_errors)
        return {
            name: value
            for name, value in content.items()
            if name not in _ONLY_WHERE_KNOWN or self[name] is not None
        }

    def to_json(self, indent: int | None = None) -> str:
        return json.dumps(self.to_dict(), indent=indent, allow_nan=False)

    def history_csv(self) -> str:
        return "nfev,fun\n" + "".join(f"{nfev},{fun!r}\n" for nfev, fun in self.history)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return _plain(value.tolist())
    if hasattr(value, "_asdict"):
        return _plain(value._asdict())
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
