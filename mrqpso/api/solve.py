"""`solve`: the distinct roots of a system of equations within a box."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrqpso.api.minimize import minimize
from mrqpso.arrays import Floats
from mrqpso.benchmarks import Problem
from mrqpso.errors import InputError, ReturnValueError
from mrqpso.limits import MAX_EVALS
from mrqpso.mapreduce.runner import RunnerChoice
from mrqpso.optimizers.local.least_squares import least_squares
from mrqpso.optimizers.search import generator
from mrqpso.options import real_number, whole_number
from mrqpso.problems.calls import Failure, as_numbers, show_point, show_value
from mrqpso.problems.space import Space, Variable, make_space

_NEAR = 0.01  # share of the box
_PATIENCE, _PATIENCE_PER_ROOT = 30, 10  # fruitless starts in a row, after which no more roots are sought


def solve(
    equations: Any,
    bounds: Any = None,
    *,
    args: Any = (),
    vectorized: bool = False,
    tol: float = 1e-8,
    max_roots: int = 100,
    max_evals: int | float | None = None,
    seed: int | None = None,
    runner: RunnerChoice = None,
    workers: int = 1,
) -> Floats:
    """The distinct points where the residuals `equations(x, *args)` sum to under `tol` in absolute value.

    They are the rows of the result, in sorted order; it has no rows if none was found. A quarter of the
    budget goes to `minimize`, and the rest to least squares from its optima and from random points.

    >>> solve(lambda x: [x[0] ** 2 - 4], [(-5, 5)], seed=0).round(6).tolist()
    [[-2.0], [2.0]]
    """
    if isinstance(equations, Problem):
        if not hasattr(equations, "residuals"):
            raise InputError(f"{equations.name} is not a system of equations; those are named nes:…")
        equations, vectorized, bounds = (
            equations.residuals,
            True,
            equations.bounds if bounds is None else bounds,
        )
    if not callable(equations):
        raise InputError(f"equations must be a function that returns the residuals, not {equations!r:.80}")
    space, tol = make_space(bounds), real_number("tol", tol, 1e-300)
    max_roots = whole_number("max_roots", max_roots, 1)
    budget = 10_000 * space.dim if max_evals is None else whole_number("max_evals", max_evals, 1, MAX_EVALS)
    system = _System(equations, tuple(args) if isinstance(args, tuple | list) else (args,), vectorized)
    found = minimize(
        system.squares,
        list(map(Variable, space.names, space.lower, space.upper, space.types)),
        max_evals=(budget + 3) // 4,
        seed=seed,
        vectorized=vectorized,
        runner=runner,
        workers=workers,
    )
    hunt, rng = _Hunt(system, space, tol, budget - found.nfev), generator(found.seed)
    with contextlib.suppress(_BudgetSpentError):
        for optimum in found.optima:
            hunt.descend(space.encode(optimum.x))
        while hunt.is_hopeful and len(hunt.roots) < max_roots:
            hunt.descend(rng.uniform(space.box[0], space.box[1]))
    roots = space.decode(np.array(hunt.roots[:max_roots]).reshape(-1, space.dim))
    return roots[np.lexsort(np.round(roots, 7).T[::-1])]


@dataclass(frozen=True)
class _System:
    equations: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool

    def residuals(self, x: Floats) -> Floats:
        """For one point or, if vectorised, for rows of them: the last axis runs over the equations."""
        value = self.equations(x, *self.args)
        numbers = as_numbers(value)
        if numbers is None or not numbers.size or numbers.shape[: x.ndim - 1] != x.shape[:-1]:
            raise ReturnValueError(
                f"equations must return the residuals of each point, but at x = "
                f"{show_point(np.atleast_2d(x)[0])} they returned {show_value(value)}"
            )
        return numbers.reshape(*x.shape[:-1], -1)

    def squares(self, x: Floats) -> Floats:
        residuals = self.residuals(x)
        with np.errstate(all="ignore"):
            return np.square(residuals).sum(axis=-1)


class _BudgetSpentError(Exception):
    pass


class _Hunt:
    """Local descents, and the roots that they have reached, in search coordinates."""

    def __init__(self, system: _System, space: Space, tol: float, budget: int) -> None:
        self._system, self._space, self._tol, self._left = system, space, tol, budget
        self.roots: list[Floats] = []
        self._fruitless = 0

    @property
    def is_hopeful(self) -> bool:
        return self._fruitless < _PATIENCE + _PATIENCE_PER_ROOT * len(self.roots)

    def descend(self, z: Floats) -> None:
        box = self._space.box
        z, residual = least_squares(self._residuals, np.clip(z, *box), box, self._tol / 1000)
        self._fruitless += 1
        if residual < self._tol and not any(self._is_same(z, root) for root in self.roots):
            self.roots.append(z)
            self._fruitless = 0

    def _is_same(self, z: Floats, root: Floats) -> bool:
        """Two near points are one root if the equations also hold between them, as at a multiple root."""
        gap = np.abs(np.diff(self._space.encode(self._space.decode(np.array([z, root]))), axis=0))
        distance = (gap / np.ptp(self._space.box, axis=0)).max()
        if distance > _NEAR or not distance:
            return not distance
        between = np.abs(self._residuals((z + 0.382 * (root - z))[None])).sum()
        return bool(between < 100 * self._tol and not gap[0, self._space.integer[self._space.free]].any())

    def _residuals(self, z: Floats) -> Floats:
        if len(z) > self._left:
            raise _BudgetSpentError
        self._left -= len(z)
        x = self._space.decode(z)
        rows = self._call(x) if self._system.vectorized else np.array([self._call(point) for point in x])
        return np.clip(np.nan_to_num(rows, nan=1e50), -1e50, 1e50)

    def _call(self, x: Floats) -> Floats:
        try:
            return self._system.residuals(x.copy())
        except ReturnValueError:
            raise
        except Exception as error:
            raise Failure.of(error).error(np.atleast_2d(x)[0], "the equations") from error
