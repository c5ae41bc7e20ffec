"""An objective with several results to minimise or maximise, whose front is wanted."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

from mrqpso.arrays import Floats
from mrqpso.errors import InputError, ReturnValueError
from mrqpso.limits import MAX_OBJECTIVES
from mrqpso.problems.calls import show_value
from mrqpso.problems.given import as_numbers, labelled, table_columns
from mrqpso.problems.outputs import Outputs, is_pattern
from mrqpso.problems.simulation import Reading
from mrqpso.problems.source import ReaderSource
from mrqpso.programs.printed import UnreadableError, all_numbers

_SENSES = {
    spelling: spelling[:3] for spelling in ("min", "minimize", "minimise", "max", "maximize", "maximise")
}


def with_sense(text: str) -> tuple[str, str | None]:
    """Split NAME:min or NAME:max. Any other text is a name without a sense."""
    name, _, sense = text.rpartition(":")
    return (name.strip(), known) if name and (known := _SENSES.get(sense.strip().lower())) else (text, None)


def checked_objectives(given: Any) -> dict[str, str]:
    """Return "min" or "max" for each name, from a count, a list of names or such a dict."""
    if isinstance(given, Integral) and not isinstance(given, bool):
        count, entries = int(given), [(name, "min") for name in _numbered(min(int(given), MAX_OBJECTIVES))]
    elif isinstance(given, Mapping):
        count, entries = len(given), list(given.items())
    elif isinstance(given, list | tuple) and all(isinstance(text, str) for text in given):
        count, entries = len(given), [(name, sense or "min") for name, sense in map(with_sense, given)]
    else:
        raise InputError(
            f"objectives must be their number, or a dict such as {{'mass': 'min', 'stiffness': 'max'}}, "
            f"not {given!r:.80}"
        )
    if not 2 <= count <= MAX_OBJECTIVES:
        advice = "for one, use minimize" if count < 2 else "give the others limits with require"
        raise InputError(f"a front has from 2 to {MAX_OBJECTIVES} objectives, not {count:,}; {advice}")
    objectives = {}
    for name, sense in entries:
        if not isinstance(name, str) or not name.strip() or is_pattern(name):
            raise InputError(
                f"each objective needs a name, not {name!r:.80}; a pattern may then go by that name"
            )
        if name.lower() in _SENSES:  # such as Optuna's list of directions
            raise InputError(f"{name!r} is not the name of an objective; write {{'mass': {name!r}, …}}")
        if name in objectives:
            raise InputError(f"the objective {name!r} is given twice")
        if not isinstance(sense, str) or sense.lower() not in _SENSES:
            raise InputError(f"the objective {name!r} must be 'min' or 'max', not {sense!r:.80}")
        objectives[name] = _SENSES[sense.lower()]
    return objectives


class FrontOutputs(Outputs):
    """Every objective is an output. The first is also the call's value, or NaN if any is not finite."""

    reads_rows = True

    def __init__(self, source: Any, objectives: Any, require: Any = None, **keywords: Any) -> None:
        self.objectives = checked_objectives(objectives)
        super().__init__(source, next(iter(self.objectives)), require, **keywords)
        self.needed = list(dict.fromkeys([*self.objectives, *self.limits]))

    def describe(self) -> ReaderSource:
        return {**super().describe(), "objectives": self.objectives}

    def from_text(self, text: str) -> Reading:
        """Objectives that are only counted may be bare numbers, if the output has no others."""
        try:
            reading = super().from_text(text)
        except UnreadableError:
            if self.needed != _numbered(len(self.objectives)) or any(name in text for name in self.needed):
                raise
            if len(numbers := all_numbers(text)) != len(self.objectives):
                raise UnreadableError(f"{len(numbers):,} numbers, and not {len(self.objectives)}") from None
            reading = super().from_returned(dict(zip(self.objectives, numbers, strict=True)))
        took = ", ".join(f"{name} = {reading.outputs[name]!r}" for name in self.objectives)
        return replace(self._whole(reading), note=f"took {took}")

    def from_returned(self, returned: Any) -> Reading:
        """Values without the objectives' names are taken in the order of the objectives."""
        content = labelled(returned)
        if content is not None and (isinstance(returned, Mapping) or content.keys() & self.objectives.keys()):
            return self._whole(super().from_returned(content))
        numbers = as_numbers(returned)
        if numbers is not None and numbers.size == 1 and not math.isfinite(numbers.item()):
            return Reading(math.nan)  # a plain NaN may stand for them all
        if unnamed := self.needed[len(self.objectives) :]:
            raise ReturnValueError(
                f"with limits on {unnamed[0]!r}, the function must return a dict, not {show_value(returned)}"
            )
        if numbers is None or numbers.size != len(self.objectives):
            raise ReturnValueError(
                f"the function must return {len(self.objectives)} numbers, one for each objective, "
                f"or a dict of them, not {show_value(returned)}"
            )
        values = dict(zip(self.objectives, numbers.ravel().tolist(), strict=True))
        return self._whole(Reading(values[self.value], values))

    def rows(self, returned: Any, points: Floats) -> list[Any]:
        """A vectorised function gives a row for each point, or a dict of columns."""
        table, numbers = table_columns(returned), as_numbers(returned)
        if table and all(isinstance(cells, list) and len(cells) == len(points) for cells in table.values()):
            return [dict(zip(table, cells, strict=True)) for cells in zip(*table.values(), strict=True)]
        if numbers is not None and numbers.shape == (len(points), len(self.objectives)):
            return list(numbers)
        raise ReturnValueError(
            f"with vectorized=True the function gets one ROW per point and returns one row of objectives for "
            f"each, or a dict of columns. Given shape {points.shape}, it returned {show_value(returned)}",
            points[0].tolist(),
        )

    def _whole(self, reading: Reading) -> Reading:
        is_whole = all(math.isfinite(float(reading.outputs[name])) for name in self.objectives)
        return reading if is_whole else replace(reading, value=math.nan)


def _numbered(count: int) -> list[str]:
    return [f"f{number}" for number in range(1, count + 1)]
