"""One batch of points through the user's code, by the cheapest way that keeps the run's promises."""

import hashlib
import math
import time
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.dispatch import COSTLY, Dispatcher, Finished
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.evaluation.journal import Entry
from mrqpso.evaluation.measuring import Measured, Measurer
from mrqpso.evaluation.outage import CHECKS, Streak, may_have_outages, outage_error
from mrqpso.evaluation.point_call import Measurement, PointCall
from mrqpso.evaluation.repair import Repair
from mrqpso.evaluation.rules import ConstraintOptions, Resources, Rules
from mrqpso.problems.calls import Failure, call_many, unsquare
from mrqpso.problems.command import Program
from mrqpso.problems.functions import VectorizedSimulation
from mrqpso.problems.objective import Objective
from mrqpso.problems.problem import Problem
from mrqpso.problems.simulation import CallContext, Simulation
from mrqpso.problems.space import Space

Part = tuple[list[int], Measured]  # some rows of a batch, and what they gave
_GRACE = 10.0  # seconds for a simulation that keeps its own time limit to tidy up
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 600.0  # seconds before a retry; each pause is twice the one before


@dataclass(slots=True)
class CallBatch:
    x: Floats
    record: str  # names the record within its run
    offset: int  # the number of the first row among the record's points
    seed: int
    noise: np.random.Generator  # a noisy benchmark draws from it
    resources: Resources
    out_of_time: Any  # a function, or None without a deadline


class BatchCaller:
    """One serves a whole run in each process. `close` ends the workers that it may have started."""

    def __init__(self, objective: Objective, space: Space, rules: Rules, options: ConstraintOptions) -> None:
        self.rules, self.measurer = rules, Measurer(objective, rules, options)
        self._objective, self._space, self._tolerance = objective, space, options.tolerance
        self._skip_errors = rules.on_error == "skip"
        self.may_have_outages = may_have_outages(rules.on_error, rules.eval_timeout, objective.source["kind"])
        self._repair = None
        if options.repair and (equalities := [c for c in objective.constraints if c.has_equality]):
            self._repair = Repair(equalities, space, options.tolerance, skip_errors=self._skip_errors)
        # A campaign calls this before it looks for repeats, which moves on a grid would often make.
        has_grid = (space.levels[~space.unordered] > 0).any() and space.free.any()
        self.grid_repair = self._repair.on_grid if self._repair and has_grid else None
        function, self._function = objective.function, objective.with_args()
        self._problem = function if isinstance(function, Problem) else None
        self._is_built_in = type(self._problem).__module__.startswith("mrqpso.")  # it never raises or hangs
        # One bad point must not take its batch with it, so then a vectorised function gets single rows.
        fragile = (self._skip_errors or rules.eval_timeout or rules.retries) and not self._is_built_in
        self._whole_batches = objective.vectorized and not fragile
        numbered = dict(enumerate(objective.constraints))
        self._screens = {index: c for index, c in numbered.items() if c.is_linear or c.keep_feasible}
        together = {index: c for index, c in numbered.items() if index not in self._screens}
        self._call = PointCall(objective, together, options.tolerance)
        timeout = rules.eval_timeout
        if timeout and isinstance(function, Simulation) and function.keeps_time:
            timeout = timeout + _GRACE if together else None  # only a worker can end a constraint's call
        self._dispatcher = Dispatcher(self._call, timeout, skip_errors=self._skip_errors)

    def points(self, z: Floats) -> Floats:
        """Return the user's points for rows of search coordinates, which must lie within the box."""
        if self._space.is_plain and not self._repair:
            return z  # a pass over a large batch costs as much as a cheap function does
        return self.repaired(self._space.decode(z))

    def repaired(self, x: Floats) -> Floats:
        if self._repair:
            self._repair(x := x.copy())
        return x

    def call(self, batch: CallBatch, rows: list[int]) -> Generator[Part, None, None]:
        """Yield the given rows as they finish. Those that time does not reach are left out."""
        # Recalling a benchmark's value would skip its draws of noise.
        journal = None if self._problem and self._whole_batches else batch.resources.journal
        known: dict[int, Floats] = {}
        if journal:
            rows = yield from self._recall(batch, rows)
        if self._screens and rows:
            rows = yield from self._screen(batch, rows, known)
        if journal is not None and journal.timed_out and rows:
            (message, seconds), late, rows = journal.timed_out, rows[:1], rows[1:]
            outcomes = [Failure(message, timed_out=True)]
            measured = self.measurer.of_outcomes(batch.x[late], outcomes, [seconds], _take(known, late))
            journal.keep([batch.offset + late[0]], *measured[:2])
            yield late, measured
        if not rows:
            return
        with closing((self._at_once if self._whole_batches else self._singly)(batch, rows, known)) as parts:
            for done, measured in parts:
                if journal is not None and measured.evaluations.seconds.max() > COSTLY:
                    journal.keep([batch.offset + row for row in done], *measured[:2])
                yield done, measured

    def confirm(self, streak: Streak, resources: Resources) -> None:
        """Call the streak's good point again, and raise `OutageError` if it no longer gives a value."""
        assert streak["good"] is not None
        bare = Resources(resources.workers, after_crash=resources.after_crash)
        for number in range(CHECKS):
            batch = CallBatch(streak["good"][None], "check", number, 0, np.random.default_rng(0), bare, None)
            ((_, measured),) = self.call(batch, [0])
            if not measured.messages:
                return
        raise outage_error(streak, measured.messages[0])

    def close(self) -> None:
        self._dispatcher.close()

    def _recall(self, batch: CallBatch, rows: list[int]) -> Generator[Part, None, list[int]]:
        assert batch.resources.journal
        unknown, count = [], self._objective.source.get("least_squares", {}).get("count")
        for row in rows:
            entry = batch.resources.journal.recall(batch.offset + row, batch.x[row])
            if isinstance(entry, Entry) and count and entry.row.residuals.shape[1] not in (0, count):
                unknown.append(row)  # it was made before the run was given that count
            elif isinstance(entry, Entry):
                yield [row], Measured(entry.row, {} if entry.message is None else {0: entry.message})
            elif entry is not None:
                yield [row], self.measurer.of_outcomes(batch.x[[row]], [entry], [np.nan], {})
            else:
                unknown.append(row)
        return unknown

    def _screen(
        self, batch: CallBatch, rows: list[int], known: dict[int, Floats]
    ) -> Generator[Part, None, list[int]]:
        """Measure the constraints that come before the objective, and hold back the rows that they forbid."""
        failures: dict[int, Failure] = {}
        forbidden = np.zeros(len(batch.x), bool)
        for index, constraint in self._screens.items():
            known[index] = constraint.values(batch.x, failures if self._skip_errors else None)
            if constraint.keep_feasible:
                forbidden |= constraint.violation(known[index], self._tolerance) > 0
        if held := [row for row in rows if forbidden[row]]:
            failed = {position: failures[row] for position, row in enumerate(held) if row in failures}
            yield held, self.measurer.of_forbidden(batch.x[held], _take(known, held), failed)
        return [row for row in rows if not forbidden[row]]

    def _at_once(
        self, batch: CallBatch, rows: list[int], known: dict[int, Floats]
    ) -> Generator[Part, None, None]:
        x, began = batch.x if len(rows) == len(batch.x) else batch.x[rows], time.perf_counter()
        if isinstance(function := self._objective.function, VectorizedSimulation):
            parts = unsquare(x) if batch.offset == 0 else [x]
            outcomes = [Measurement(reading, {}) for part in parts for reading in function.call_many(part)]
            each = [(time.perf_counter() - began) / len(x)] * len(x)
            yield rows, self.measurer.of_outcomes(x, outcomes, each, _take(known, rows))
            return
        if problem := self._problem:
            values = (
                problem.evaluate(x, batch.noise)
                if self._is_built_in
                else call_many(lambda X: problem.evaluate(X, batch.noise), x)
            )
        elif batch.offset == 0:
            values = np.concatenate([call_many(self._function, part) for part in unsquare(x)])
        else:
            values = call_many(self._function, x)
        seconds = np.empty(len(x))
        seconds.fill((time.perf_counter() - began) / len(x))
        yield rows, self.measurer.of_values(Evaluations.of(x, values, seconds), _take(known, rows))

    def _singly(
        self, batch: CallBatch, rows: list[int], known: dict[int, Floats]
    ) -> Generator[Part, None, None]:
        resources = batch.resources
        contexts = list(self._contexts(batch, known)) if self._call.needs_context else [None] * len(batch.x)
        isolate = self._skip_errors and (resources.after_crash or self._can_be_isolated)
        stop, pause = batch.out_of_time, _FIRST_PAUSE
        for retries_left in reversed(range(self.rules.retries + 1)):
            failed = list[int]()
            with closing(
                self._dispatcher.run(batch.x, rows, contexts, resources.workers, isolate, stop)
            ) as calls:
                for finished in calls:
                    done, outcomes, seconds = (
                        _set_failures_aside(finished, failed) if retries_left else finished
                    )
                    if done:
                        x = batch.x if len(done) == len(batch.x) else batch.x[done]
                        yield done, self.measurer.of_outcomes(x, outcomes, seconds, _take(known, done))
            if not (rows := sorted(failed)):
                return
            time.sleep(max(min(pause, (resources.deadline or math.inf) - time.time()), 0))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _contexts(self, batch: CallBatch, known: dict[int, Floats]) -> Iterator[CallContext | None]:
        missed = sum(
            (self._screens[i].violation(g, self._tolerance) for i, g in known.items()), np.zeros(len(batch.x))
        )
        for row, violation in enumerate(missed.tolist()):
            name = f"{batch.record}-{batch.offset + row}"
            digest = hashlib.sha256(f"{batch.seed} {name}".encode()).digest()
            yield CallContext(
                id=name,
                seed=int.from_bytes(digest[:8]) % (2**31 - 1) + 1,
                run_dir=batch.resources.run_dir,
                maximize=self.rules.maximize,
                violation=violation,
                tolerance=self._tolerance,
                timeout=self.rules.eval_timeout,
            )

    @cached_property
    def _can_be_isolated(self) -> bool:
        """Whether Python code might crash this process, and could run in another without a difference."""
        from mrqpso.evaluation.side_effects import has_no_state

        objective = self._objective
        theirs = [function for function in objective.callables if not isinstance(function, Program)]
        arguments = (objective.args, *(constraint.args for constraint in objective.constraints))
        return bool(theirs) and has_no_state((*theirs, *arguments))


def _set_failures_aside(finished: Finished, failed: list[int]) -> Finished:
    """Return the calls that gave a value, and add the rows of the others to `failed`."""
    rest = Finished([], [], [])
    for row, outcome, seconds in zip(*finished, strict=True):
        value = outcome.reading.value if isinstance(outcome, Measurement) else outcome
        if isinstance(value, Failure) or math.isnan(value):
            failed.append(row)
        else:
            rest.rows.append(row)
            rest.outcomes.append(outcome)
            rest.seconds.append(seconds)
    return rest


def _take(known: dict[int, Floats], rows: list[int]) -> dict[int, Floats]:
    return {index: g[rows] for index, g in known.items()} if known else known
