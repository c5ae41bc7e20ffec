"""The log of a record's costly calls, by which a record that is redone does not pay for them twice.

A redone record asks for the same points in the same order. Each line is a JSON object with one call's number
within its record and its row of `Evaluations`. A line of format 1 is `NUMBER CHECKSUM VALUE .` instead.
Other lines say which calls to `forget`, or that the next call has `timed_out`.
"""

import contextlib
import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import StorageError
from mrqpso.evaluation.evaluations import Evaluations

_COLUMNS = ("x", "value", "status", "seconds", "violation", "excess", "residuals")


class Entry(NamedTuple):
    row: Evaluations
    message: str | None  # why the call failed, if it did


class Journal:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.entries: dict[int, Entry] = {}  # by the call's number
        self._bare_values: dict[tuple[int, int], float] = {}
        self.timed_out: tuple[str, float] | None = None  # the message and seconds of the next call, if it has
        with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
            for line in file:
                with contextlib.suppress(ValueError, KeyError, TypeError):  # a kill cut the line short
                    self._read(line)

    def __len__(self) -> int:
        return len(self.entries) + len(self._bare_values)

    def recall(self, number: int, x: Floats) -> Entry | float | None:
        """Return what the call gave, if it was made at this point. Format 1 kept only the value."""
        if (entry := self.entries.get(number)) and entry.row.x.tobytes() == x.tobytes():
            return entry
        return self._bare_values.get((number, zlib.crc32(x.tobytes())))

    def keep(self, numbers: list[int], rows: Evaluations, messages: Mapping[int, str]) -> None:
        lines, self.timed_out = [], None
        for row, number in enumerate(numbers):
            call = {name: getattr(rows, name)[row].tolist() for name in _COLUMNS}
            outputs = {name: column[row] for name, column in rows.outputs.items()}
            lines.append({"call": number, **call, "outputs": outputs, "message": messages.get(row)})
        self._append(lines)

    def keep_timeout(self, message: str, seconds: float) -> None:
        """Note that the call in progress was ended from outside. Only the redone record knows its point."""
        self._append([{"timed_out": [message, seconds]}])

    def forget_last_failures(self, workers: int) -> None:
        """Have the calls made again that failed after the last success, or beside it in other workers."""
        entries = Journal(self._path).entries
        worked = max((number for number, entry in entries.items() if entry.message is None), default=-1)
        if failed := [
            n for n, entry in entries.items() if entry.message is not None and n > worked - workers
        ]:
            self._append([{"forget": failed}])

    def _append(self, lines: list[dict[str, Any]]) -> None:
        with StorageError.when_writing(self._path), self._path.open("a") as file:
            file.writelines(f"\n{json.dumps(line)}" for line in lines)

    def _read(self, line: bytes) -> None:
        if not line.startswith(b"{"):
            number, checksum, value, _full_stop = line.split()
            self._bare_values[int(number), int(checksum)] = float(value)
            return
        call = json.loads(line)
        self.timed_out = call.get("timed_out")
        for number in call.get("forget", ()):
            self.entries.pop(number, None)
        if "call" not in call:
            return
        columns = {name: np.array([call[name]], np.uint8 if name == "status" else float) for name in _COLUMNS}
        outputs = {name: [cell] for name, cell in call["outputs"].items()}
        self.entries[call["call"]] = Entry(Evaluations(**columns, outputs=outputs), call["message"])
