"""Gets a batch of points through the user's objective by the cheapest way that keeps the promises."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count, takewhile
from typing import TYPE_CHECKING

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.journal import Journal
from mrqpso.problems.calls import Failure, Outcome, call_many, call_one, unsquare
from mrqpso.problems.objective import Objective

if TYPE_CHECKING:
    from mrqpso.evaluation.pool import Lanes

# Seconds a point from which a lane's round trip, or a line in the journal, is worth its cost.
_COSTLY = 0.001


class Caller:
    def __init__(
        self,
        objective: Objective,
        *,
        skip_errors: bool,
        timeout: float | None,
        lanes: int,
        journal: Journal | None,
        out_of_time: Callable[[], bool],
        after_costly_call: Callable[[], None],
    ) -> None:
        self._skip_errors, self._timeout, self._width = skip_errors, timeout, lanes
        self._journal, self._out_of_time, self._after_costly_call = journal, out_of_time, after_costly_call
        self._function = function = objective.with_args()
        # One bad point must not take its batch with it, so then a vectorised function gets single rows.
        self._whole_batches = objective.vectorized and not skip_errors and timeout is None
        self._on_point = partial(call_one, function, objective.vectorized)
        self._values: dict[int, float] = {}  # of the batch in hand, by row
        self._failures: dict[int, Failure] = {}
        self._calls = 0
        self._started = False
        self._costly = False
        self._lanes: Lanes | None = None

    def __call__(self, x: Floats) -> tuple[Floats, dict[int, Failure]]:
        """Values for the leading rows of `x` (all, unless time runs out), and the failures by row."""
        if not self._whole_batches:
            return self._point_by_point(x)
        if self._calls == 0:
            return np.concatenate([self._batch(part) for part in unsquare(x)]), {}
        return self._batch(x), {}

    def so_far(self) -> tuple[Floats, dict[int, Failure]]:
        """The same for the batch in hand, up to its first row that has no value yet."""
        known = takewhile(self._values.__contains__, count())
        return np.array([self._values[row] for row in known]), self._failures

    def close(self) -> None:
        if self._lanes is not None:
            self._lanes.close()

    def _batch(self, x: Floats) -> Floats:
        recalled = self._recall(x)
        if len(recalled) == len(x):
            values = np.array(list(recalled.values()))
        else:
            began = time.perf_counter()
            values = call_many(self._function, x)
            if self._journal is not None and time.perf_counter() - began > _COSTLY * len(x):
                self._journal.keep(self._calls, x, values.tolist())
        self._calls += len(x)
        return values

    def _point_by_point(self, x: Floats) -> tuple[Floats, dict[int, Failure]]:
        values = self._values = self._recall(x)
        failures = self._failures = {}
        for row, outcome in self._outcomes(x, [row for row in range(len(x)) if row not in values]):
            if isinstance(outcome, Failure):
                if not (self._skip_errors or outcome.timed_out):
                    raise outcome.error("the objective", x[row])
                values[row], failures[row] = np.nan, outcome
            else:
                values[row] = outcome
                if self._costly and self._journal is not None:
                    self._journal.keep(self._calls + row, x[row : row + 1], [outcome])
            if self._costly:
                self._after_costly_call()
        outcomes = self.so_far()
        self._calls += len(outcomes[0])
        return outcomes

    def _recall(self, x: Floats) -> dict[int, float]:
        if not self._journal:
            return {}
        recalled = ((row, self._journal.recall(self._calls + row, point)) for row, point in enumerate(x))
        return {row: value for row, value in recalled if value is not None}

    def _outcomes(self, x: Floats, rows: list[int]) -> Iterator[tuple[int, Outcome]]:
        for position, row in enumerate(rows):
            if self._timeout is not None or self._lanes is not None or (self._costly and self._width > 1):
                self._costly = True
                yield from self._open_lanes().call(x, rows[position:], self._must_stop)
                return
            if self._must_stop():
                return
            began = time.perf_counter()
            outcome = self._on_point(x[row])
            self._costly = time.perf_counter() - began > _COSTLY
            yield row, outcome

    def _must_stop(self) -> bool:
        """The first call is always made, so that even a hopeless time limit gives a point."""
        started, self._started = self._started, True
        return started and self._out_of_time()

    def _open_lanes(self) -> "Lanes":
        if self._lanes is None:
            from mrqpso.evaluation.pool import Lanes  # multiprocessing is slow to import, and seldom needed

            self._lanes = Lanes(self._on_point, self._width, self._timeout)
        return self._lanes
