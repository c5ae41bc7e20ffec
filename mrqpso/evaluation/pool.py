"""Calls of the objective in forked processes: side by side, and killed when they overrun.

A lane is a standard process pool of one worker, so that killing one call does not break the others.
Forking hands it the objective without pickling and without importing the user's script again.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from mrqpso.arrays import Floats
from mrqpso.limits import MAX_ATTEMPTS
from mrqpso.problems.calls import Failure, Outcome
from mrqpso.processes import (
    SCRATCH_VARIABLE,
    adopt_orphans,
    bury_orphans,
    exit_with_parent,
    kill_tree,
    scratch_directory,
)

_forking = threading.RLock()  # starting a lane changes global settings for a moment; a lane may start its own
_function: Callable[[Floats], Outcome]  # set only inside a lane's process


def _enter_lane(function: Callable[[Floats], Outcome], scratch: str, parent: int) -> None:
    global _function
    _function = function
    os.environ[SCRATCH_VARIABLE] = scratch
    signal.signal(signal.SIGINT, lambda *_: None)  # the parent ends its lanes
    adopt_orphans()
    exit_with_parent(parent)


def _call_in_lane(x: Floats) -> Outcome:
    try:
        return _function(x)
    finally:
        bury_orphans()
        for stream in (sys.stdout, sys.stderr):  # a lane ends by being killed
            with contextlib.suppress(AttributeError, OSError, ValueError):
                stream.flush()


class _Lane:
    def __init__(self, function: Callable[[Floats], Outcome], scratch: str) -> None:
        self.pool = ProcessPoolExecutor(
            1,
            multiprocessing.get_context("fork"),
            initializer=_enter_lane,
            initargs=(function, scratch, os.getpid()),
        )
        caller = multiprocessing.current_process()
        with _forking, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "This process .* is multi-threaded", DeprecationWarning)
            # A daemon, as in the user's own pool, may start no process; but a lane ends with its parent.
            is_daemon, caller.daemon = caller.daemon, False
            try:
                self.pid = self.pool.submit(os.getpid).result()
            finally:
                caller.daemon = is_daemon
        self.row = 0
        self.due = float("inf")

    def close(self, *, kill: bool) -> None:
        if kill:
            kill_tree(self.pid)
        self.pool.shutdown()


class Lanes:
    def __init__(self, function: Callable[[Floats], Outcome], width: int, timeout: float | None) -> None:
        self._function, self._width, self._timeout = function, width, timeout
        self._scratch = scratch_directory()
        self._idle: list[_Lane] = []
        self._busy: dict[Future[Outcome], _Lane] = {}

    def call(self, x: Floats, rows: Iterable[int], stop: Callable[[], bool]) -> Iterator[tuple[int, Outcome]]:
        """Each row's outcome, in the order that they finish. No call starts once `stop()` is true."""
        waiting, deaths = deque(rows), Counter[int]()
        while True:
            while waiting and len(self._busy) < self._width and not stop():
                self._submit(x, waiting.popleft())
            if not self._busy:
                return
            due = min(lane.due for lane in self._busy.values())
            wait(self._busy, min(max(due - time.monotonic(), 0), 3600), FIRST_COMPLETED)
            for future, lane in list(self._busy.items()):
                if not future.done():
                    if time.monotonic() >= lane.due:
                        self._busy.pop(future).close(kill=True)
                        yield lane.row, Failure(f"timed out after {self._timeout:g} s", timed_out=True)
                elif isinstance(future.exception(), BrokenProcessPool):
                    self._busy.pop(future).close(kill=False)
                    deaths[lane.row] += 1
                    if deaths[lane.row] < MAX_ATTEMPTS:
                        waiting.appendleft(lane.row)
                    else:
                        yield lane.row, Failure(f"its process died in each of {MAX_ATTEMPTS} attempts")
                else:
                    self._idle.append(self._busy.pop(future))
                    yield lane.row, future.result()

    def close(self) -> None:
        for lane in [*self._busy.values(), *self._idle]:
            lane.close(kill=True)
        self._scratch.cleanup()

    def _submit(self, x: Floats, row: int) -> None:
        lane = self._idle.pop() if self._idle else _Lane(self._function, self._scratch.name)
        lane.row = row
        if self._timeout is not None:
            lane.due = time.monotonic() + self._timeout
        try:
            self._busy[lane.pool.submit(_call_in_lane, x[row])] = lane
        except BrokenProcessPool:  # it died while idle
            lane.close(kill=False)
            self._submit(x, row)
