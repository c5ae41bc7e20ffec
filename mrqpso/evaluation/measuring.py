"""From what the calls at some points returned to their `Evaluations`, with every constraint measured."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.evaluations import (
    FAILED,
    INFEASIBLE,
    TIMEOUT,
    Evaluations,
    check_residual_counts,
    stacked,
)
from mrqpso.evaluation.point_call import Measurement, Outcome
from mrqpso.evaluation.rules import ConstraintOptions, Rules
from mrqpso.problems.calls import Failure
from mrqpso.problems.constraints import Constraint
from mrqpso.problems.objective import Objective
from mrqpso.problems.simulation import Simulation

_NUMBERS = frozenset({float, np.float64})


class Measured(NamedTuple):
    evaluations: Evaluations
    messages: Mapping[int, str]  # why each failed row failed
    note: str = ""


class Measurer:
    def __init__(self, objective: Objective, rules: Rules, options: ConstraintOptions) -> None:
        self._constraints, self._options, self._maximize = objective.constraints, options, rules.maximize
        self._skip_errors = rules.on_error == "skip"
        limits: Mapping[str, tuple[float, float]] = (
            objective.function.limits if isinstance(objective.function, Simulation) else {}
        )
        self._limits = {
            name: Constraint(float, *np.array(pair, float)[:, None]) for name, pair in limits.items()
        }
        self.constrained = bool(self._constraints or self._limits)

    def of_outcomes(
        self, x: Floats, outcomes: Sequence[Outcome], seconds: Sequence[float], known: Mapping[int, Floats]
    ) -> Measured:
        """`known` holds the values of the constraints that were called before the objective."""
        if _NUMBERS.issuperset(map(type, outcomes)):
            value, took = np.fromiter(outcomes, float, len(x)), np.fromiter(seconds, float, len(x))
            return self.of_values(Evaluations.of(x, value, took), known)
        failures = {row: outcome for row, outcome in enumerate(outcomes) if isinstance(outcome, Failure)}
        for row, failure in failures.items():
            if not (self._skip_errors or failure.timed_out):
                raise failure.error(x[row])
        full = [outcome if isinstance(outcome, Measurement) else None for outcome in outcomes]
        readings = [one.reading if one else None for one in full]
        values = [
            r.value if r else o if isinstance(o, float) else np.nan
            for r, o in zip(readings, outcomes, strict=True)
        ]
        rows = Evaluations.of(x, np.array(values, float), np.array(seconds))
        for name in dict.fromkeys(name for reading in readings if reading for name in reading.outputs):
            rows.outputs[name] = [r.outputs.get(name, np.nan) if r else np.nan for r in readings]
        residuals = [
            r.residuals[None] if r and r.residuals is not None else np.empty((1, 0)) for r in readings
        ]
        rows.residuals = stacked(residuals)
        check_residual_counts([rows])
        together = {
            index: self._constraints[index].joined([one.constraints[index] if one else None for one in full])
            for index in next((one.constraints for one in full if one), ())
        }
        measured = self.of_values(rows, {**known, **together}, failures)
        return measured._replace(note=next((reading.note for reading in readings if reading), ""))

    def of_values(
        self, rows: Evaluations, known: Mapping[int, Floats], failures: dict[int, Failure] | None = None
    ) -> Measured:
        """Complete `rows`, and call each constraint that is not yet `known`."""
        failures = failures or {}
        if self.constrained:
            self._constrain(rows, known, failures)
        best = rows.value[rows.value.argmax() if self._maximize else rows.value.argmin()]  # or the first NaN
        if (best < np.inf if self._maximize else best > -np.inf) and not failures:
            return Measured(rows, {})
        rows.value[list(failures)] = np.nan
        messages = {}
        for row in np.flatnonzero(~((-rows.value if self._maximize else rows.value) > -np.inf)).tolist():
            failure = failures.get(row)
            messages[row] = failure.reason_to_keep() if failure else f"returned {rows.value[row]}"
            rows.status[row] = TIMEOUT if failure and failure.timed_out else FAILED
        return Measured(rows, messages)

    def of_forbidden(self, x: Floats, known: Mapping[int, Floats], failures: dict[int, Failure]) -> Measured:
        """Return rows without a value, for points that miss a constraint which must be kept."""
        rows = Evaluations.of(x, np.full(len(x), np.nan), np.zeros(len(x)))
        self._add(rows, [(self._constraints[index], g) for index, g in sorted(known.items())])
        rows.status[list(failures)] = FAILED
        return Measured(rows, {row: failure.reason_to_keep() for row, failure in failures.items()})

    def _constrain(
        self, rows: Evaluations, known: Mapping[int, Floats], failures: dict[int, Failure]
    ) -> None:
        measured = []
        for index, constraint in enumerate(self._constraints):
            if index in known:
                measured.append((constraint, known[index]))
            elif len(failures) < len(rows):
                measured.append(
                    (constraint, constraint.values(rows.x, failures if self._skip_errors else None))
                )
        for name, limit in self._limits.items():
            column = rows.outputs.get(name) or [np.nan] * len(rows)
            measured.append((limit, np.array([[np.nan if isinstance(c, str) else c] for c in column], float)))
        self._add(rows, measured)

    def _add(self, rows: Evaluations, measured: list[tuple[Constraint, Floats]]) -> None:
        tolerance, repaired = self._options.tolerance, self._options.repair
        for constraint, g in measured:
            rows.violation += constraint.violation(g, tolerance)
        if len(measured) == len(self._constraints) + len(self._limits):
            rows.excess = np.hstack([c.excess(g, tolerance, repaired=repaired) for c, g in measured])
        rows.status[rows.violation > 0] = INFEASIBLE
