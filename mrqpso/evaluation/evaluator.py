"""The one evaluator. Every call of the user's objective or constraints, or of a benchmark, passes it."""

import hashlib
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.dispatch import COSTLY, Dispatcher
from mrqpso.evaluation.evaluations import Evaluations, concatenated
from mrqpso.evaluation.journal import Entry
from mrqpso.evaluation.measuring import Measured, Measurer
from mrqpso.evaluation.point_call import PointCall
from mrqpso.evaluation.repair import Repair
from mrqpso.evaluation.rules import ConstraintOptions, Resources, Rules
from mrqpso.problems.calls import Failure, call_many, unsquare
from mrqpso.problems.command import Program
from mrqpso.problems.objective import Objective
from mrqpso.problems.problem import Problem
from mrqpso.problems.simulation import CallContext
from mrqpso.problems.space import Space

Part = tuple[list[int], Measured]  # some rows of a batch, and what they gave


class Evaluator:
    """One serves a whole run in each process. `close` ends the workers that it may have started."""

    def __init__(self, objective: Objective, space: Space, rules: Rules, options: ConstraintOptions) -> None:
        self.space, self.rules, self.measurer = space, rules, Measurer(objective, rules, options)
        self._objective, self._tolerance = objective, options.tolerance
        self._skip_errors = rules.on_error == "skip"
        equalities = [constraint for constraint in objective.constraints if constraint.has_equality]
        self.repair = None
        if equalities and options.repair:
            self.repair = Repair(equalities, space, options.tolerance, skip_errors=self._skip_errors)
        self._function = objective.with_args()
        self._problem = objective.function if isinstance(objective.function, Problem) else None
        self._is_ours = type(self._problem).__module__.startswith("mrqpso.")  # it never raises, hangs or writes
        # One bad point must not take its batch with it, so then a vectorised function gets single rows.
        fragile = (self._skip_errors or rules.eval_timeout is not None) and not self._is_ours
        self._whole_batches = objective.vectorized and not fragile
        numbered = dict(enumerate(objective.constraints))
        self._first = {index: c for index, c in numbered.items() if c.is_linear or c.keep_feasible}
        self._call = PointCall(objective, {i: c for i, c in numbered.items() if i not in self._first}, self._tolerance)
        self._dispatcher = Dispatcher(self._call, rules.eval_timeout, skip_errors=self._skip_errors)
        self._float_errors: Any = np.geterr()  # optimizers silence numpy, but the user's code must not be
        self._orientation_checked = False

    def points(self, z: Floats) -> Floats:
        """Return the user's points for rows of search coordinates, which must lie within the box."""
        if self.space.is_plain and self._whole_batches and not self.repair:
            return z  # a pass over a large batch costs as much as a cheap function does
        return self.repaired(self.space.decode(z))

    def repaired(self, x: Floats) -> Floats:
        if self.repair:
            self.repair(x := x.copy())
        return x

    def evaluate(
        self, x: Floats, rows: list[int], batch: "Batch", noise: np.random.Generator
    ) -> Iterator[Part]:
        """Yield the given rows of `x` as they finish. Those that time does not reach are left out."""
        journal, known = batch.resources.journal, dict[int, Floats]()
        if journal and not (self._is_ours or self._whole_batches and not batch.has_all(x, rows)):
            rows = yield from self._recall(x, rows, batch)
        if self._first and rows:
            rows, known = yield from self._screen(x, rows)
        if not rows:
            return
        calls = self._together if self._whole_batches else self._one_by_one
        for done, measured in calls(x, rows, batch, known, noise):
            if journal is not None and not self._is_ours and measured.evaluations.seconds[-1] > COSTLY:
                journal.keep([batch.offset + row for row in done], measured.evaluations, measured.messages)
            yield done, measured

    def close(self) -> None:
        self._dispatcher.close()
