"""Inside a worker of the process pool: it is made to look like the process that the user would expect."""

import contextlib
import gc
import io
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from mrqpso.evaluation.worker_logging import LoggingSetup
from mrqpso.problems.file_function import FileFunction
from mrqpso.processes import SCRATCH_VARIABLE, adopt_orphans, bury_orphans, exit_with_parent


@dataclass(frozen=True)
class Setup:
    """What a new worker is told."""

    function: bytes | Callable[..., Any]  # pickled, unless the worker is a fork
    parent: int
    scratch: str
    directory: str
    print_to_stderr: bool
    environment: dict[str, str | None]  # the variables that were changed only to start it
    logging: LoggingSetup | None
    modules: Sequence[str]  # of ours, which the function needs


# The state of a worker's process. The caller's own process never sets it.
_setup: Setup
_function: Callable[..., Any] | None = None
_inherited_files: list[io.IOBase] = []


def enter(setup: Setup) -> None:
    global _setup, _function
    _setup, _function = setup, None
    signal.signal(signal.SIGINT, lambda *_: None)  # the parent ends its workers
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    adopt_orphans()
    exit_with_parent(setup.parent)
    os.chdir(setup.directory)
    for name, value in (setup.environment | {SCRATCH_VARIABLE: setup.scratch}).items():
        os.environ.pop(name, None) if value is None else os.environ.update({name: value})
    if setup.print_to_stderr:
        os.dup2(2, 1)
    if isinstance(setup.function, bytes):
        # loky would replace a worker whose memory grows, and the objective's caches would go with it.
        sys.modules["loky.process_executor"]._MAX_MEMORY_LEAK_SIZE = sys.maxsize  # type: ignore[attr-defined]
        _import_for_good(setup.modules)
    else:
        np.random.seed()  # noqa: NPY002 (a fork would repeat its parent's draws)
        _inherited_files[:] = open_files()


def _import_for_good(modules: Sequence[str]) -> None:
    """Looking for garbage among new modules, and again at the exit, would slow a worker's start."""
    gc.disable()
    for name in modules:
        import_module(name)
    gc.freeze()  # before any object of the user's exists
    gc.enable()


def load() -> int:
    """Unpickle the function, which may import the user's modules, and return this process's id."""
    global _function
    with _setup.logging.forwarding() if _setup.logging else contextlib.nullcontext():
        _function = pickle.loads(_setup.function) if isinstance(_setup.function, bytes) else _setup.function
        # The user's files are imported now, so that the first call's time limit does not have to cover that.
        _ = [f.function for f in getattr(_function, "callables", ()) if isinstance(f, FileFunction)]
    return os.getpid()


def call(*arguments: Any) -> tuple[Any, float]:
    """Return the function's result, and the seconds that it took."""
    assert _function
    began = time.perf_counter()
    try:
        return _function(*arguments), time.perf_counter() - began
    finally:
        bury_orphans()
        flush([sys.stdout, sys.stderr, *_inherited_files])  # a worker may end by being killed


def open_files() -> list[io.IOBase]:
    return [item for item in gc.get_objects() if type(item) in (io.TextIOWrapper, io.BufferedWriter)]


def flush(files: list[Any]) -> None:
    for file in files:
        with contextlib.suppress(AttributeError, OSError, ValueError):
            file.flush()
