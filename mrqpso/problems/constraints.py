"""Constraints in one form, lower ≤ g(x) ≤ upper."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import InputError, ReturnValueError
from mrqpso.problems.calls import Failure, as_arguments, show_point, show_value, unsquare
from mrqpso.problems.given import as_numbers, bare, by_row


@dataclass(frozen=True)
class Constraint:
    function: Callable[..., Any]
    lower: Floats
    upper: Floats
    args: tuple[Any, ...] = ()
    vectorized: bool = False
    keep_feasible: bool = False  # the objective is never called where this constraint is missed
    is_linear: bool = False

    @property
    def has_equality(self) -> bool:
        return bool(np.any(self.lower == self.upper))

    def call(self, rows: Floats) -> Floats | Failure:
        """Return the values as (rows, components). Unless it is vectorised, there is one row."""
        try:
            value = self.function((rows if self.vectorized else rows[0]).copy(), *self.args)
        except (Exception, SystemExit) as error:
            return Failure.of(error, culprit="a constraint")
        numbers = as_numbers(by_row(value) if self.vectorized else value, truths=False)
        count = 0 if numbers is None else len(np.atleast_1d(numbers))
        if numbers is None or not numbers.size or (self.vectorized and count != len(rows)):
            raise ReturnValueError(
                f"a constraint must return numbers for each point (g(x) <= 0 is feasible), but given "
                f"{len(rows)} point(s) from x = {show_point(rows[0])} it returned {show_value(value)}",
                rows[0].tolist(),
            )
        g = numbers.reshape(len(rows), -1)
        self._check_widths({g.shape[1]})
        return g

    def values(self, x: Floats, failures: dict[int, Failure] | None) -> Floats:
        """Return the values at all rows. An error is raised or, given `failures`, is noted there by row."""
        parts = []
        for row, rows in enumerate(unsquare(x) if self.vectorized and failures is None else x[:, None]):
            if isinstance(part := self.call(rows), Failure):
                if failures is None:
                    raise part.error(rows[0])
                failures.setdefault(row, part)
            parts.append(None if isinstance(part, Failure) else part)
        return self.joined(parts)

    def joined(self, parts: Sequence[Floats | None]) -> Floats:
        """Return the parts as one matrix, with a row of NaN for each that is missing."""
        widths = {part.shape[1] for part in parts if part is not None}
        self._check_widths(widths)
        missing = np.full((1, max(widths, default=self.lower.size)), np.nan)
        return np.vstack([missing if part is None else part for part in parts])

    def _check_widths(self, widths: set[int]) -> None:
        if len(widths | ({self.lower.size} - {1})) > 1:
            raise ReturnValueError(
                f"a constraint with {self.lower.size} limit(s) returned {sorted(widths)} values a point"
            )

    def violation(self, g: Floats, tolerance: float) -> Floats:
        """Return the sum by which each row misses the limits. NaN counts as an infinite miss."""
        miss = np.where(g < self.lower, self.lower - g, 0.0)
        miss = np.where(g > self.upper, g - self.upper, miss)
        miss[(miss <= tolerance) & (self.lower == self.upper)] = 0.0
        return np.where(np.isnan(g), np.inf, miss).sum(axis=1)

    def excess(self, g: Floats, tolerance: float, *, repaired: bool) -> Floats:
        """Return how far each finite limit is exceeded, which is negative where it is kept.

        Points that are `repaired` already lie on the equalities, so these show only a repair that failed.
        """
        equal, columns = self.lower == self.upper, []
        for limit, sign in ((self.lower, -1), (self.upper, 1)):
            excess = sign * (g - limit) - tolerance * equal
            excess = np.where(equal & repaired, np.maximum(excess, 0), excess)
            columns.append(excess[:, np.broadcast_to(np.isfinite(limit), excess.shape[1])])
        return np.hstack(columns)


def make_constraints(given: Any, variables: int, *, vectorized: bool) -> tuple[Constraint, ...]:
    """From callables meaning g(x) ≤ 0, scipy's constraint objects, and scipy's dictionaries."""
    if given is None:
        return ()
    listed = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    return tuple(_constraint(entry, variables, vectorized) for entry in listed)


def _constraint(entry: Any, variables: int, vectorized: bool) -> Constraint:
    zero, unlimited = np.zeros(1), np.full(1, np.inf)
    if isinstance(entry, Constraint):
        return entry
    if isinstance(entry, Mapping) and callable(entry.get("fun")):
        upper = {"eq": zero, "ineq": unlimited}.get(str(entry.get("type")).lower())
        if upper is not None:
            return Constraint(entry["fun"], zero, upper, as_arguments(entry.get("args", ())))
    if hasattr(entry, "lb") and hasattr(entry, "ub"):
        try:
            lower, upper = np.broadcast_arrays(
                *(np.array(bare(s), float, ndmin=1) for s in (entry.lb, entry.ub))
            )
        except ValueError:
            raise InputError("a constraint's lower and upper limits differ in length") from None
        if not np.all(lower <= upper):
            raise InputError(f"a constraint's lower limit {lower} is not below its upper limit {upper}")
        keep = bool(np.any(getattr(entry, "keep_feasible", False) & (lower != upper)))
        if hasattr(entry, "fun"):
            return Constraint(entry.fun, lower, upper, keep_feasible=keep)
        matrix = getattr(entry, "A", None)
        matrix = np.eye(variables) if matrix is None else getattr(matrix, "toarray", lambda: matrix)()
        matrix = np.array(matrix, dtype=float, ndmin=2)
        if matrix.shape[1] != variables:
            raise InputError(f"a linear constraint has {matrix.shape[1]} columns for {variables} variables")
        product = partial(np.einsum, "ij,nj->ni", matrix)
        return Constraint(product, lower, upper, vectorized=True, keep_feasible=keep, is_linear=True)
    if callable(entry):
        return Constraint(entry, -unlimited, zero, vectorized=vectorized)
    raise InputError(
        "a constraint is a function g with g(x) <= 0, a NonlinearConstraint, a LinearConstraint, "
        f"or {{'type': 'eq' or 'ineq', 'fun': …}}; not {entry!r:.80}"
    )
