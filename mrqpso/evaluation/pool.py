"""The one process pool, which runs both the local runner's records and the calls of one batch.

Each worker is a loky executor of one process, so that killing a call that overruns does not break the others.
Workers are new interpreters that never import the user's script. Only a function that cannot be pickled is
handed over by forking.
"""

import contextlib
import math
import multiprocessing
import os
import re
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import loky
from loky.backend import resource_tracker

from mrqpso.errors import RunError
from mrqpso.evaluation import worker
from mrqpso.evaluation.worker_logging import LoggingSetup, LogReader
from mrqpso.limits import MAX_ATTEMPTS
from mrqpso.processes import delete_elsewhere, kill_tree, scratch_directory

K = TypeVar("K")

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_CRASH = re.compile(r"SIG(?:ABRT|SEGV|BUS|FPE|ILL)")  # the point is at fault, so a new attempt is no use
_SECONDS_BETWEEN_LOOKS, _SECONDS_TO_EXIT = 0.2, 10
_starting = threading.RLock()  # starting a worker changes global settings for a moment


class Lost(NamedTuple):
    """A call that gave no result, since it ran out of time or its process died."""

    message: str
    timed_out: bool = False


class _Worker:
    def __init__(self, setup: worker.Setup, environment: dict[str, str]) -> None:
        self.executor: futures.Executor
        with contextlib.ExitStack() as unless_started:
            with _allowed_to_start():
                self._start(setup, environment)
                unless_started.callback(self.kill)
            unless_started.pop_all()

    def _start(self, setup: worker.Setup, environment: dict[str, str]) -> None:
        if isinstance(setup.function, bytes):
            self.executor = loky.ProcessPoolExecutor(
                1, initializer=worker.enter, initargs=(setup,), env=environment
            )
        else:
            worker.flush(worker.open_files())  # or each fork would write their buffers again
            fork = multiprocessing.get_context("fork")
            self.executor = futures.ProcessPoolExecutor(1, fork, worker.enter, (setup,))
        self.loading = self.executor.submit(worker.load)
        (self._process,) = self.executor._processes.values()  # type: ignore[attr-defined]
        self.began = math.inf

    def kill(self) -> None:
        if self._process.is_alive():
            kill_tree(self._process.pid)
        self.executor.shutdown()


class ProcessPool:
    """Workers start when they are first needed, and last until `close`.

    `function` is a pickle of a callable or, for workers that fork, the callable itself. `for_tasks` gives
    workers one BLAS thread each, and sends what they print to standard error. `modules` are ours that
    the pickle names.
    """

    def __init__(
        self,
        function: bytes | Callable[..., Any],
        *,
        for_tasks: bool = False,
        directory: str | None = None,
        modules: Sequence[str] = (),
    ) -> None:
        self._scratch = scratch_directory()
        log = Path(self._scratch.name, "log")
        self._log = LogReader(log)
        # The interpreter must find loky where a cluster unpacked it, and no namesake in the user's directory.
        paths = [str(Path(loky.__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
        startup = {"PYTHONPATH": os.pathsep.join(paths), "PYTHONSAFEPATH": "1"}
        threads = {name: os.environ.get(name, one) for name, one in _ONE_THREAD.items() if for_tasks}
        self._environment = startup | threads
        self._setup = worker.Setup(
            function=function,
            parent=os.getpid(),
            scratch=self._scratch.name,
            directory=directory or str(Path.cwd()),
            print_to_stderr=for_tasks,
            environment={name: os.environ.get(name) for name in startup},
            logging=LoggingSetup.of_this_process(log) if isinstance(function, bytes) else None,
            modules=modules,
        )
        self._idle: list[_Worker] = []

    def run(
        self,
        calls: Iterable[tuple[K, tuple[Any, ...]]],
        width: int,
        *,
        timeout: float | None = None,
        attempts: int = MAX_ATTEMPTS,
        stop: Callable[[], bool] = lambda: False,
    ) -> Generator[tuple[K, Any, float], None, None]:
        """Yield each call's key, its result or a `Lost`, and its seconds, in the order that they finish.

        No call starts once `stop()` is true. An error, or closing the iterator, kills the calls in hand.
        """
        with contextlib.closing(CallQueue[K](self, width, timeout, attempts, stop)) as queue:
            for key, arguments in calls:
                queue.add(key, arguments)
            while queue.fill():
                yield from queue.finished(_SECONDS_BETWEEN_LOOKS)

    def close(self) -> None:
        """Let the workers exit in their own way, so that the objective's files are flushed."""
        idle, self._idle = self._idle, []
        exits = [threading.Thread(target=hand.executor.shutdown, daemon=True) for hand in idle]
        give_up = time.monotonic() + _SECONDS_TO_EXIT
        try:
            for thread in exits:
                thread.start()
            for thread in exits:
                thread.join(max(give_up - time.monotonic(), 0))
        finally:
            for hand in idle:
                hand.kill()
            with contextlib.suppress(OSError):
                self._log.deliver()
            delete_elsewhere(self._scratch.name)
            self._scratch.cleanup()


class _Call(NamedTuple):
    key: Any
    arguments: tuple[Any, ...]
    deaths: int = 0


class CallQueue(Generic[K]):
    """Calls on their way through a pool, `width` at a time. More may be added while some run."""

    def __init__(
        self,
        pool: ProcessPool,
        width: int,
        timeout: float | None = None,
        attempts: int = MAX_ATTEMPTS,
        stop: Callable[[], bool] = bool,
    ) -> None:
        self._pool, self._width, self._stop = pool, width, stop
        self._timeout, self._attempts = timeout or math.inf, attempts
        self._waiting = deque[_Call]()
        self._busy: dict[futures.Future[Any], tuple[_Worker, _Call]] = {}

    def __len__(self) -> int:
        return len(self._waiting) + len(self._busy)

    def add(self, key: K, arguments: tuple[Any, ...]) -> None:
        self._waiting.append(_Call(key, arguments))

    def fill(self) -> bool:
        """Start waiting calls while there is room, and return whether any is running."""
        while self._waiting and len(self._busy) < self._width and not self._stop():
            self._start(self._waiting.popleft())
        return bool(self._busy)

    def finished(self, wait: float) -> Iterator[tuple[K, Any, float]]:
        """Yield the calls that have ended, as `ProcessPool.run` does, after waiting so long for one."""
        busy, idle = self._busy, self._pool._idle
        due = min((hand.began for hand, _ in busy.values()), default=math.inf) + self._timeout
        futures.wait(busy, min(max(due - time.monotonic(), 0), wait), futures.FIRST_COMPLETED)
        self._pool._log.deliver()
        for future, (hand, call) in list(busy.items()):
            seconds = max(time.monotonic() - hand.began, 0)
            if not future.done():
                if seconds >= self._timeout:
                    busy.pop(future)[0].kill()
                    yield call.key, Lost(f"timed out after {self._timeout:g} s", timed_out=True), seconds
            elif isinstance(death := future.exception(), BrokenProcessPool):
                busy.pop(future)[0].kill()
                if crash := _CRASH.search(str(death)):
                    yield call.key, Lost(f"its process died of {crash[0]}"), seconds
                elif call.deaths + 1 >= self._attempts:
                    yield call.key, Lost(f"its process died in each of {self._attempts} attempts"), seconds
                else:
                    self._waiting.appendleft(call._replace(deaths=call.deaths + 1))
            elif future is hand.loading:
                if error := future.exception():
                    raise RunError(f"a worker cannot load the objective: {error!r}") from error
                idle.append(busy.pop(future)[0])
                self._start(call)
            else:
                idle.append(busy.pop(future)[0])
                yield call.key, *future.result()

    def close(self) -> None:
        """Kill the calls in hand."""
        while self._busy:
            self._busy.popitem()[1][0].kill()

    def _start(self, call: _Call) -> None:
        """Give the call to an idle worker, or to a new one once that has loaded, which is not timed."""
        pool = self._pool
        while pool._idle:
            hand = pool._idle.pop()
            try:
                self._busy[hand.executor.submit(worker.call, *call.arguments)] = hand, call
            except BrokenProcessPool:  # it died while idle
                hand.kill()
            else:
                hand.began = time.monotonic()
                return
        hand = _Worker(pool._setup, pool._environment)
        self._busy[hand.loading] = hand, call


@contextlib.contextmanager
def _allowed_to_start() -> Iterator[None]:
    """Lift what would keep a worker from starting quietly."""
    process = multiprocessing.current_process()
    with _starting, warnings.catch_warnings(), contextlib.ExitStack() as undo:
        warnings.filterwarnings("ignore", "This process .* is multi-threaded", DeprecationWarning)
        # A daemon, as in the user's own pool, may start no process; but our workers end with their parent.
        undo.callback(setattr, process, "daemon", process.daemon)
        process.daemon = False
        if hasattr(signal, "pthread_sigmask"):
            from multiprocessing import resource_tracker as standard_tracker

            # The trackers remove the semaphores of a killed process, and would warn the user of each.
            sys.warnoptions.append("ignore:resource_tracker")
            undo.callback(sys.warnoptions.pop)
            resource_tracker.ensure_running()
            standard_tracker.ensure_running()
            # Ctrl-C must wait until the worker has its handler, or it would print a traceback.
            undo.enter_context(_ctrl_c_deferred())  # another thread may take the signal
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


@contextlib.contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = list[int]()
    handler = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler or signal.SIG_DFL)
        if pressed:
            signal.raise_signal(signal.SIGINT)
