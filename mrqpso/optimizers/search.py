"""What an optimizer sees of the world: walls, a budget, a generator, and a way to evaluate points.

One search holds P independent populations. Arrays of points are (members, P, D) and their scores are
(members, P), so anything kept per population, such as (P, D) walls, broadcasts without reshaping.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.storable import storable

# Rows of points to their scores. Lower is better, +inf is the worst, and there is never a NaN or -inf.
Score = Callable[[Floats], Floats]

_LARGE = 10_000  # values from which looking for a stray coordinate is cheaper than clipping them all


@cache
def keep_freed_memory() -> None:
    """Raise glibc's mmap and trim thresholds for this process, by freeing one large untouched block.

    Otherwise every large temporary array goes back to the kernel and is faulted in again, which doubles the
    time of a search with large populations.
    """
    np.empty(4_000_000)


def generator(seed: int, *spawn_key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=spawn_key)))


@storable("Ledger")
@dataclass
class Ledger:
    """The part of a search that outlives a task. Every array has one row per population."""

    lower: Floats
    upper: Floats
    start_lower: Floats
    start_upper: Floats
    budget: Ints
    spent: Ints
    best_x: Floats
    best_f: Floats
    iteration: int = 0  # completed, the start not counted
    max_iterations: int | None = None

    @classmethod
    def open(
        cls,
        lower: Floats,
        upper: Floats,
        budget: int | Ints,
        *,
        start: tuple[Floats, Floats] | None = None,
        max_iterations: int | None = None,
    ) -> "Ledger":
        """`lower` and `upper` are (P, D) walls; `start` is where first points are drawn, if not anywhere."""
        count = len(lower)
        start_lower, start_upper = start or (lower, upper)
        return cls(
            lower=np.array(lower, order="C"),
            upper=np.array(upper, order="C"),
            start_lower=np.array(start_lower, order="C"),
            start_upper=np.array(start_upper, order="C"),
            budget=np.broadcast_to(budget, count).astype(np.int64),
            spent=np.zeros(count, np.int64),
            best_x=np.array(start_lower, order="C"),
            best_f=np.full(count, np.inf),
            max_iterations=max_iterations,
        )


class Search:
    """Keeps points within the walls, holds each population to its budget, and remembers its best point."""

    def __init__(
        self,
        ledger: Ledger,
        score: Score,
        rng: np.random.Generator,
        box: Floats,
        should_stop: Callable[[], bool] | None = None,
    ) -> None:
        self._should_stop = should_stop
        self.ledger = ledger
        self.rng = rng
        self.box = box  # (2, D): the whole problem's lower and upper bounds
        self.lower, self.upper = ledger.lower, ledger.upper
        self.best_x, self.best_f = ledger.best_x, ledger.best_f
        self.count, self.dim = ledger.lower.shape
        self.populations = np.arange(self.count)
        self._score = score
        low, high = self.lower.flat[0], self.upper.flat[0]
        self._cube = (low, high) if (self.lower == low).all() and (self.upper == high).all() else None
        self._room = int((ledger.budget - ledger.spent).min())  # at most what every population has left

    @property
    def finished(self) -> bool:
        ledger = self.ledger
        if self._should_stop and self._should_stop():
            return True
        if ledger.max_iterations is not None and ledger.iteration >= ledger.max_iterations:
            return bool(ledger.spent.any())
        return self._room <= 0 and bool((ledger.spent >= ledger.budget).all())

    @property
    def progress(self) -> float:
        """t/T for schedules: by iterations where they are limited, otherwise by the budget."""
        ledger = self.ledger
        if ledger.max_iterations is not None:
            return (ledger.iteration + 1) / ledger.max_iterations
        return int(ledger.spent.sum()) / int(ledger.budget.sum())

    def sample(self, members: int) -> Floats:
        """Uniform points in each population's start region."""
        return self.in_start_region(self.rng.random((members, self.count, self.dim)))

    def in_start_region(self, unit: Floats) -> Floats:
        return self.ledger.start_lower + (self.ledger.start_upper - self.ledger.start_lower) * unit

    def evaluate(self, x: Floats, where: Mask | None = None) -> Floats:
        """Clip `x` to the walls **in place** and score it.

        Points outside `where`, and those past their population's budget, are not evaluated and score +inf.
        """
        if x.shape[1:] != self.lower.shape:
            raise ValueError(
                f"search.evaluate needs the shape (members, {self.count}, {self.dim}), not {x.shape}"
            )
        self.clip(x)
        return self.evaluate_inside(x, where)

    def clip(self, x: Floats) -> None:
        if self._cube is not None and x.size >= _LARGE and not np.isnan(lowest := x.min()):
            if lowest < self._cube[0] or x.max() > self._cube[1]:
                x.clip(*self._cube, out=x)
            return
        np.fmax(x, self.lower, out=x)  # unlike clip, this also turns a NaN into a wall
        np.fmin(x, self.upper, out=x)

    def evaluate_inside(self, x: Floats, where: Mask | None = None) -> Floats:
        """`evaluate`, for points that are known to be within the walls."""
        members, ledger = len(x), self.ledger
        if x.size >= _LARGE // 10:
            keep_freed_memory()
        if where is None and members <= self._room:
            f = self._score(x.reshape(-1, self.dim)).reshape(members, self.count)
            ledger.spent += members
            self._room -= members
        else:
            f = self._evaluate_some(x, np.ones((members, self.count), bool) if where is None else where)
        self._keep_best(x, f)
        return f

    def record(self, x: Floats, f: Floats) -> None:
        """Charge the budget for points that the caller has scored itself."""
        self.ledger.spent += len(x)
        self._room -= len(x)
        self._keep_best(x, f)

    def offer(self, population: int, x: Floats, f: float) -> None:
        """Tell one population of a point that was scored elsewhere."""
        if f < self.best_f[population]:
            self.best_x[population], self.best_f[population] = x, f

    def _evaluate_some(self, x: Floats, where: Mask) -> Floats:
        ledger = self.ledger
        if len(x) > self._room:
            where = where & (where.cumsum(axis=0) <= ledger.budget - ledger.spent)
        f = np.full(where.size, np.inf)
        rows = np.flatnonzero(where)
        if rows.size:
            f[rows] = self._score(x.reshape(-1, self.dim).take(rows, axis=0))
            ledger.spent += where.sum(axis=0)
            self._room = int((ledger.budget - ledger.spent).min())
        return f.reshape(where.shape)

    def _keep_best(self, x: Floats, f: Floats) -> None:
        if self.count == 1:  # scalar indexing halves the overhead of a small lone population
            leader = f.argmin()
            self.offer(0, x[leader, 0], f[leader, 0])
            return
        (improved,) = (f.min(axis=0) < self.best_f).nonzero()
        if improved.size:
            leaders = f.argmin(axis=0)[improved]
            self.best_x[improved] = x[leaders, improved]
            self.best_f[improved] = f[leaders, improved]
