"""What a map or a reduce task does with its lines, on every runner."""

import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from mrqpso import errors
from mrqpso.errors import MrqpsoError, ObjectiveError, OutageError, ReturnValueError, RunError, StorageError
from mrqpso.evaluation.rules import Resources
from mrqpso.evaluation.tally import Tally
from mrqpso.limits import MAX_ATTEMPTS
from mrqpso.mapreduce.records import from_json, from_line, key_of, to_json, to_line
from mrqpso.mapreduce.round_files import RoundFiles
from mrqpso.methods.work import Payload, Work


@dataclass(frozen=True)
class Assignment:
    """All that a task needs beside its records."""

    work: Work
    round_number: int
    deadline: float | None = None
    workers: int = 1  # that may share the batches of one record
    round_files: RoundFiles | None = None
    attempts: int = MAX_ATTEMPTS
    run_dir: Path | None = None  # where calls may keep files
    after_crash: bool = False

    def map_line(self, line: bytes, on_tally: Callable[[Tally], None] = lambda _: None) -> list[bytes]:
        """The output lines of one record: remembered if it was mapped before, and tried again if it fails."""
        key, files = key_of(line), self.round_files
        if files and (known := files.recall(key, line)) is not None:
            return known

        def post(tally: Tally) -> None:
            on_tally(tally)
            if files:
                files.post(key, tally)

        for attempt in range(1, self.attempts + 1):
            journal = files.journal(key) if files else None
            resources = Resources(self.workers, journal, self.deadline, post, self.run_dir, self.after_crash)
            try:
                with files.busy(key, self.workers) if files else nullcontext():
                    records = self.work.map(self.round_number, *from_line(line), resources)
                break
            except Exception as error:
                is_final = isinstance(error, ReturnValueError | StorageError | OutageError)
                was_retried = isinstance(error, ObjectiveError) and self.work.retries_calls
                if attempt == self.attempts or is_final or was_retried:
                    raise
        output = [to_line(*record) for record in records]
        if files and (self.deadline is None or time.time() < self.deadline):
            files.keep(key, line, output)
        return output

    def reduce_lines(self, lines: Iterable[bytes]) -> Iterator[bytes]:
        """`lines` are grouped by key, in any order within a group."""
        for key, group in groupby(lines, key_of):
            payloads = sorted((from_line(line)[1] for line in group), key=lambda payload: payload["source"])
            for record in self.work.reduce(self.round_number, key, payloads):
                yield to_line(*record)


def describe_error(error: BaseException) -> Payload:
    """An error as plain data, for `rebuild_error` in the driver."""
    if isinstance(error, OutageError):
        return {"type": "OutageError", "message": str(error), "streak": to_json(error.streak).decode()}
    if isinstance(error, MrqpsoError):
        return {"type": type(error).__name__, "message": str(error), "x": getattr(error, "x", None)}
    text = "".join(traceback.format_exception(error)).rstrip()
    return {"type": "RunError", "message": f"a task failed: {type(error).__name__}: {error}\n{text}"}


def rebuild_error(described: Payload) -> Exception:
    kind = getattr(errors, described["type"], RunError)
    point = [described["x"]] if issubclass(kind, ObjectiveError) else []
    point += [from_json(described["streak"].encode())] if kind is OutageError else []
    rebuilt: Exception = kind(described["message"], *point)
    return rebuilt
