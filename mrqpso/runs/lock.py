"""One writer at a time in a run's or a study's directory, also across the machines of a cluster.

`flock` dies with its process, but NFS and some Lustre mounts keep it to one machine. So the writer also
creates a file that names it, which is atomic there, and touches that file for as long as it lives.
"""

import _thread
import contextlib
import json
import logging
import os
import socket
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mrqpso.errors import InputError, StorageError
from mrqpso.mapreduce.repeating import repeating

LOCK_FILE = "driver.json"
_PATIENCE = 1.0  # seconds: forked workers of a killed driver hold its lock for a moment longer
_HEARTBEAT, _SILENCE = 10.0, 120.0  # seconds between touches, and after which another machine takes over


class Holder(NamedTuple):
    host: str
    pid: int
    space: str  # the set of processes within which `pid` means something
    birth: str | None  # tells it from a later process of that id
    since: float  # seconds since the epoch
    deadline: float | None


def holder_of(path: Path) -> Holder | None:
    """Return the process that writes in a directory, unless there is none or it has died."""
    try:
        with (path / LOCK_FILE).open() as file:  # opening it makes NFS fetch its time afresh
            silence, text = time.time() - os.fstat(file.fileno()).st_mtime, file.read()
        holder = Holder(**json.loads(text))
    except OSError:
        return None
    except (ValueError, TypeError):  # it is being written, or a kill came before that
        return Holder("another machine", 0, "", None, 0.0, None) if silence < _PATIENCE else None
    is_alive = _birth(holder.pid) == holder.birth if holder.space == _space() else silence < _SILENCE
    return holder if is_alive else None


@contextlib.contextmanager
def locked(path: Path, patience: float = _PATIENCE, deadline: float | None = None) -> Iterator[None]:
    """Create a directory if need be, and keep other drivers out of it."""
    existed = path.exists()
    if existed and not path.is_dir():
        raise InputError(f"{path} is not a directory")
    try:
        with _flocked(path, patience), _signed(path, patience, deadline):
            yield
    except InputError:
        if not existed and not any(path.iterdir()):
            path.rmdir()
        raise


@contextlib.contextmanager
def _flocked(path: Path, patience: float) -> Iterator[None]:
    import fcntl  # Unix only, so a run without a directory must not import it

    with StorageError.when_writing(path):
        path.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDONLY)
    try:
        _held.add(descriptor)
        give_up = time.monotonic() + patience
        with contextlib.suppress(OSError):  # some network file systems cannot lock a directory
            while True:
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                _wait_or_refuse(give_up, f"{path} is in use: another driver is running there")
        yield
    finally:
        if descriptor in _held:
            _held.remove(descriptor)
            os.close(descriptor)


@contextlib.contextmanager
def _signed(path: Path, patience: float, deadline: float | None) -> Iterator[None]:
    file, pid, give_up = path / LOCK_FILE, os.getpid(), time.monotonic() + patience
    me = Holder(socket.gethostname(), pid, _space(), _birth(pid), time.time(), deadline)
    text = json.dumps(me._asdict())
    with contextlib.suppress(OSError):  # a finished run opens in a read-only place, or on a full disk
        while True:
            with contextlib.suppress(FileExistsError), file.open("x") as new:
                new.write(text)
                break
            if holder := holder_of(path):
                _wait_or_refuse(give_up, _in_use(path, holder))
            else:
                file.unlink(missing_ok=True)

    def is_ours() -> bool:
        return file.read_text() == text

    def beat() -> None:
        with contextlib.suppress(OSError):
            if is_ours():
                file.touch()
            else:
                logging.getLogger("mrqpso").warning(
                    "Another driver has taken over %s, so this one stops", path
                )
                _thread.interrupt_main()

    try:
        with repeating(beat, _HEARTBEAT):
            yield
    finally:
        with contextlib.suppress(OSError):
            if os.getpid() == pid and is_ours():
                file.unlink()


def _in_use(path: Path, holder: Holder) -> str:
    message = f"{path} is in use: another driver is running there, as process {holder.pid} on {holder.host}"
    if holder.space != _space():
        message += f". If that has been killed, wait {_SILENCE:g} s, or delete {LOCK_FILE} there"
    return message


def _wait_or_refuse(give_up: float, message: str) -> None:
    if time.monotonic() > give_up:
        raise InputError(message)
    time.sleep(0.05)


def _space() -> str:
    from mrqpso.mapreduce.engines.worker import process_space  # Unix only

    return process_space()


def _birth(pid: int) -> str | None:
    """Return when a process started, or "" where the system does not say, or None if it has ended."""
    with contextlib.suppress(OSError):
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return None if state == "Z" else fields[18]
    try:
        with contextlib.suppress(PermissionError):
            os.kill(pid, 0)
    except ProcessLookupError:
        return None
    return ""


def _forget_locks() -> None:
    """A fork, such as a worker of the caller's process pool, may outlive the run and must not lock it."""
    while _held:
        os.close(_held.pop())


_held: set[int] = set()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_locks)
