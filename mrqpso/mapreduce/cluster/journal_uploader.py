"""Beside a mapper, copies its record's journal and tally to the cluster's file system, where they outlive it.

It is a process, since a thread would starve while compiled code holds the interpreter. It takes the local
directory and its mirror's URI, and ends, after a last copy, when its input ends or holds a line. Its status
says whether the latest copy of a journal worked.
"""

import select
import shutil
import sys
import time
from pathlib import Path
from typing import NamedTuple

from mrqpso_channel import hadoop_fs


class Pauses(NamedTuple):
    """The seconds that pass before a copy, at least."""

    first: float  # a shorter record is cheaper to redo
    journal: float
    tally: float  # for a record whose calls are too cheap to be in a journal


_BY_HADOOP = Pauses(0.5, 15, 60)  # each copy starts a JVM
_MOUNTED = Pauses(0, 1, 5)


def main(directory: Path, mirror: str) -> int:
    pauses = _MOUNTED if mirror.startswith("file:") else _BY_HADOOP
    began = time.monotonic()
    journal_due, tally_due = began + pauses.first, began + pauses.tally
    copied: dict[Path, tuple[int, int]] = {}
    ended = failed = False
    while not ended:
        ended = bool(select.select([0], [], [], 0.2)[0])
        now, versions = time.monotonic(), _versions(directory)
        if has_journal := any(path.suffix == ".calls" for path in versions):
            is_due = now >= (began + pauses.first if ended else journal_due)
        else:
            is_due = now >= tally_due and not ended
        if is_due and versions != copied:
            worked = _upload(directory, list(versions), mirror)
            copied, failed = versions if worked else copied, has_journal and not worked
            tally_due = now + pauses.tally
            if has_journal:
                journal_due = now + pauses.journal
    return int(failed)


def _versions(directory: Path) -> dict[Path, tuple[int, int]]:
    statuses = {path: path.stat() for path in directory.iterdir() if path.suffix in (".calls", ".news")}
    return {path: (status.st_size, status.st_mtime_ns) for path, status in statuses.items()}


def _upload(directory: Path, paths: list[Path], mirror: str) -> bool:
    """Hadoop must not read a file that is growing, so it is given a snapshot."""
    parent, _, name = mirror.rpartition("/")
    snapshot = directory.parent / "outgoing" / name
    snapshot.mkdir(parents=True, exist_ok=True)
    for path in paths:
        shutil.copyfile(path, snapshot / path.name)
    return bool(hadoop_fs("-put", "-f", name, f"{parent}/.", cwd=snapshot.parent))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2]))
