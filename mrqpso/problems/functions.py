"""Wrappers that give a Python function its point by name, or its call's id and seed."""

import inspect
from collections.abc import Callable
from typing import Any

from mrqpso.arrays import Floats
from mrqpso.problems.calls import call_many, one_number
from mrqpso.problems.file_function import FileFunction
from mrqpso.problems.given import by_row
from mrqpso.problems.simulation import NO_CONTEXT, CallContext, Reader, Reading, Simulation
from mrqpso.problems.space import Space


class ByName:
    """A function that takes a dict by the variables' names: of values or, if it is vectorised, of columns."""

    def __init__(self, function: Callable[..., Any], space: Space) -> None:
        self.function, self._space = function, space

    def __call__(self, x: Floats, *args: Any, **fields: Any) -> Any:
        return self.function(self._space.named(x) if x.ndim == 1 else self._space.columns(x), *args, **fields)


class FunctionSimulation(Simulation):
    """A function that returns more than one number, or has parameters for its call's id and seed."""

    def __init__(
        self, function: Callable[..., Any], args: tuple[Any, ...], fields: list[str], reader: Reader | None
    ) -> None:
        self.function, self._args, self._fields, self._reader = function, args, fields, reader
        self.limits = reader.limits if reader else {}

    def __call__(self, x: Floats) -> float:
        return self.call(x, NO_CONTEXT).value

    def call(self, x: Floats, context: CallContext) -> Reading:
        fields = {name: value for name, value in context.fields.items() if name in self._fields}
        returned = self.function(x.copy(), *self._args, **fields)
        if self._reader:
            return self._reader.from_returned(returned)
        return Reading(one_number(returned, x))


class VectorizedSimulation(FunctionSimulation):
    """A function that takes one row for each point, and returns one row of results for each."""

    def call(self, x: Floats, context: CallContext) -> Reading:
        return self._readings(x[None])[0]

    def call_many(self, points: Floats) -> list[Reading]:
        """Evaluate all the points in one call. An exception ends the run, and names the point at fault."""
        readings: list[Reading] = []

        def values(rows: Floats) -> list[float]:
            readings[:] = self._readings(rows)
            return [reading.value for reading in readings]

        call_many(values, points)
        return readings

    def _readings(self, points: Floats) -> list[Reading]:
        assert self._reader
        rows = self._reader.rows(by_row(self.function(points.copy(), *self._args)), points)
        return [self._reader.from_returned(row) for row in rows]


def wanted_fields(function: Callable[..., Any], args: tuple[Any, ...]) -> list[str]:
    """Return which of `call_id` and `call_seed` are parameters that the point and `args` leave unfilled."""
    try:
        signature = inspect.signature(function.function if isinstance(function, FileFunction) else function)
        filled = signature.bind_partial(None, *args).arguments
    except (TypeError, ValueError):  # it has no signature, or its first call will say what is wrong
        return []
    return [name for name in NO_CONTEXT.fields if name in signature.parameters and name not in filled]
