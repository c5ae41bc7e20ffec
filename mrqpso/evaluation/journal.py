"""The log of a record's costly calls, by which a record that is redone does not pay for them twice.

A redone record asks for the same points in the same order. Each line is a JSON object with one call's number
within its record and its row of `Evaluations`. A line of format 1 is `NUMBER CHECKSUM VALUE .` instead.
"""

import contextlib
import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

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
        lines = []
        for row, number in enumerate(numbers):
            call = {name: getattr(rows, name)[row].tolist() for name in _COLUMNS}
            outputs = {name: column[row] for name, column in rows.outputs.items()}
            lines.append(
                json.dumps({"call": number, **call, "outputs": outputs, "message": messages.get(row)})
            )
        with StorageError.when_writing(self._path), self._path.open("a") as file:
            file.writelines(f"\n{line}" for line in lines)

    def _read(self, line: bytes) -> None:
        if not line.startswith(b"{"):
            number, checksum, value, _full_stop = line.split()
            self._bare_values[int(number), int(checksum)] = float(value)
            return
        call = json.loads(line)
        columns = {name: np.array([call[name]], np.uint8 if name == "status" else float) for name in _COLUMNS}
        outputs = {name: [cell] for name, cell in call["outputs"].items()}
        self.entries[call["call"]] = Entry(Evaluations(**columns, outputs=outputs), call["message"])
