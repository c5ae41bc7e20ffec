"""The user's variables, and the plain box of free coordinates that optimizers search in their place."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.errors import InputError, warn_caller
from mrqpso.problems.cells import ChoiceIndices, RowErrors, read_column
from mrqpso.problems.digits import Digits, finest
from mrqpso.problems.given import as_numbers, in_order
from mrqpso.problems.steps import SAME_VALUE, Steps
from mrqpso.problems.variables import LOG_TYPES, WHOLE_TYPES, Bounds, Value, make_variables

_MOST_WRITTEN = 20_000  # points of the rounded variables; with more, they count as continuous


@dataclass(frozen=True)
class Space:
    """The variables, and a point's three forms.

    `x` is a point as the user sees it, with a choice as its index. `z` is a point of `box`, which has no
    axis for a fixed variable, takes logarithms and counts steps. `u` is `z` scaled to the unit cube.
    """

    names: list[str]
    lower: list[float]
    upper: list[float]
    types: list[str]
    steps: dict[str, float] = field(default_factory=dict)
    choices: dict[str, list[Value]] = field(default_factory=dict)
    formats: dict[str, str] = field(default_factory=dict)  # of the reals that a template rounds

    @cached_property
    def bounds(self) -> Floats:
        """(2, variables)"""
        return np.array([self.lower, self.upper], dtype=float)

    @cached_property
    def free(self) -> Mask:
        return np.less(*self.bounds)

    @cached_property
    def integer(self) -> Mask:
        """Which variables are discrete: integers, choices, and those with a step."""
        return self._spacing > 0

    @cached_property
    def log(self) -> Mask:
        return np.array([kind in LOG_TYPES for kind in self.types])

    @cached_property
    def is_plain(self) -> bool:
        """Whether `x` and `z` are the same thing."""
        return bool(self.free.all()) and set(self.types) == {"real"} and not (self.steps or self.formats)

    @cached_property
    def box(self) -> Floats:
        """(2, dim). Half a step beyond a discrete variable's bounds gives its end values their full room."""
        if not self.free.any():
            return np.array([[0.0], [1.0]])  # an idle axis, so that nothing downstream meets dim = 0
        ends = self.bounds + np.outer([-0.5, 0.5], self._spacing)
        ends[0] = np.where(self.log, np.maximum(ends[0], self.bounds[0] / 2), ends[0])
        z = self.encode(ends)
        lower, upper = np.where(self._even, np.rint(2 * z) / 2, z)  # counting steps leaves a rounding error
        return np.array([lower, np.maximum(upper, np.nextafter(lower, np.inf))])  # logarithms can coincide

    @property
    def dim(self) -> int:
        return self.box.shape[1]

    @cached_property
    def levels(self) -> Ints:
        """How many values each axis of the box has, or 0 if it is continuous."""
        gaps = np.ptp(self.bounds, axis=0) / np.where(self.integer, self._spacing, np.inf)
        counts = (np.rint(gaps).astype(np.int64) + 1) * self.integer
        return counts[self.free] if self.free.any() else np.ones(1, np.int64)

    @cached_property
    def unordered(self) -> Mask:
        """Which axes of the box are choices."""
        return (np.array(self.types) == "choice")[self.free] if self.free.any() else np.zeros(1, bool)

    @cached_property
    def size(self) -> int | None:
        """The number of points, or None if an axis is continuous."""
        counts = self.levels.tolist()
        if self.formats and counts.count(0) == len(self.formats):
            written = 1
            for digits in self._digits.values():
                written *= written and len(digits.values(_MOST_WRITTEN // written) or ())
            counts = [*filter(None, counts), written]
        return math.prod(counts) or None

    def every_point(self) -> Iterator[Floats]:
        """Yield each `x` of a space that has a size."""
        axes = [
            lower
            + self._spacing[column]
            * np.arange(round((upper - lower) / (self._spacing[column] or math.inf)) + 1)
            for column, (lower, upper) in enumerate(self.bounds.T)
        ]
        for column, digits in self._digits.items():
            axes[column] = np.array(digits.values(_MOST_WRITTEN))
        return (self.decode(self.encode(np.array([point])))[0] + 0.0 for point in product(*axes))

    def coarse_formats(self, written: Mapping[str, Collection[str]]) -> dict[str, str]:
        """Return `formats`, given all those in which a program gets each variable."""
        formats = {}
        for at, (name, lower, upper) in enumerate(zip(self.names, self.lower, self.upper, strict=True)):
            if name in self.choices or not (digits := finest(written.get(name, ()), lower, upper)):
                continue
            step = float(self._spacing[at])
            if lower < upper and not step and digits.lower < digits.upper:
                formats[name] = digits.form
            elif (lower < upper and not step) or any(
                abs(digits.rounded(value) - value) > SAME_VALUE * (step or abs(value))
                for value in (lower, upper, min(lower + step, upper), max(upper - step, lower))
            ):
                warn_caller(
                    f"the format {digits.form} cannot hold the values of {name!r}; give it more digits"
                )
        return formats

    def encode(self, x: Floats) -> Floats:
        z = np.array(x, dtype=float, order="C")
        if self._keeps_values:
            return z
        if not self.free.any():
            return np.zeros((*x.shape[:-1], 1))
        z[..., self.log] = np.log(z[..., self.log])
        for column in self._stepped:
            if not self.log[column]:
                z[..., column] = self._count_steps(z[..., column], column)
        return np.ascontiguousarray(z[..., self.free])

    def decode(self, z: Floats) -> Floats:
        """Fresh rows of `x`, within bounds whatever `z` holds."""
        lower, upper = self.bounds
        if self.is_plain:
            x = np.fmax(z, lower)
        elif self._keeps_values:
            x = np.fmax(np.where(self._whole, np.rint(z) + 0.0, z), lower)
        else:
            x = np.tile(lower, (len(z), 1))
            if self.free.any():
                x[:, self.free] = z
            scaled = self.log & self.free
            x[:, scaled] = np.exp(x[:, scaled])
            for column, steps in self._stepped.items():
                k = self._count_steps(x[:, column], column) if self.log[column] else x[:, column]
                last = self._count_steps(upper[column], column)
                x[:, column] = steps.values(np.rint(np.fmin(np.fmax(k, 0), last)))
            x[:, self._whole] = np.rint(x[:, self._whole]) + 0.0  # adding zero turns -0.0 into 0.0
            np.fmax(x, lower, out=x)
        return self._as_written(np.fmin(x, upper, out=x))

    def to_unit(self, x: Floats) -> Floats:
        """Return rows of `u`. Value k of an evenly spaced variable's n values is at (k + ½)/n."""
        lower, upper = self.box
        z = self.encode(x)
        return (np.where(self._even, np.rint(z), z) - lower) / (upper - lower)

    def from_unit(self, u: Floats) -> Floats:
        """Return rows of `x`, within bounds whatever `u` holds."""
        lower, upper = self.box
        u = np.fmin(np.fmax(u, 0), 1)
        offset = u * (upper - lower)
        offset = np.where(self._even, np.floor(offset) + 0.5, offset)
        return self.decode(np.where(u == 1, upper, lower + offset))

    def contains(self, x: Floats) -> Mask:
        """Return which rows lie within bounds and give each discrete variable one of its values."""
        inside = (self.bounds[0] <= x) & (x <= self.bounds[1])
        return (inside & (self._rounded(x) == x)).all(axis=1)

    def named(self, x: Sequence[float] | Floats) -> dict[str, Any]:
        """Return a point by name, with integers as `int` and choices as themselves."""
        point: dict[str, Any] = {
            name: int(value) if whole else float(value)
            for name, whole, value in zip(self.names, self._whole.tolist(), x, strict=True)
        }
        return point | {name: values[point[name]] for name, values in self.choices.items()}

    def columns(self, x: Floats) -> dict[str, NDArray[Any]]:
        """Return rows of `x` as a column for each variable, with integers and choices as in `named`."""
        table = {
            name: column.astype(np.int64 if whole else float)
            for name, whole, column in zip(self.names, self._whole, x.T, strict=True)
        }
        for name, values in self.choices.items():
            alike = set(map(type, values)) in ({int}, {float}, {bool})
            table[name] = np.array(values, dtype=None if alike else object)[table[name]]
        return table

    def rows(self, columns: Mapping[str, Any], errors: RowErrors | None = None) -> Floats:
        """Return rows of `x` from a table whose cells may be text. They may lie outside the space.

        With `errors`, a cell that cannot be read gives NaN, and its error is put there under its row.
        """
        if missing := [name for name in self.names if name not in columns]:
            raise InputError(f"there is no column for variable {missing[0]!r} among {list(columns)!r:.200}")
        parsed = [read_column(name, columns[name], self._indices.get(name), errors) for name in self.names]
        first, size = self.names[0], len(parsed[0])
        for name, column in zip(self.names, parsed, strict=True):
            if len(column) != size:
                raise InputError(f"column {name!r} has {len(column)} rows, but {first!r} has {size}")
        x = np.column_stack(parsed)
        rounded = self._rounded(x)
        return np.where(np.abs(rounded - x) <= SAME_VALUE * self._spacing, rounded, x)

    def checked_point(self, label: str, point: Any) -> list[float]:
        """Return `x` for a point within bounds, given by name or as a sequence.

        By name, a choice is given as itself. In a sequence a number is the choice's index, as it is in `x`.
        """
        if by_name := in_order(label, point, self.names):
            point = by_name
        if self.choices and isinstance(point, list | tuple) and len(point) == len(self.names):
            point = list(point)
            for at, name in enumerate(self.names):
                if name in self.choices and (by_name or isinstance(point[at], str | bool | None)):
                    point[at] = self._indices[name].of(point[at], label)
        if (x := as_numbers(point, text=True)) is None:
            raise InputError(f"{label} must hold numbers, not {point!r:.80}")
        x = x.reshape(-1) if by_name else np.atleast_1d(x)
        if x.shape != (len(self.names),):
            raise InputError(f"{label} has shape {x.shape}, but there are {len(self.names)} variables")
        for name, value, lower, upper in zip(self.names, x.tolist(), self.lower, self.upper, strict=True):
            if name in self.choices and not (lower <= value <= upper and value.is_integer()):
                raise InputError(
                    f"{label} gives {value:g} for the choice {name!r}; in a sequence that must be an index "
                    f"from 0 to {upper:g}, so give the point by name to use the choice itself"
                )
            if not lower <= value <= upper:
                raise InputError(f"{label} puts variable {name!r} at {value}, outside [{lower}, {upper}]")
        return list(self._as_written(self._rounded(x[None]))[0].tolist())

    @cached_property
    def _digits(self) -> dict[int, Digits]:
        return {
            column: Digits(self.formats[name], self.lower[column], self.upper[column])
            for column, name in enumerate(self.names)
            if name in self.formats
        }

    def _as_written(self, x: Floats) -> Floats:
        for column, digits in self._digits.items():
            x[:, column] = list(map(digits.rounded, x[:, column].tolist()))
        return x

    @cached_property
    def _keeps_values(self) -> bool:
        """Whether `z` is `x` but for rounding, which saves time in every batch of a proposer."""
        return bool(self.free.all() and not self.log.any() and not self.steps)

    @cached_property
    def _whole(self) -> Mask:
        return np.array([kind in (*WHOLE_TYPES, "choice") for kind in self.types])

    @cached_property
    def _spacing(self) -> Floats:
        """The distance in `x` between a variable's values, or 0 if it is continuous."""
        steps = np.array([self.steps.get(name, 0.0) for name in self.names])
        return np.where(steps > 0, steps, self._whole)

    @cached_property
    def _stepped(self) -> dict[int, Steps]:
        return {
            column: Steps(self.lower[column], self.steps[name])
            for column, name in enumerate(self.names)
            if name in self.steps and self.free[column]
        }

    @cached_property
    def _even(self) -> Mask:
        """Which axes of the box have a value at each whole number."""
        return (self.integer & ~self.log)[self.free] if self.free.any() else np.zeros(1, bool)

    def _count_steps(self, values: Floats, column: int) -> Floats:
        return (values - self.lower[column]) / self._spacing[column]

    def _rounded(self, x: Floats) -> Floats:
        """Move each discrete variable to its nearest value within bounds."""
        inside = np.fmin(np.fmax(x, self.bounds[0]), self.bounds[1])
        for column, steps in self._stepped.items():
            inside[:, column] = steps.values(np.rint(self._count_steps(inside[:, column], column)))
        inside = np.fmin(np.where(self._whole, np.rint(inside), inside), self.bounds[1])
        return np.where(self.integer, inside, x)

    @cached_property
    def _indices(self) -> dict[str, ChoiceIndices]:
        return {name: ChoiceIndices(name, values) for name, values in self.choices.items()}


def make_space(bounds: Bounds | None, integrality: Any = None) -> Space:
    """From pairs, a (D, 2) array, scipy's `Bounds`, `Variable`s and `Choice`s, or a dictionary by name."""
    variables = make_variables(bounds, integrality)
    names, lower, upper, types = map(list, zip(*variables, strict=True))
    steps = {v.name: v.step for v in variables if v.step is not None}
    return Space(names, lower, upper, types, steps, {v.name: list(v.choices) for v in variables if v.choices})
