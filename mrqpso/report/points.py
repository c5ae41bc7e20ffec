"""The sections that list points: the best one, the best evaluations, and the optima."""

import math
from collections.abc import Mapping

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.evaluations import STATUSES
from mrqpso.problems.space import Space
from mrqpso.report.markup import Markup, counted, note, section, short, table, tag, with_error
from mrqpso.report.sample import Sample
from mrqpso.runs.result import Result
from mrqpso.spec import Spec

MOST_ROWS = 5000
_DIGITS, _NOISY_DIGITS = 6, 3  # of a variable, beyond those that its whole range shares
_MOST_COLUMNS, _BEST_ROWS = 10, 10


class Coordinates:
    """The columns for the variables in a table of points. If there are many, those ranked first are shown."""

    def __init__(self, space: Space, ranked: list[int]) -> None:
        columns = range(len(space.names)) if len(space.names) <= _MOST_COLUMNS else ranked[:_MOST_COLUMNS]
        self._space, self._names = space, [space.names[column] for column in sorted(columns)]
        self._rest = ["…"] if len(columns) < len(space.names) else []
        self.headings = [*map(short, self._names), *self._rest]

    def cells(self, x: Floats) -> list[object]:
        point = self._space.named(x)
        return [*(short(point[name]) for name in self._names), *self._rest]


def best_point(spec: Spec, result: Result, units: Mapping[str, str]) -> Markup:
    space, errors, listed = spec.space, result.standard_errors, list(result.variables.items())[:MOST_ROWS]
    digits = _NOISY_DIGITS if spec.noisy else _DIGITS
    rows = [_variable(space, index, *item, digits, units) for index, item in enumerate(listed)]
    headings = ["Variable", "Value", "Lower", "", "Upper", "Type"]
    if errors is not None:
        headings[1] = "Value ± standard error"
        for row, value, error in zip(rows, result.x.tolist(), errors.tolist(), strict=False):
            if error == math.inf:
                row[1] = tag("span", row[1], tag("small", " (not determined)"))
            elif error > 0:
                row[1] = with_error(value, error)
    exact = tag("p", *(tag("span", short(name), " = ", tag("code", repr(v)), "; ") for name, v in listed))
    parts = [table(headings, rows, "point"), tag("details", tag("summary", "The point as it was run"), exact)]
    if more := len(space.names) - len(rows):
        parts.append(note(f"{more:,} more variables are in result.json."))
    if result.outputs:
        limits = spec.objective.get("outputs", {}).get("require", {})
        outputs = [
            _output(name, value, limits, digits, units)
            for name, value in list(result.outputs.items())[:MOST_ROWS]
        ]
        kind = "Value" if result.fun_error is None else "Mean"
        parts.append(table(["Output", kind, "Limit"], outputs, "wordy outputs"))
    return section("Best point", *parts)


def _variable(
    space: Space, index: int, name: str, value: float, digits: int, units: Mapping[str, str]
) -> list[object]:
    cells: list[object] = [short(with_unit(name, units), letters=60), repr(value)]
    if name in space.choices:
        return [*cells, "", "", "", f"one of {counted(len(space.choices[name]), 'choice')}"]
    lower, upper, kind = space.lower[index], space.upper[index], space.types[index]
    if lower < upper and not space.integer[index]:
        cells[1] = short(value, digits + int(math.log10(max(abs(value) / (upper - lower), 1))))
    low, here, high = (math.log(v) if space.log[index] else v for v in (lower, value, upper))
    share = (here - low) / (high - low) if high > low else 0.5
    at_bound = not 1e-6 < share < 1 - 1e-6
    kind += f", in steps of {space.steps[name]:g}" if name in space.steps else ""
    remark = "fixed" if lower == upper else f"{kind}, at a bound" if at_bound else kind
    gauge = tag("div", tag("i", style=f"left:{share:.1%}"), class_="gauge" + " bound" * at_bound)
    return [*cells, f"{lower:.6g}", gauge, f"{upper:.6g}", remark]


def with_unit(name: str, units: Mapping[str, str]) -> str:
    return f"{name} ({units[name]})" if name in units else name


def _output(
    name: str,
    value: float | str,
    limits: Mapping[str, list[float | None]],
    digits: int,
    units: Mapping[str, str],
) -> list[object]:
    lower, upper = limits.get(name, (None, None))
    sides = [f"{sign} {side:g}" for sign, side in (("≥", lower), ("≤", upper)) if side is not None]
    return [
        with_unit(name, units),
        short(value, digits, 300),
        f"= {lower:g}" if sides and lower == upper else " and ".join(sides),
    ]


def best_evaluations(sample: Sample, coordinates: Coordinates, *, noisy: bool) -> Markup:
    order = np.argsort(sample.scores, kind="stable")[:_BEST_ROWS]
    order = order[sample.scores[order] < np.inf]
    if not len(order):
        return Markup()
    best = sample.rows.take(order)
    outputs = dict(list(best.outputs.items())[:_MOST_COLUMNS])
    rows = []
    for at, row in enumerate(order.tolist()):
        number = f"{row - sample.earlier + 1:,}" if row >= sample.earlier else "prior"
        status = f"missed by {best.violation[at]:.3g}" if best.violation[at] else STATUSES[best.status[at]]
        cells = [*coordinates.cells(best.x[at]), *(short(column[at]) for column in outputs.values())]
        rows.append([number, short(best.value[at], 10), *cells, status, short(best.seconds[at], 3)])
    headings = ["Row", "Value", *coordinates.headings, *map(short, outputs), "Status", "Seconds"]
    return section(
        "Best evaluations",
        table(headings, rows),
        note(
            "The best come first, and rows are numbered as in the table of evaluations.",
            "These are single calls of a noisy objective, so they are luckier than the truth." * noisy,
            f"It has {len(best.outputs):,} outputs in all." * (len(best.outputs) > len(outputs)),
        ),
    )


def optima(result: Result, coordinates: Coordinates) -> Markup:
    if not result.optima:
        return section("Optima", note("No feasible point has been found."))
    rows = [[rank, short(o.fun, 10), *coordinates.cells(o.x)] for rank, o in enumerate(result.optima, 1)]
    remark = note("These are the best distinct points that the search ended at.")
    return section("Optima", table(["Rank", "Value", *coordinates.headings], rows), remark)
