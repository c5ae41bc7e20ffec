"""What one record of `auto` works with: a budget, the best point known, and searches to spend it in."""

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.methods.base import Task, fair_share
from mrqpso.methods.optima import AT_WALL
from mrqpso.methods.work import Payload
from mrqpso.optimizers.local.sequential_quadratic import Measure
from mrqpso.optimizers.search import Ledger, Score, Search


class Site:
    """`order` is the record's payload: its budget, the best point so far, and what its stage adds."""

    def __init__(self, task: Task, order: Payload) -> None:
        self.task, self.order, self.space = task, order, task.spec.space
        self.box, self.dim, self.width = self.space.box, self.space.dim, np.ptp(self.space.box, axis=0)
        self.integer = self.space.integer[self.space.free]
        self.constrained = task.evaluator.constrained
        self.rng = task.spec.generator(task.round_number, task.index)
        self.finds: list[tuple[Floats, float]] = []  # where searches ended, for later stages to start from

    @property
    def left(self) -> int:
        return 0 if self._should_stop() else int(self.order["budget"] - self.task.evaluator.spent)

    @property
    def best(self) -> tuple[Floats, float]:
        """Of this record and all earlier rounds."""
        known = (best for best in (self.order["best"], self.task.evaluator.best) if best)
        best = min(known, key=lambda best: best["score"], default={"z": self.box[0], "score": np.inf})
        return best["z"], best["score"]

    def populations(self, budget: int, lower: Floats, upper: Floats) -> Search:
        """A search with a population between each pair of walls, which share `budget`."""
        shares = fair_share(min(budget, self.left), len(lower), np.arange(len(lower)))
        return self.search(Ledger.open(lower, upper, shares))

    def everywhere(self, budget: int, count: int = 1) -> Search:
        return self.populations(budget, *np.repeat(self.box[:, None], count, axis=1))

    def around(self, budget: int, centres: Floats, reach: float) -> Search:
        """Walls `reach` of the box from each centre."""
        lower, upper = (np.clip(centres + sign * reach * self.width, *self.box) for sign in (-1, 1))
        return self.populations(budget, lower, upper)

    def from_point(self, budget: int, z: Floats, score: float, axes: Ints | None = None) -> Search:
        """One population whose best point is `z`, and which moves only along `axes`, if they are given."""
        if axes is None or len(axes) == self.dim:
            search, axes = self.everywhere(budget), np.arange(self.dim)
        else:
            lower, upper = self.box[:, None, axes]
            search = self.search(Ledger.open(lower, upper, min(budget, self.left)), self._embedded(z, axes))
        search.best_x[0], search.best_f[0] = z[axes], score
        return search

    def search(self, ledger: Ledger, score: Score | None = None) -> Search:
        return Search(ledger, score or self._scores, self.rng, self.box, self._should_stop)

    def measure(self, base: Floats, axes: Ints) -> Measure:
        """Return what SQP calls, to move `base` along `axes`."""

        def measure(part: Floats) -> tuple[Floats, Floats]:
            rows, scores = self.task.evaluator.evaluate(_embed(base, axes, part), self.rng)
            value = -rows.value if self.task.spec.rules.maximize else rows.value
            return scores, np.column_stack([value, rows.excess])

        return measure

    def _scores(self, z: Floats) -> Floats:
        return self.task.evaluator.evaluate(z, self.rng).scores

    def keep(self, z: Floats, score: float, *, optimum: bool) -> None:
        self.finds.append((z.copy(), float(score)))
        if optimum:
            self.task.found(z, score)

    def presses_on_wall(self, search: Search, population: int, z: Floats) -> bool:
        """Whether `z` is held back by a wall that is not the box's own."""
        walls = np.array([search.lower[population], search.upper[population]])
        return bool(((np.abs(walls - z) <= AT_WALL * self.width) & (walls != self.box)).any())

    def _should_stop(self) -> bool:
        """Never before the first evaluation, so that there is always a point to show."""
        return self.task.evaluator.spent > 0 and self.task.evaluator.should_stop()

    def _embedded(self, z: Floats, axes: Ints) -> Score:
        base = z.copy()
        return lambda part: self._scores(_embed(base, axes, part))


def _embed(base: Floats, axes: Ints, part: Floats) -> Floats:
    rows = np.repeat(base[None], len(part), axis=0)
    rows[:, axes] = part
    return rows
