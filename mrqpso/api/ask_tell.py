"""`AskTell`: the default method for evaluations that happen elsewhere."""

import os
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mrqpso.api.minimize import budget_or
from mrqpso.api.prepare import Prepared, prepare
from mrqpso.api.told_rows import read_sheet, sheet_rows, sheet_text, told_rows
from mrqpso.arrays import Floats
from mrqpso.errors import InputError, located
from mrqpso.limits import MAX_TOLD_SLOTS
from mrqpso.mapreduce.runner import Launch
from mrqpso.methods.request import Request, stored_settings
from mrqpso.options import flag, whole_number
from mrqpso.problems.objective import rebuilt_constraints
from mrqpso.problems.space import make_space
from mrqpso.problems.told import KIND, ToldObjective
from mrqpso.problems.variables import Bounds
from mrqpso.runs.continuation import check_same_settings
from mrqpso.runs.lock import locked
from mrqpso.runs.result import Result
from mrqpso.runs.run_directory import RunDirectory
from mrqpso.runs.told.run import LOCK_PATIENCE, ToldRun

FilePath = str | os.PathLike[str]
Columns = Mapping[str, Any] | None
_EVALS_PER_AXIS, _FEWEST_ROUNDS = 50, 20  # of the default budget


class AskTell:
    """A run of the default method in which you make the calls. It finds what `minimize` would, to the bit.

    The arguments are those of `minimize`, and `require` and `objectives` are those of `pareto`. With the
    `run_dir` of an earlier run it carries on, and an argument that is left out keeps its value.
    docs/ask-tell.md has more.

    >>> search = AskTell([(-5, 5), (-5, 5)], slots=8, max_evals=80, seed=0)
    >>> while not search.done:
    ...     X = search.ask()
    ...     _ = search.tell(X, ((X - 1) ** 2).sum(axis=1))
    >>> round(search.result.fun, 6)
    0.0
    """

    def __init__(
        self,
        bounds: Bounds | None = None,
        *,
        slots: int | None = None,
        max_evals: int | float | None = None,
        seed: int | None = None,
        run_dir: FilePath | None = None,
        x0: Any = None,
        integrality: Any = None,
        constraints: Any = None,
        require: Mapping[str, tuple[float | None, float | None]] | None = None,
        maximize: bool | None = None,
        target: float | None = None,
        noisy: bool | None = None,
        named: bool = False,
        prior: Any = None,
        options: Mapping[str, Any] | None = None,
        asynchronous: bool | None = None,
        objectives: int | Sequence[str] | Mapping[str, str] | None = None,
    ) -> None:
        self._named = flag("named", named)
        given = {"slots": slots, "max_evals": max_evals, "seed": seed, "x0": x0, "options": options}
        given |= {"constraints": constraints, "maximize": maximize, "target": target, "noisy": noisy}
        given |= {"named": named, "prior": prior, "require": require, "objectives": objectives}
        given["asynchronous"] = asynchronous
        given["space"] = None if bounds is None else make_space(bounds, integrality)
        given = {name: value for name, value in given.items() if value is not None}
        directory = None if run_dir is None else RunDirectory(run_dir)
        self._run = ToldRun(*_opened(directory, given), directory)
        weakref.finalize(self, self._run.close)
        with self._run.step():
            self._run.set_budget(budget_or(max_evals, self._run.spec))

    @property
    def done(self) -> bool:
        """Whether the run is over, so that `ask` has no more points."""
        with self._run.step():
            return self._run.is_done

    @property
    def result(self) -> Result | None:
        """The best so far, or None before the first value."""
        with self._run.step():
            return self._run.history.result()

    @property
    def ids(self) -> list[int]:
        """The ids of the points that wait for a value, in the order in which `ask` gave them."""
        with self._run.step():
            return list(self._run.waiting)

    @property
    def max_evals(self) -> int:
        """The budget. It may be set, and a new one holds from the end of the round in progress."""
        return self._run.spec.max_evals

    @max_evals.setter
    def max_evals(self, budget: int | float) -> None:
        with self._run.step():
            self._run.set_budget(budget_or(budget, self._run.spec))

    def ask(self, n: int | None = None) -> Any:
        """Return the points that wait for a value, at most `slots`, as rows or, with `named`, as dicts.

        Asking again gives the same points, less those that were told. An asynchronous run first fills its
        free slots or, given `n`, returns just so many new points, whatever is pending.
        """
        space = self._run.spec.space
        with self._run.step():
            x = np.array(list(self._asked(n).values())).reshape(-1, len(space.names))
        return [space.named(row) for row in x] if self._named else x

    def tell(
        self, points: Any, values: Any, outputs: Columns = None, *, ids: Any = None, as_run: bool = False
    ) -> int:
        """Record a value for each point, with NaN or None for a failure, and return how many were new.

        `outputs` holds a column for each further result. Beside `ids`, `points` may be None or, with
        `as_run`, the settings that were run in place of those asked. A point that was never asked for, or
        that has another value already, raises `InputError`, and nothing is recorded.
        """
        with self._run.step():
            rows = told_rows(self._run.spec, points, values, outputs, ids, self._run.history.log.x)
            return self._run.tell(rows, as_run=flag("as_run", as_run))

    def add(self, points: Any, values: Any, outputs: Columns = None) -> int:
        """Record results that were never asked for, as `tell` does. They count against the budget."""
        with self._run.step():
            return self._run.tell(told_rows(self._run.spec, points, values, outputs, None), adding=True)

    def ask_csv(self, n: int | None = None) -> str:
        """Return the points of `ask` as CSV text, with their ids and empty columns to fill in."""
        with self._run.step():
            return sheet_text(self._run.spec, self._asked(n))

    def tell_csv(
        self, path: FilePath, encoding: str | None = None, *, add: bool = False, as_run: bool = False
    ) -> int:
        """Tell the rows of a CSV or .xlsx file that have a value, and return how many were new."""
        table = read_sheet(self._run.spec, path, encoding)
        with self._run.step(), located(str(path)):
            return self._run.tell(sheet_rows(self._run.spec, table), as_run=as_run, adding=add)

    def _asked(self, n: Any) -> dict[int, Floats]:
        if n is None:
            return self._run.ask()
        if not self._run.spec.asynchronous:
            raise InputError(
                "a run in rounds gives the points of its round, so it takes no number of points; "
                "start it with asynchronous=True or --asynchronous"
            )
        return self._run.ask_for(whole_number("the number of points", n, 0, MAX_TOLD_SLOTS))


def _opened(directory: RunDirectory | None, given: dict[str, Any]) -> Prepared:
    """Return a new run, or the one that the directory holds. `given` has `AskTell`'s arguments."""
    if "space" not in given:
        if directory is None:
            raise InputError("AskTell needs bounds, or the run_dir of an earlier run")
        directory.read_spec()  # so that no directory is made for a mistyped name
    if directory is None:
        return prepare(_request(given), Launch())
    fresh = prepare(_request(given), Launch()) if directory.is_empty else None
    with locked(directory.path, LOCK_PATIENCE):
        if fresh and directory.is_empty:
            directory.write_spec(fresh.spec, Launch(), fresh.prior)
            return fresh
        stored, _ = directory.read_spec()
        source = stored.objective
        if source["kind"] != KIND:
            raise InputError(
                f"{directory.path} holds a run that calls its own objective; carry it on with resume"
            )
        outputs = {"require": source["outputs"]["require"], "objectives": source.get("objectives")}
        settings = stored_settings(stored) | outputs | given
        settings["max_evals"] = stored.max_evals  # which defaults follow
        if "constraints" not in given:
            if not all(constraint["file"] for constraint in source["constraints"]):
                raise InputError(
                    f"the run in {directory.path} has constraints that were passed in from Python, and a run "
                    "directory holds no code. Give AskTell the same constraints again"
                )
            settings["constraints"] = rebuilt_constraints(source)
        asked, objective, _ = prepare(_request(settings), Launch(), stored)
        check_same_settings(
            directory, stored, asked if "prior" in given else replace(asked, prior=stored.prior)
        )
        return Prepared(stored, objective, directory.read_prior(stored))


def _request(given: dict[str, Any]) -> Request:
    """Fill in the defaults in which an ask-and-tell run differs from `minimize`."""
    space, slots = given["space"], whole_number("slots", given.get("slots", 1), 1, MAX_TOLD_SLOTS)
    if not space.free.any():
        raise InputError("every variable is fixed, so there is nothing to ask; give each as (lower, upper)")
    budget = max(_EVALS_PER_AXIS * space.dim, _FEWEST_ROUNDS * slots)
    settings: dict[str, Any] = {"slots": slots, "max_evals": budget, "table": True} | given
    return Request(ToldObjective(settings.pop("require", None), settings.pop("objectives", None)), **settings)
