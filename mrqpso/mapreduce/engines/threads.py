"""A round in the threads of the caller's `ThreadPoolExecutor`, where the objective need not travel."""

import contextlib
import copy
import threading
from collections.abc import Iterable
from concurrent import futures
from dataclasses import replace
from queue import SimpleQueue

from mrqpso.errors import RunError
from mrqpso.evaluation.tally import Tally
from mrqpso.mapreduce.engines.rounds import SECONDS_TO_STOP
from mrqpso.mapreduce.on_disk import OnDiskRunner
from mrqpso.mapreduce.tasks import Assignment
from mrqpso.methods.work import Work


class _Cancelled(BaseException):
    """It is no `Exception`, so that nothing takes it for a failed call and tries again."""


class ThreadRunner(OnDiskRunner):
    def start(self) -> None:
        self._idle: list[Work] = []  # a work serves one record at a time, so each thread takes a copy
        self._is_closed = False
        self.at_close.callback(self._close_copies)

    def map_lines(self, assignment: Assignment, lines: Iterable[bytes], size: int) -> list[bytes]:
        cancelled, submitted = threading.Event(), []
        try:
            for line in lines:
                try:
                    submitted.append(self.launch.engine.submit(self._map, assignment, line, cancelled))
                except RuntimeError as error:
                    raise RunError(f"the engine takes no tasks: {error}") from error
            ended: SimpleQueue[futures.Future[list[bytes]]] = SimpleQueue()
            for future in submitted:  # `as_completed` would miss those that the pool's shutdown cancels
                future.add_done_callback(ended.put)
            return [output for _ in submitted for output in ended.get().result()]
        except futures.CancelledError:
            raise RunError("the engine cancelled a task, as it does when it is shut down") from None
        finally:
            cancelled.set()
            futures.wait([future for future in submitted if not future.cancel()], SECONDS_TO_STOP)

    def _map(self, assignment: Assignment, line: bytes, cancelled: threading.Event) -> list[bytes]:
        def on_tally(_: Tally) -> None:  # a thread cannot be killed, but it comes here between calls
            if cancelled.is_set():
                raise _Cancelled

        try:
            work = self._idle.pop()
        except IndexError:
            work = copy.copy(self.work)
        try:
            return replace(assignment, work=work).map_line(line, on_tally)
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
