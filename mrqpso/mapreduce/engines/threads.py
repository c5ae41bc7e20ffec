"""A round in the threads of the caller's `ThreadPoolExecutor`, where the objective need not travel."""

import contextlib
import copy
import threading
from collections.abc import Iterable, Iterator
from concurrent import futures
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue

from mrqpso.errors import RunError
from mrqpso.evaluation.tally import Tally
from mrqpso.mapreduce.engines.rounds import SECONDS_TO_STOP
from mrqpso.mapreduce.on_disk import OnDiskRunner
from mrqpso.mapreduce.records import key_of
from mrqpso.mapreduce.round_files import RoundFiles
from mrqpso.mapreduce.runner import Launch
from mrqpso.mapreduce.tasks import Assignment
from mrqpso.methods.work import Work


class _Cancelled(BaseException):
    """It is no `Exception`, so that nothing takes it for a failed call and tries again."""


class _CancellableFiles(RoundFiles):
    """A thread cannot be killed, but a record posts its tally between calls, and can be ended there."""

    cancelled: threading.Event

    def post(self, key: str, tally: Tally) -> None:
        if self.cancelled.is_set():
            raise _Cancelled
        super().post(key, tally)


class ThreadRunner(OnDiskRunner):
    def __init__(self, work: Work, launch: Launch, run_dir: Path | None) -> None:
        super().__init__(work, launch, run_dir)
        self._idle: list[Work] = []  # a work serves one record at a time, so each thread takes a copy
        self._is_closed = False

    def execute(self, assignment: Assignment, lines: Iterable[bytes], size: int) -> Iterator[bytes]:
        files = _CancellableFiles(self.directory, assignment.round_number)
        files.cancelled = threading.Event()
        assignment, submitted = replace(assignment, round_files=files), []
        try:
            for line in lines:
                try:
                    submitted.append(self.launch.engine.submit(self._map, assignment, line))
                except RuntimeError as error:
                    raise RunError(f"the engine takes no tasks: {error}") from error
            ended: SimpleQueue[futures.Future[list[bytes]]] = SimpleQueue()
            for future in submitted:  # `as_completed` would miss those that the pool's shutdown cancels
                future.add_done_callback(ended.put)
            mapped = [output for _ in submitted for output in ended.get().result()]
        except futures.CancelledError:
            raise RunError("the engine cancelled a task, as it does when it is shut down") from None
        finally:
            files.cancelled.set()
            futures.wait([future for future in submitted if not future.cancel()], SECONDS_TO_STOP)
        return assignment.reduce_lines(sorted(mapped, key=key_of))

    def close(self) -> None:
        self._is_closed = True
        try:
            self._close_idle()
        finally:
            super().close()

    def _map(self, assignment: Assignment, line: bytes) -> list[bytes]:
        try:
            work = self._idle.pop()
        except IndexError:
            work = copy.copy(self.work)
        try:
            return replace(assignment, work=work).map_line(line)
        finally:
            self._idle.append(work)
            if self._is_closed:
                self._close_idle()

    def _close_idle(self) -> None:
        with contextlib.suppress(IndexError):
            while True:
                self._idle.pop().close()
