"""A round in the threads of the caller's `ThreadPoolExecutor`, where the objective need not travel."""

import contextlib
import copy
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent import futures
from dataclasses import replace
from queue import Empty, SimpleQueue

from mrqpso.errors import RunError
from mrqpso.evaluation.tally import Tally
from mrqpso.mapreduce.engines.refusals import EXECUTOR_PATIENCE, Refusals
from mrqpso.mapreduce.engines.rounds import SECONDS_TO_STOP
from mrqpso.mapreduce.queued import Mapped, MapQueue, QueuedRunner
from mrqpso.mapreduce.tasks import Assignment
from mrqpso.methods.work import Work


class _Cancelled(BaseException):
    """It is no `Exception`, so that nothing takes it for a failed call and tries again."""


class ThreadRunner(QueuedRunner):
    def start(self) -> None:
        self._idle: list[Work] = []  # a work serves one record at a time, so each thread takes a copy
        self._is_closed, self.refusals = False, Refusals(EXECUTOR_PATIENCE)
        self.at_close.callback(self._close_copies)

    def new_queue(self) -> MapQueue:
        return _ThreadQueue(self)

    def map(self, assignment: Assignment, line: bytes, cancelled: threading.Event) -> Mapped:
        def on_tally(_: Tally) -> None:  # a thread cannot be killed, but it comes here between calls
            if cancelled.is_set():
                raise _Cancelled

        try:
            work = self._idle.pop()
        except IndexError:
            work = copy.copy(self.work)
        try:
            return assignment, replace(assignment, work=work).map_line(line, on_tally)
        finally:
            self._idle.append(work)
            if self._is_closed:
                self._close_copies()

    def _close_copies(self) -> None:
        """A copy that is still in use is closed by its own thread."""
        self._is_closed = True
        with contextlib.suppress(IndexError):
            while True:
                self._idle.pop().close()


class _ThreadQueue(MapQueue):
    def __init__(self, runner: ThreadRunner) -> None:
        self._runner, self._cancelled = runner, threading.Event()
        self._waiting, self._refusals = deque[tuple[Assignment, bytes]](), runner.refusals
        self._running = set[futures.Future[Mapped]]()
        # `futures.wait` would miss those that the pool's shutdown cancels.
        self._ended = SimpleQueue[futures.Future[Mapped]]()

    def add(self, assignment: Assignment, lines: Iterable[bytes], size: int) -> None:
        self._waiting += ((assignment, line) for line in lines)
        self._submit()

    def _submit(self) -> None:
        while self._waiting and self._refusals.allow_offer:
            try:
                future = self._runner.launch.engine.submit(
                    self._runner.map, *self._waiting[0], self._cancelled
                )
            except Exception as error:  # a subclass may have a cap
                self._refusals.note(error, len(self._running))
            else:
                self._waiting.popleft()
                self._refusals.reset()
                self._running.add(future)
                future.add_done_callback(self._ended.put)

    def __len__(self) -> int:
        return len(self._waiting) + len(self._running)

    def mapped(self, wait: float) -> Iterator[Mapped]:
        self._submit()
        with contextlib.suppress(Empty):
            while True:
                self._running.remove(future := self._ended.get(timeout=wait))
                if future.cancelled():
                    raise RunError("the engine cancelled a task, as it does when it is shut down")
                self._refusals.reset()
                yield future.result()
                wait = 0

    def close(self) -> None:
        self._cancelled.set()
        futures.wait([future for future in self._running if not future.cancel()], SECONDS_TO_STOP)
