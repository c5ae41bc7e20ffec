"""Ending a process together with everything that it started, and not outliving one's parent."""

import contextlib
import ctypes
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from mrqpso.errors import DISK_FULL, StorageError

# A process that may be killed cannot tidy up, so its parent names a directory that the parent will delete.
SCRATCH_VARIABLE = "MRQPSO_SCRATCH"
_ELSEWHERE = "elsewhere"
_PR_SET_CHILD_SUBREAPER = 36


def scratch_directory(parent: Path | None = None) -> "tempfile.TemporaryDirectory[str]":
    with StorageError.when_writing(f"a temporary directory{f' in {parent}' if parent else ''}"):
        where = parent or os.environ.get(SCRATCH_VARIABLE)
        return tempfile.TemporaryDirectory("", "mrqpso-", where, ignore_cleanup_errors=True)


@contextlib.contextmanager
def scratch_within(parent: Path) -> Iterator[str]:
    """Make a temporary directory elsewhere, with a link by which `delete_elsewhere` finds it after a kill."""
    with scratch_directory() as usual, scratch_directory(parent) as elsewhere:
        Path(usual, _ELSEWHERE).symlink_to(elsewhere)
        yield elsewhere


def delete_elsewhere(scratch: str | Path) -> None:
    """Delete what `scratch_within` left for the killed processes that had this scratch directory."""
    for directory in Path(scratch).glob("mrqpso-*"):
        if (link := directory / _ELSEWHERE).is_symlink():
            shutil.rmtree(link.readlink(), ignore_errors=True)
        delete_elsewhere(directory)


@contextlib.contextmanager
def handling_hangup(handler: Callable[[int, Any], object]) -> Iterator[None]:
    """Handle SIGHUP where it would otherwise kill this process. Its terminal may be gone by then."""

    def hang_up(number: int, frame: Any) -> None:
        for stream in (1, 2):
            try:
                os.write(stream, b"")
            except OSError:
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        handler(number, frame)

    is_ours = hasattr(signal, "SIGHUP") and threading.current_thread() is threading.main_thread()
    with contextlib.ExitStack() as undo:
        if is_ours and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
            undo.callback(signal.signal, signal.SIGHUP, signal.signal(signal.SIGHUP, hang_up))
        yield


def is_full(directory: str) -> bool:
    try:
        with tempfile.TemporaryFile(dir=directory) as file:
            file.write(bytes(2**16))
    except OSError as error:
        return error.errno in DISK_FULL
    return False


def how_it_ended(status: int) -> str:
    return f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"


def kill_tree(pid: int, *, spare_root: bool = False) -> None:
    """SIGKILL `pid`, its descendants, and the process groups that those descendants lead."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True)
        return
    if not spare_root:
        _signal(pid, signal.SIGSTOP)  # so that it starts nothing new while we look
    children = _children_by_parent()
    family = [pid]
    for member in family:
        family.extend(children[member])
    for member in family[1:]:
        kill_group(member)
        _signal(member, signal.SIGKILL)
    if not spare_root:
        _signal(pid, signal.SIGKILL)


def kill_group(leader: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


def process_ids() -> set[int]:
    """Return the ids of all processes, where the system lists them in /proc."""
    with contextlib.suppress(OSError):
        return set(map(int, filter(str.isdigit, os.listdir("/proc"))))  # noqa: PTH208 (pathlib is slower)
    return set()


def kill_strays(leader: int, mark: str, earlier: set[int]) -> None:
    """SIGKILL what a session's leader left: its session, and processes with `mark` in their environment.

    Only processes that are not among the `earlier` ones are looked at. Without /proc, only its group ends.
    """
    kill_group(leader)
    entry, seen, found = b"\0%s\0" % os.fsencode(mark), set(earlier), True
    while found:  # one may have started another meanwhile
        found, new = False, process_ids() - seen
        seen |= new
        for pid in new:
            with contextlib.suppress(OSError):
                if os.getsid(pid) == leader or entry in b"\0" + Path(f"/proc/{pid}/environ").read_bytes():
                    os.kill(pid, signal.SIGKILL)
                    found = True


def adopt_orphans() -> None:
    """On Linux, what a child leaves in the background stays our descendant, where `kill_tree` finds it."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def bury_orphans() -> None:
    """Collect the adopted processes that have ended."""
    with contextlib.suppress(ChildProcessError):
        while sys.platform == "linux" and os.waitpid(-1, os.WNOHANG)[0]:
            pass


def exit_with_parent(parent: int | None = None) -> None:
    """End this process and its descendants soon after its parent dies, even by SIGKILL.

    Given the parent's id, this holds even if it is dead already.
    """
    parent = parent or os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        kill_tree(os.getpid(), spare_root=True)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _signal(pid: int, number: signal.Signals) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.kill(pid, number)


def _children_by_parent() -> defaultdict[int, list[int]]:
    children = defaultdict(list)
    if Path("/proc/self/stat").exists():
        for process in process_ids():
            with contextlib.suppress(OSError, IndexError):  # it has just exited
                after_name = Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2]
                children[int(after_name.split()[1])].append(process)
    else:
        listing = subprocess.run(["ps", "-A", "-o", "pid=,ppid="], capture_output=True, text=True).stdout
        for pid, parent in map(str.split, listing.splitlines()):
            children[int(parent)].append(int(pid))
    return children
