"""One record's map in a task process, with its journal in the run directory if that can be reached."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from mrqpso.errors import StorageError
from mrqpso.evaluation.tally import Tally
from mrqpso.mapreduce.files import write_atomically
from mrqpso.mapreduce.records import key_of
from mrqpso.mapreduce.remote.mrqpso_node import host
from mrqpso.mapreduce.remote.notices import MACHINE, machine_kind, notice_line
from mrqpso.mapreduce.round_files import RoundFiles
from mrqpso.mapreduce.tasks import Assignment, describe_error
from mrqpso.methods.work import Payload, Work
from mrqpso.processes import scratch_directory


class _TaskFiles(RoundFiles):
    is_whole = False  # whether the deadline left the record alone

    def keep(self, key: str, line: bytes, output: list[bytes]) -> None:
        self.is_whole = True  # the driver writes the file

    def post(self, key: str, tally: Tally) -> None:
        with contextlib.suppress(StorageError):  # an engine may map one record twice at once
            super().post(key, tally)


def map_task(work: Work, task: Payload) -> Payload:
    """Return the reply. A worker that cannot reach the driver's files sends its own along with it."""
    line, reply = task["line"].encode(), dict[str, Any]()
    run_dir = Path(task["directory"]) if task["is_shared"] and task["keeps_calls"] else None
    assignment = Assignment(work, run_dir=run_dir, **task["assignment"])
    with scratch_directory() as scratch:
        files = _TaskFiles(Path(task["directory"] if task["is_shared"] else scratch), assignment.round_number)
        if not task["is_shared"]:
            files.path.mkdir(parents=True)
            write_progress(files, key_of(line), task["progress"])
        try:
            reply["output"] = b"".join(replace(assignment, round_files=files).map_line(line)).decode()
        except StorageError as error:  # another worker may have room
            reply["error"] = {"part": "nodes' disk", "message": f"on {host()}, {error}"}
        except Exception as error:
            reply["error"] = describe_error(error)
        progress = {} if task["is_shared"] else read_progress(files, key_of(line))
    notices = [notice_line(MACHINE, machine_kind()).decode()]
    return reply | {"is_whole": files.is_whole, "progress": progress, "notices": notices}


def read_progress(files: RoundFiles, key: str) -> dict[str, str]:
    """Return the text of a record's journal and tally, where it has them."""
    paths = {kind: files.path / f"{key}.{kind}" for kind in ("calls", "news")}
    return {kind: path.read_text(errors="replace") for kind, path in paths.items() if path.exists()}


def write_progress(files: RoundFiles, key: str, progress: Payload) -> None:
    for kind, text in progress.items():
        write_atomically(files.path / f"{key}.{kind}", [text.encode()], durable=False)
