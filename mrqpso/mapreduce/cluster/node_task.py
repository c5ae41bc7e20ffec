"""Mapping and reducing on a node, for Hadoop Streaming and for Spark."""

import contextlib
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from pathlib import Path

from mrqpso.evaluation.tally import Tally
from mrqpso.mapreduce.cluster.mrqpso_channel import MIRROR_ADDRESS, hadoop_fs
from mrqpso.mapreduce.records import key_of
from mrqpso.mapreduce.remote.mrqpso_node import check_disk
from mrqpso.mapreduce.remote.notices import (
    MACHINE,
    NOTICE_KEY,
    UNSAVED,
    distinct_notices,
    machine_kind,
    notice_line,
)
from mrqpso.mapreduce.round_files import RoundFiles
from mrqpso.mapreduce.tasks import Assignment
from mrqpso.methods.work import Payload, Work


class _NodeFiles(RoundFiles):
    def keep(self, key: str, line: bytes, output: list[bytes]) -> None:
        """The engine keeps a mapper's output."""


def map_record(
    work: Work, orders: Payload, line: bytes, attempt: int, on_tally: Callable[[Tally], None] = lambda _: None
) -> list[bytes]:
    """Return the output of one record, and the task's notices. `attempt` counts from 0.

    Meanwhile the record's journal is copied to the round's mirror. A record that was begun before takes its
    journal up again from there.
    """
    with tempfile.TemporaryDirectory("", "mrqpso-", Path.cwd(), ignore_cleanup_errors=True) as scratch:
        files = _NodeFiles(Path(scratch), orders["round"])
        files.path.mkdir(parents=True)
        if attempt or orders["begun_before"]:
            hadoop_fs("-get", f"{orders['mirror']}/{key_of(line)}.*", ".", cwd=files.path)
        assignment = Assignment(
            work,
            orders["round"],
            orders["deadline"],
            orders["workers"],
            files,
            run_dir=_mounted_run_directory(orders),
            after_crash=attempt > 0,
        )
        script = Path(__file__).with_name("journal_uploader.py")
        command = [sys.executable, "-ES", str(script), str(files.path), orders["mirror"]]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as uploader:
            try:
                output = assignment.map_line(line, on_tally)
            finally:
                # Calls that failed for want of room must not count as failed points, here or in a retry.
                with contextlib.ExitStack() as if_full:
                    if_full.callback(uploader.kill)
                    check_disk(Path(scratch))
                    if_full.pop_all()
                uploader.communicate(b"\n")
    notices = [notice_line(MACHINE, machine_kind())]
    if uploader.returncode:
        notices.append(notice_line(UNSAVED, "a task's `hadoop fs -put` failed; its log says why"))
    return output + notices


def reduce_records(work: Work, orders: Payload, lines: Iterable[bytes]) -> Iterator[bytes]:
    """`lines` are grouped by key."""
    for are_notices, group in groupby(lines, lambda line: line.startswith(NOTICE_KEY)):
        reduce = distinct_notices if are_notices else Assignment(work, orders["round"]).reduce_lines
        yield from reduce(group)


def _mounted_run_directory(orders: Payload) -> Path | None:
    """Return the driver's run directory if this node has the very same one, and not just its path."""
    if orders["run_dir"]:
        with contextlib.suppress(OSError, ValueError):
            address = RoundFiles(Path(orders["run_dir"]), orders["round"]).path / MIRROR_ADDRESS
            if address.read_text() == orders["mirror"]:
                return Path(orders["run_dir"])
    return None
