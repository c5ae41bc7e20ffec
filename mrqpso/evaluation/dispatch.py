"""Where each point of a batch is called: in this process while that is cheapest and safe, or in the pool."""

import weakref
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from time import perf_counter
from typing import TYPE_CHECKING, NamedTuple

from mrqpso.arrays import Floats
from mrqpso.evaluation.point_call import Outcome, PointCall
from mrqpso.problems.calls import Failure, one_number
from mrqpso.problems.simulation import CallContext

if TYPE_CHECKING:
    from mrqpso.evaluation.pool import ProcessPool

COSTLY = 0.001  # seconds a point, from which a worker's round trip or a line in the journal is worth its cost
_UNDERSTOOD = float, Failure


class Finished(NamedTuple):
    """Some rows of a batch whose calls have ended."""

    rows: list[int]
    outcomes: list[Outcome]
    seconds: list[float]


class Dispatcher:
    """One serves all the records that a process maps, so that its workers start only once."""

    def __init__(self, call: PointCall, timeout: float | None, *, skip_errors: bool) -> None:
        self._call, self._timeout, self._skip_errors = call, timeout, skip_errors
        self._pickled: bytes | None = None
        self._must_fork = False
        self._pool: ProcessPool | None = None
        self._costly: bool | None = None  # whether the last call was, if there has been one

    def run(
        self,
        x: Floats,
        rows: list[int],
        contexts: Sequence[CallContext | None],
        workers: int,
        isolate: bool,
        stop: Callable[[], bool] | None,
    ) -> Generator[Finished, None, None]:
        """Yield each costly call as it ends, and cheap ones together. None starts once `stop()` is true."""
        isolate = isolate or self._timeout is not None
        if (workers > 1 or isolate) and not (self._pickled or self._must_fork):
            self._pickle()
        # A process in which the user's code has run is never forked, so then all calls go to the pool.
        isolate = isolate or self._must_fork or (workers > 1 and self._call.needs_context)
        while rows and not (isolate or (self._costly and workers > 1)):
            finished = Finished([], [], [])
            try:
                self._here(x, rows, contexts, stop, finished)
            except KeyboardInterrupt:
                if finished.seconds:  # these calls are paid for
                    count = len(finished.seconds)
                    yield Finished(rows[:count], finished.outcomes[:count], finished.seconds)
                raise
            if not finished.rows:
                return
            yield finished
            rows = rows[len(finished.rows) :]
        if rows and self._costly is False and self._timeout is None:
            whole = (x[rows], [contexts[row] for row in rows])
            for _, timed, _ in self._open_pool().run([(0, whole)], 1, attempts=1, stop=stop or bool):
                if isinstance(timed, list):  # or one of them crashed, and they are called singly
                    self._costly = max(seconds for _, seconds in timed) > COSTLY
                    yield Finished(rows, *map(list, zip(*timed, strict=True)))
                    rows = []
        if rows:
            yield from self._in_pool(x, rows, contexts, workers, stop or bool)

    def close(self) -> None:
        if self._pool:
            self._pool.close()
            self._pool = None

    def _here(
        self,
        x: Floats,
        rows: list[int],
        contexts: Sequence[CallContext | None],
        stop: Callable[[], bool] | None,
        into: Finished,
    ) -> None:
        """Call the rows in turn, up to the first that is costly or is an error."""
        _, outcomes, seconds = into
        function, took = self._call.plain_function, 0.0
        began = perf_counter()
        # Each call gets a row of a copy, which it is free to change or to keep.
        for row, point in zip(rows, x.copy() if len(rows) == len(x) else x[rows], strict=True):
            if stop and stop():
                break
            outcome: Outcome
            if function is None:
                outcome = self._call.at(point, contexts[row])
            else:  # the commonest case is spelt out, since a cheap function takes only microseconds
                try:
                    outcome = function(point)
                except (Exception, SystemExit) as error:
                    outcome = Failure.of(error)
                if not isinstance(outcome, _UNDERSTOOD):
                    outcome = one_number(outcome, x[row])
            ended = perf_counter()
            took, began = ended - began, ended
            outcomes.append(outcome)
            seconds.append(took)
            if took > COSTLY or (type(outcome) is Failure and not self._skip_errors):
                break
        self._costly = took > COSTLY
        into.rows.extend(rows[: len(outcomes)])

    def _in_pool(
        self,
        x: Floats,
        rows: list[int],
        contexts: Sequence[CallContext | None],
        workers: int,
        stop: Callable[[], bool],
    ) -> Iterator[Finished]:
        calls = [(row, (x[row : row + 1], [contexts[row]])) for row in rows]
        with closing(self._open_pool().run(calls, workers, timeout=self._timeout, stop=stop)) as results:
            for row, result, seconds in results:
                if isinstance(result, list):
                    ((outcome, seconds),) = result
                else:
                    outcome = Failure(result.message, timed_out=result.timed_out)
                self._costly = seconds > COSTLY
                yield Finished([row], [outcome], [seconds])

    def _pickle(self) -> None:
        from mrqpso.evaluation.shipping import by_value  # cloudpickle is slow to import, and seldom needed

        self._pickled = by_value(self._call)
        self._must_fork = self._pickled is None

    def _open_pool(self) -> "ProcessPool":
        if self._pool is None:
            from mrqpso.evaluation.pool import ProcessPool

            self._pool = ProcessPool(self._pickled or self._call)
            weakref.finalize(self, self._pool.close)  # a cluster's task does not say when it is over
        return self._pool
