"""The one place that every evaluation passes: it decodes, calls, counts, and turns failures into "worst"."""

import time
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.dispatch import Caller
from mrqpso.evaluation.journal import Journal
from mrqpso.options import option
from mrqpso.problems.calls import Failure
from mrqpso.problems.constraints import Feasibility, feasibility_scores
from mrqpso.problems.objective import Objective
from mrqpso.problems.problem import Problem
from mrqpso.problems.space import Space

FAILURES_KEPT = 10
_SECONDS_BETWEEN_NEWS = 0.1


@dataclass(frozen=True, kw_only=True)
class ConstraintOptions:
    tolerance: float = option(1e-6, "how far from exact an equality constraint may be", low=0)
    repair: bool = option(True, "move points onto equality constraints before evaluating them")


@dataclass(frozen=True)
class Rules:
    """What the spec asks of every evaluation."""

    maximize: bool = False
    target: float | None = None
    on_error: Literal["raise", "skip"] = "raise"
    eval_timeout: float | None = None

    def on_target(self, best: dict[str, Any] | None) -> bool:
        if self.target is None or best is None or best["violation"] > 0:
            return False
        return bool(best["score"] <= (-self.target if self.maximize else self.target))


@dataclass(frozen=True)
class Resources:
    """What a runner provides to one record. Only the deadline can change the answer."""

    lanes: int = 1
    journal: Journal | None = None
    deadline: float | None = None  # seconds since the epoch
    on_tally: Callable[[dict[str, Any]], None] | None = None  # is given `Evaluator.news()` now and then


class Evaluator:
    """Call it with rows of search coordinates to get their scores: lower is better, and +inf is the worst."""

    def __init__(
        self,
        objective: Objective,
        space: Space,
        rules: Rules,
        constraint_options: ConstraintOptions,
        resources: Resources,
    ) -> None:
        self.nfev = self.nfailed = 0
        self.failures: list[dict[str, Any]] = []
        self.best: dict[str, Any] | None = None
        self.first: dict[str, Any] | None = None  # a resumed run checks a changed objective against it
        self.trace: list[tuple[int, float]] = []  # nfev and score, at each improvement
        self.cut_short = False  # by the deadline
        self.noise = np.random.default_rng(0)  # noisy benchmarks draw from it; a search puts its own here
        self._space, self._rules, self._resources = space, rules, resources
        self._benchmark = objective.function if isinstance(objective.function, Problem) else None
        self._float_errors: Any = np.geterr()
        self._next_news = 0.0
        self._in_hand: tuple[Floats, Floats] | None = None  # z and x, while the user's code has them
        skip_errors = rules.on_error == "skip"
        self._repair = constraint_options.repair
        self._feasibility = None
        if objective.constraints:
            tolerance = constraint_options.tolerance
            self._feasibility = Feasibility(objective.constraints, space, tolerance, skip_errors=skip_errors)
        self._caller = Caller(
            objective,
            skip_errors=skip_errors,
            timeout=rules.eval_timeout,
            lanes=resources.lanes,
            journal=resources.journal,
            out_of_time=self.out_of_time,
            after_costly_call=self._post_news,
        )

    def __call__(self, z: Floats) -> Floats:
        if self.cut_short and self.nfev:
            return np.full(len(z), np.inf)
        # The search has clipped `z`, and our own functions change nothing, so they need no copy.
        x = z if self._benchmark and self._space.is_plain and not self._feasibility else self.points(z)
        failures: dict[int, Failure] = {}
        if self._benchmark:
            values = self._benchmark.evaluate(x, self.noise)
        else:
            self._in_hand = z, x
            with np.errstate(**self._float_errors):  # optimizers silence numpy; the user's code must not be
                values, failures = self._caller(x)
            self._in_hand = None
        scores = self._account(z, x, values, failures) if len(values) else values
        self._post_news()
        return (
            scores
            if len(scores) == len(z)
            else np.pad(scores, (0, len(z) - len(scores)), constant_values=np.inf)
        )

    def points(self, z: Floats) -> Floats:
        """The user's points that rows of search coordinates stand for."""
        x = self._space.decode(z)
        if self._feasibility and self._repair:
            self._feasibility.repair(x)
        return x

    def readings(self) -> Floats:
        """For the last batch of a constrained problem: each row's value to minimise, then its excesses."""
        assert self._feasibility
        return np.column_stack([self._latest, self._feasibility.excesses(equalities=not self._repair)])

    def out_of_time(self) -> bool:
        deadline = self._resources.deadline
        self.cut_short = self.cut_short or (deadline is not None and time.time() >= deadline)
        return self.cut_short

    def should_stop(self) -> bool:
        return self._rules.on_target(self.best) or self.out_of_time()

    def tally(self) -> dict[str, Any]:
        return {
            "nfev": self.nfev,
            "nfailed": self.nfailed,
            "failures": list(self.failures),
            "best": self.best,
            "first": self.first,
        }

    def news(self) -> dict[str, Any]:
        """The tally with the finished calls of a batch in hand, which may take hours or be interrupted."""
        if self._in_hand is None or not len((done := self._caller.so_far())[0]):
            return self.tally()
        if self._feasibility:  # ranking them would call the constraints once more
            return self.tally() | {"nfev": self.nfev + len(done[0])}
        draft = copy(self)
        draft.failures, draft.trace = list(self.failures), []
        draft._account(*self._in_hand, *done)
        return draft.tally()

    def _post_news(self) -> None:
        if self._resources.on_tally and (now := time.monotonic()) >= self._next_news:
            self._next_news = now + _SECONDS_BETWEEN_NEWS
            self._resources.on_tally(self.news())

    def close(self) -> None:
        self._caller.close()

    def _account(self, z: Floats, x: Floats, values: Floats, failures: dict[int, Failure]) -> Floats:
        violation = None
        if self._feasibility:
            violation = self._feasibility.violation(x[: len(values)], failures)
            values[list(failures)] = np.nan
        self._latest = scores = -values if self._rules.maximize else values
        leader = scores.argmin()
        if not scores[leader] > -np.inf:  # argmin finds a NaN, too
            scores = self._without_failures(x, values, scores, failures)
            leader = scores.argmin()
        if violation is not None:
            scores = feasibility_scores(scores, violation)
            leader = scores.argmin()
        if self.first is None:
            self.first = {"score": float(scores[0]), "z": z[0].copy()}
        if self.best is None or scores[leader] < self.best["score"]:
            self.best = {
                "score": float(scores[leader]),
                "fun": float(values[leader]),
                "violation": 0.0 if violation is None else float(violation[leader]),
                "x": x[leader].copy(),
                "z": z[leader].copy(),
            }
            self.trace.append((self.nfev + int(leader) + 1, self.best["score"]))
        self.nfev += len(values)
        return scores

    def _without_failures(
        self, x: Floats, values: Floats, scores: Floats, failures: dict[int, Failure]
    ) -> Floats:
        failed = ~(scores > -np.inf)
        self.nfailed += int(failed.sum())
        for row in np.flatnonzero(failed)[: FAILURES_KEPT - len(self.failures)].tolist():
            message = failures[row].message if row in failures else f"returned {values[row]}"
            self.failures.append({"x": x[row].copy(), "message": message[:2000]})
        return np.where(failed, np.inf, scores)
