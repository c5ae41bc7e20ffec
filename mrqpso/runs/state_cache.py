"""The proposer's state, beside the log. It is only a cache: without it the proposer starts from the log.

A state knows its points by their rows, so it is filed under the number of points that the log had. A file's
first line is a whole state. A run of many small steps adds a line for each, deflated against the one before,
since most of a state stays the same and some of it grows.
"""

import base64
import contextlib
import zlib
from pathlib import Path
from typing import Any

from mrqpso.mapreduce.files import write_from
from mrqpso.mapreduce.records import from_json, is_whole, sealed

_WINDOW = 2**15  # bytes that deflate can look back
_MOST_BYTES = 2**16  # of a file that is added to
_UNREADABLE = OSError, ValueError, KeyError, TypeError, zlib.error


class StateCache:
    def __init__(self, directory: Path) -> None:
        self._directory, self._path = directory, directory / "none"
        self._size, self._latest = 0, b""

    def read(self, points: int) -> Any:
        """Return None if that state is missing, damaged, or of classes that this release lacks."""
        self._latest = b""
        for path in self._directory.glob("proposer-*"):
            with contextlib.suppress(*_UNREADABLE), path.open("rb") as file:
                text = b""
                for line in file:
                    text = zlib.decompressobj(zdict=text).decompress(base64.b64decode(line)) if text else line
                    if b'"points":%d,' % points in text[:80] and is_whole(text) and line.endswith(b"\n"):
                        self._path, self._size, self._latest = path, file.tell(), text[: _WINDOW + 1]
                        return from_json(text)["state"]
        return None

    def write(self, points: int, state: Any, *, afresh: bool = False) -> None:
        """The state before it stays readable until `tidy`. A log that has shrunk must begin `afresh`."""
        text = line = b"".join(sealed({"points": points, "state": state}))
        if 0 < len(self._latest) <= _WINDOW and self._size < _MOST_BYTES and not afresh:
            deflater = zlib.compressobj(zdict=self._latest)
            line = base64.b64encode(deflater.compress(text) + deflater.flush()) + b"\n"
        else:
            self._path, self._size = self._directory / f"proposer-{points}", 0
        self._size, self._latest = write_from(self._path, self._size, [line]), text[: _WINDOW + 1]

    def tidy(self) -> None:
        for path in set(self._directory.glob("proposer-*")) - {self._path}:
            path.unlink(missing_ok=True)
