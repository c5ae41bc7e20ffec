"""All the user's code at one point: the objective, and the constraints that go with it."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.problems.calls import Failure, call_one
from mrqpso.problems.constraints import Constraint
from mrqpso.problems.objective import Objective
from mrqpso.problems.problem import Problem
from mrqpso.problems.simulation import CallContext, Reading, Simulation


class Measurement(NamedTuple):
    """What one point gave, where that is more than a number."""

    reading: Reading
    constraints: Mapping[int, Floats]  # the values of each that was called, by its index


Outcome = float | Measurement | Failure


class PointCall:
    """It calls them one after the other in one process, so that they can share a cached simulation."""

    def __init__(self, objective: Objective, constraints: Mapping[int, Constraint], tolerance: float) -> None:
        self._objective, self._constraints, self._tolerance = objective, constraints, tolerance
        self._function = objective.with_args()
        self.needs_context = isinstance(objective.function, Simulation | Problem)

    @property
    def callables(self) -> list[Any]:
        return self._objective.callables

    @property
    def plain_function(self) -> Callable[[Floats], Any] | None:
        """The user's function, if a call is nothing but that function at one point."""
        is_plain = not (self._constraints or self.needs_context or self._objective.vectorized)
        return self._function if is_plain else None

    def __call__(self, x: Floats, contexts: Sequence[CallContext | None]) -> list[tuple[Outcome, float]]:
        """Return the outcome and the seconds of each row."""
        timed = []
        for point, context in zip(x, contexts, strict=True):
            began = time.perf_counter()
            timed.append((self.at(point, context), time.perf_counter() - began))
        return timed

    def at(self, x: Floats, context: CallContext | None) -> Outcome:
        function, outcome = self._objective.function, None
        if isinstance(function, Problem):
            assert context
            noise = np.random.default_rng(context.seed)
            outcome = call_one(lambda rows: function.evaluate(rows, noise), True, x)
        elif not isinstance(function, Simulation):
            outcome = call_one(self._function, self._objective.vectorized, x)
        if isinstance(outcome, Failure) or (outcome is not None and not self._constraints):
            return outcome
        values = {}
        for index, constraint in self._constraints.items():
            if isinstance(g := constraint.call(x[None]), Failure):
                return g
            values[index] = g
        if outcome is not None:
            return Measurement(Reading(outcome), values)
        # A simulation comes last, since it must know whether its point is the best to keep its files.
        assert context and isinstance(function, Simulation)
        missed = sum(self._constraints[i].violation(g, self._tolerance).item() for i, g in values.items())
        try:
            reading = function.call(x.copy(), replace(context, violation=context.violation + missed))
        except (Exception, SystemExit) as error:
            return Failure.of(error)
        return Measurement(reading, values)
