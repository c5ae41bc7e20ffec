"""What runs in an engine's worker. It travels as text, and needs only the standard library.

The worker is the user's, and outlives the run. So nothing is imported into it, and its directory and
environment stay as they are: a record is mapped in a task process, which is kept for the next round.
"""

from __future__ import annotations  # so that too old a Python gets far enough to be told so

import contextlib
import fcntl
import io
import json
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

STOP_SIGNALS = (signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2)  # schedulers warn with USR
_SECONDS_BETWEEN_LOOKS = 0.1
_SECONDS_TO_NOTICE = 3  # that the driver has stopped, during a long call
_IDLE_SECONDS = 60  # after which a task process ends, if its worker cannot see that the run is over
_START = (
    "import sys; sys.path[:0] = sys.argv[1:2]; from mrqpso.mapreduce.engines.task_process import main; main()"
)
# This file is run afresh for each record, so what must last is kept under a module's name.
_lasting = sys.modules.setdefault("_mrqpso_worker", ModuleType("_mrqpso_worker"))
_idle: dict[TaskProcess, float] = vars(_lasting).setdefault("idle", {})


def run(task: dict[str, Any], bundle: bytes | None, is_cancelled: Callable[[], bool] = bool) -> str:
    """Map the task's record, and return the reply as JSON. `rounds.py` reads it."""
    if sys.version_info < (3, 11):  # noqa: UP036 (a worker's Python need not be the driver's)
        here = f"{sys.executable} on {socket.gethostname()} is Python {sys.version.split()[0]}"
        return json.dumps({"lost": f"{here}; mrqpso needs 3.11 or later"})
    lease = Path(task["lease"])
    is_shared = os.access(lease, os.W_OK)
    began = next_look = time.monotonic()

    def is_unwanted() -> bool:
        nonlocal next_look
        if is_shared and (now := time.monotonic()) >= next_look:  # a thousand workers may share that disk
            next_look = now + max(min((now - began) / 20, _SECONDS_TO_NOTICE), task["seconds_between_looks"])
            if not _is_held(lease):
                return True
        return is_cancelled()

    if is_unwanted():
        return json.dumps({"lost": "it was cancelled"})
    process = _take_idle(task["run"]) or _start(task, bundle)
    if process is None:
        return json.dumps({"needs_bundle": True})
    reply = process.ask({**task, "is_shared": is_shared}, is_unwanted)
    if reply.endswith("\n"):
        _idle[process] = time.monotonic()
        return reply
    lost = f"its process on {socket.gethostname()}"
    return json.dumps({"lost": lost, "status": process.wait(), "is_shared": is_shared})


def run_job(task: dict[str, Any], reply: str) -> None:
    """Map the task's record in a batch job of its own, and leave the reply in that file."""
    signals = []
    for number in STOP_SIGNALS:
        signal.signal(number, lambda number, _: signals.append(number))
    draft = Path(f"{reply}.partial")
    draft.write_text(run(task, Path(task["bundle"]).read_bytes(), lambda: bool(signals)))
    draft.replace(reply)
    for process in list(_idle):
        process.finish_if_idle()


def lease_text() -> str:
    """Return what the driver writes into its lease, a file that says that its records are still wanted."""
    return f"{os.getpid()} {process_space()}"


class TaskProcess(subprocess.Popen):
    def __init__(self, task: dict[str, Any], home: Path, lock: int) -> None:
        self.owner = task["run"], os.getpid()
        self._original = Path(task["bundle"]) if os.access(task["bundle"], os.R_OK) else None
        setup = {"home": str(home), "lock": lock, "worker": os.getpid()}
        paths = [os.path.abspath(path) for path in sys.path]  # noqa: PTH100 (an entry may be no real path)
        command = [sys.executable, "-c", _START, str(home / "bundle" / "lib"), json.dumps(setup), *paths]
        pipe = subprocess.PIPE
        super().__init__(command, stdin=pipe, stdout=pipe, pass_fds=[lock], start_new_session=True)
        threading.Thread(target=self._end_when_unused, daemon=True).start()

    def ask(self, request: dict[str, Any], is_unwanted: Callable[[], bool]) -> str:
        """Return the reply, which is a whole line unless the process has been ended."""
        assert self.stdin and self.stdout
        reply = b""
        try:
            with contextlib.suppress(BrokenPipeError):
                self.stdin.write(json.dumps(request).encode() + b"\n")
                self.stdin.flush()
            replies = select.poll()
            replies.register(self.stdout, select.POLLIN)
            while not replies.poll(1000 * _SECONDS_BETWEEN_LOOKS):
                if is_unwanted():
                    return ""
            reply = self.stdout.readline()
            return reply.decode()
        finally:
            if not reply.endswith(b"\n"):
                self.terminate()
                self._finish(None)

    def _end_when_unused(self) -> None:
        while self.poll() is None:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
            is_over = self in _idle and self._original is not None and not self._original.exists()
            waited = time.monotonic() - _idle.get(self, float("inf"))
            if is_over or waited > _IDLE_SECONDS:
                self.finish_if_idle()
        self.finish_if_idle()

    def finish_if_idle(self) -> None:
        if _idle.pop(self, None) is not None:
            self._finish(b"\n")

    def _finish(self, last_request: bytes | None) -> None:
        assert self.stdin and self.stdout
        with contextlib.suppress(OSError), self.stdin:
            self.stdin.write(last_request or b"")
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.wait(10)  # for the objective's exit handlers
        self.terminate()
        self.wait()
        self.stdout.close()


def _take_idle(run: str) -> TaskProcess | None:
    for process in list(_idle):
        is_fit = process.owner == (run, os.getpid()) and process.poll() is None
        if is_fit and _idle.pop(process, None) is not None:  # or another thread was first
            return process
    return None


def _start(task: dict[str, Any], bundle: bytes | None) -> TaskProcess | None:
    """Start a task process, unless the bundle is neither on this machine nor at hand."""
    home = Path(tempfile.gettempdir(), f"mrqpso-{task['run']}")
    lock = _enter(home)
    with contextlib.ExitStack() as unless_started:
        unless_started.callback(leave, home, lock)
        with (home / "unpacking").open("w") as turn:
            fcntl.flock(turn, fcntl.LOCK_EX)
            if not (home / "bundle").exists():
                if bundle is None and not os.access(task["bundle"], os.R_OK):
                    return None
                _unpack(bundle or task["bundle"], home)
        process = TaskProcess(task, home, lock)
        unless_started.pop_all()
    os.close(lock)  # the process holds it now
    return process


def _unpack(bundle: bytes | str, home: Path) -> None:
    draft = Path(tempfile.mkdtemp(dir=home))
    with tarfile.open(bundle) if isinstance(bundle, str) else tarfile.open(fileobj=io.BytesIO(bundle)) as tar:
        tar.extraction_filter = lambda member, _: member  # the driver made it
        tar.extractall(draft)
    draft.rename(home / "bundle")


def _enter(home: Path) -> int:
    """Make the directory that a run's processes on this machine share, and return a shared lock on it."""
    while True:
        with contextlib.suppress(FileExistsError):
            home.mkdir(0o700)
        with contextlib.suppress(FileNotFoundError):  # its last user has just deleted it
            if home.lstat().st_uid != os.geteuid():
                raise PermissionError(f"{home} belongs to another user")
            lock = os.open(home / "lock", os.O_RDWR | os.O_CREAT)
            fcntl.flock(lock, fcntl.LOCK_SH)
            if os.fstat(lock).st_nlink:
                return lock
            os.close(lock)


def leave(home: Path, lock: int) -> None:
    """Give up the lock, and delete the directory if nobody else uses it."""
    with contextlib.suppress(OSError):
        fcntl.flock(lock, fcntl.LOCK_UN)
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.fstat(lock).st_nlink:
            shutil.rmtree(home.rename(f"{home}-{os.getpid()}-{lock}"), ignore_errors=True)
    os.close(lock)


def _is_held(lease: Path) -> bool:
    """Tell whether the driver still wants its records. Only on its own machine does its death show."""
    try:
        pid, space = lease.read_text().split(" ", 1)
        if space == process_space():
            os.kill(int(pid), 0)
    except (FileNotFoundError, ProcessLookupError, ValueError):
        return False
    except OSError:  # the driver is another user's, or a network file system is slow to answer
        pass
    return True


def process_space() -> str:
    """Name the set of processes among which an id means one thing."""
    try:
        return f"{Path('/proc/sys/kernel/random/boot_id').read_text()}{Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return socket.gethostname()
