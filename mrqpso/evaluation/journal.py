"""The values of costly calls, kept so that a record which is redone does not pay for them twice.

A redone record asks for the same points in the same order. A line holds a call's number within its
record, a checksum of the point, and the value.
"""

import contextlib
import zlib
from pathlib import Path

from mrqpso.arrays import Floats
from mrqpso.errors import StorageError


class Journal:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._values: dict[tuple[int, int], float] = {}
        with contextlib.suppress(FileNotFoundError):
            for line in path.read_bytes().splitlines():
                with contextlib.suppress(ValueError):  # a line that a kill cut short lacks its full stop
                    number, checksum, value, _stop = line.split()
                    self._values[int(number), int(checksum)] = float(value)

    def __len__(self) -> int:
        return len(self._values)

    def recall(self, number: int, x: Floats) -> float | None:
        return self._values.get((number, zlib.crc32(x.tobytes())))

    def keep(self, number: int, rows: Floats, values: list[float]) -> None:
        """Calls `number`, `number` + 1, … gave `values` at `rows`."""
        lines = (
            f"\n{number + offset} {zlib.crc32(x.tobytes())} {float(value)!r} ."
            for offset, (x, value) in enumerate(zip(rows, values, strict=True))
        )
        with StorageError.when_writing(self._path), self._path.open("a") as file:
            file.writelines(lines)
