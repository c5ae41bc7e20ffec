"""Files that are whole or absent, and that show it when they were damaged afterwards."""

import os
import zlib
from collections.abc import Iterable
from pathlib import Path

from mrqpso.errors import StorageError

PARTIAL_SUFFIX = ".partial"


def write_atomically(path: Path, chunks: Iterable[bytes | memoryview], *, durable: bool = True) -> None:
    """`durable` also survives a power cut; leave it off for a file whose loss only costs a redo."""
    partial = path.with_name(path.name + PARTIAL_SUFFIX)
    with StorageError.when_writing(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                file.writelines(chunks)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def write_from(path: Path, start: int, chunks: Iterable[bytes | memoryview], *, durable: bool = False) -> int:
    """Keep a file's first bytes, put the chunks after them, and return its new size."""
    with StorageError.when_writing(path):
        path.parent.mkdir(exist_ok=True)
        with path.open("ab") as file:
            file.truncate(start)
            size = start + sum(map(file.write, chunks))
            if durable:
                file.flush()
                os.fsync(file.fileno())
    return size


def checksum(chunks: Iterable[bytes | memoryview]) -> str:
    crc = size = 0
    for chunk in chunks:
        crc, size = zlib.crc32(chunk, crc), size + len(chunk)
    return f"{size}:{crc:08x}"


def file_checksum(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return checksum(iter(lambda: file.read(1 << 20), b""))
    except OSError:
        return None
