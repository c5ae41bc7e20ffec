"""What a stage works with in one record: a budget, the best point known, and searches to spend it in."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.campaign.noise_check import noise_between, twin
from mrqpso.evaluation.evaluator import Evaluated
from mrqpso.evaluation.ranking import is_feasible
from mrqpso.methods.auto.stages.basins import Points
from mrqpso.methods.auto.stages.records import Block, Fields, ScoredPoints, StageDetails, StageRecord, holds
from mrqpso.methods.auto.stages.tried import TriedPoints
from mrqpso.methods.base import Task, fair_share
from mrqpso.methods.optima import AT_WALL
from mrqpso.optimizers.local.sequential_quadratic import Measure
from mrqpso.optimizers.search import Ledger, Score, Search

Part = TypeVar("Part", bound=Fields, covariant=True)

_ROUNDING = 1e-6  # share of the first point's score, which makes differences near a score of 0 count for less


class StageContext(Generic[Part]):
    """`record` has the fields that every stage is given, and `part` those of this stage alone."""

    def __init__(self, task: Task, record: StageRecord, part: Part) -> None:
        self.task, self.record, self.part, self.space = task, record, part, task.spec.space
        self.box, self.dim, self.width = self.space.box, self.space.dim, np.ptp(self.space.box, axis=0)
        self.integer = self.space.integer[self.space.free]
        self.constrained = task.evaluator.constrained
        self.rng = task.spec.generator(task.round_number, task.index)
        self.details: StageDetails = {"stage": record["stage"], "is_last": record["is_last"]}
        self.finds: list[tuple[Floats, float]] = []  # where searches ended, for later stages to start from
        block = part["axes"] if holds(part, Block) else None
        self.tried = TriedPoints(self.space, record["tried"], block) if "tried" in record else None
        self._budget = record["budget"]

    @property
    def left(self) -> int:
        return 0 if self._should_stop() else int(self._budget - self.task.evaluator.spent)

    @property
    def best(self) -> tuple[Floats, float]:
        """The best point of this record and of all earlier rounds, with its score."""
        known = [best for best in (self.record["best"], self.task.evaluator.best) if best]
        best = min(known, key=lambda best: best["score"], default=None)
        return (best["z"], best["score"]) if best else (self.box[0], np.inf)

    @property
    def starts(self) -> Points:
        """The points that the planner chose or, if it knew none that works, the best point by now."""
        if holds(self.part, ScoredPoints):
            return Points(self.part["z"], self.part["scores"])
        return Points(self.best[0][None].copy(), np.array([self.best[1]]))

    @property
    def guess(self) -> Floats | None:
        """The point to begin at, for the run's very first record."""
        return None if self.task.round_number or self.task.index else self.task.spec.guess

    @contextlib.contextmanager
    def share(self, share: float) -> Iterator[None]:
        """Allow only this share of the record's budget to be spent."""
        whole = self._budget
        self._budget = min(self.task.evaluator.spent + int(share * self.record["budget"]), whole)
        yield
        self._budget = whole

    def populations(self, budget: int, lower: Floats, upper: Floats) -> Search:
        """Return a search with a population between each pair of walls. They share `budget`."""
        shares = fair_share(min(budget, self.left), len(lower), np.arange(len(lower)))
        return self.search(Ledger.open(lower, upper, shares))

    def everywhere(self, budget: int, count: int = 1) -> Search:
        """Return a search with `count` populations in the whole box."""
        return self.populations(budget, *np.repeat(self.box[:, None], count, axis=1))

    def around(self, budget: int, centres: Floats, radius: float) -> Search:
        """Return a search whose walls lie `radius` of the box from each centre."""
        lower, upper = (np.clip(centres + sign * radius * self.width, *self.box) for sign in (-1, 1))
        return self.populations(budget, lower, upper)

    def from_point(self, budget: int, z: Floats, score: float, axes: Ints | None = None) -> Search:
        """Return one population whose best point is `z`. Given `axes`, it moves only along them."""
        if axes is None or len(axes) == self.dim:
            search, axes = self.everywhere(budget), np.arange(self.dim)
        else:
            (lower, upper), base, moved = self.box[:, None, axes], z.copy(), axes
            ledger = Ledger.open(lower, upper, min(budget, self.left))
            search = self.search(ledger, lambda part: self.scores(_embed(base, moved, part)))
        search.best_x[0], search.best_f[0] = z[axes], score
        return search

    def search(self, ledger: Ledger, score: Score | None = None) -> Search:
        return Search(ledger, score or self.scores, self.rng, self.box, self._should_stop)

    def scores(self, z: Floats) -> Floats:
        """Evaluate rows that lie within the box and the budget. Each uses up one call."""
        if self.tried is None:
            return self._evaluate(z).scores
        paid = self.tried.untried(z, self.rng)
        self.tried.add(paid, scores := self._evaluate(paid).scores)
        known = self.tried.scores(z)
        return np.where(np.isnan(known), scores, known)

    def measure(self, base: Floats, axes: Ints) -> Measure:
        """Return what SQP calls, to move `base` along `axes`."""

        def measure(part: Floats) -> tuple[Floats, Floats]:
            z = _embed(base, axes, part)
            if self.tried:  # a repeat's constraints were not kept, so they are measured right beside it
                z = self.tried.untried(z, self.rng, keep_discrete=True)
            rows, scores = self._evaluate(z)
            if self.tried:
                self.tried.add(z, scores)
            value = -rows.value if self.task.spec.rules.maximize else rows.value
            return scores, np.column_stack([value, rows.excess])

        return measure

    def keep(self, z: Floats, score: float, *, optimum: bool) -> None:
        """Note where a search ended and, if that is an `optimum`, offer it to the result."""
        self.finds.append((z.copy(), float(score)))
        if optimum:
            self.task.found(z, score)

    def presses_on_wall(self, search: Search, population: int, z: Floats) -> bool:
        """Tell whether `z` is held back by a wall that is not the box's own."""
        walls = np.array([search.lower[population], search.upper[population]])
        return bool(((np.abs(walls - z) <= AT_WALL * self.width) & (walls != self.box)).any())

    def _should_stop(self) -> bool:
        """It is never true before the first evaluation, so that there is always a point to show."""
        return self.task.evaluator.spent > 0 and self.task.evaluator.should_stop()

    def _evaluate(self, z: Floats) -> Evaluated:
        evaluator = self.task.evaluator
        if "first" in self.record and len(z) and evaluator.spent + len(z) == self.record["budget"]:
            return self._evaluate_and_check_noise(z)
        return evaluator.evaluate(z, self.rng)

    def _evaluate_and_check_noise(self, z: Floats) -> Evaluated:
        """Give the record's last call to a point whose score is known, and note any difference."""
        evaluator = self.task.evaluator
        first, (point, score) = self.record["first"] or evaluator.tally()["first"], self.best
        if first and self.tried:  # no point may be repeated, and beside the best there may be a cliff
            beside = twin(self.space, self.space.to_unit(self.space.decode(first["z"][None])))
            point = self.space.encode(beside)[0]
            score = first["score"] if self.task.spec.x0 is None else np.inf  # as there may beside x0
        if first is None or not is_feasible(score):
            return evaluator.evaluate(z, self.rng)
        evaluated = evaluator.evaluate(np.vstack([z[:-1], point]), self.rng)
        if is_feasible(again := float(evaluated.scores[-1])):
            spread = _ROUNDING * abs(first["score"]) if is_feasible(first["score"]) else 1.0
            self.details["noise"] = noise_between({"value": score, "spread": spread}, again)
        evaluated.scores[-1] = np.inf
        return evaluated


# A stage's search, which returns the fields that it adds to the record's report.
Algorithm = Callable[[StageContext[Any]], Fields | None]


def _embed(base: Floats, axes: Ints, part: Floats) -> Floats:
    rows = np.repeat(base[None], len(part), axis=0)
    rows[:, axes] = part
    return rows
