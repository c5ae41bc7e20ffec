"""A campaign's log on disk, with a line for each entry, and beside it the cache of the proposer's state."""

import contextlib
import logging
import os
from pathlib import Path
from typing import Any

from mrqpso.campaign.log import Log, LogEntry
from mrqpso.errors import StorageError
from mrqpso.mapreduce.files import write_atomically
from mrqpso.mapreduce.records import from_json, is_whole, sealed


class LogFile:
    def __init__(self, directory: Path, name: str = "log.jsonl") -> None:
        self.path, self._caches = directory / name, directory / "state"
        self._size = 0  # of the lines that were read or written
        self._cache: Path | None = None

    @property
    def has_grown(self) -> bool:
        """Whether another process has added to it."""
        return self.path.exists() and self.path.stat().st_size != self._size

    def read(self) -> Log:
        """Return the log so far, whose further entries are stored here."""
        log = self._log = Log(self._append)
        with contextlib.suppress(FileNotFoundError), self.path.open("rb") as file:
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n"):  # a kill cut it short, so that step never returned
                    break
                self._size += len(line)
                if not is_whole(line):
                    message = "Line %d of %s is damaged, so the calls in it are asked for again"
                    logging.getLogger("mrqpso").warning(message, number, self.path)
                    continue
                log.apply(entry := from_json(line))
                if "state" in entry:
                    self._cache = self._cache_of(len(log)) if entry["state"] else None
        log.state = None
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):  # as of another release
            if self._cache and is_whole(content := self._cache.read_bytes()):
                log.state = from_json(content)["state"]
        return log

    def _append(self, entry: LogEntry) -> None:
        """The new cache is written first and the old one goes last, so one of them always fits the log."""
        stored: dict[str, Any] = dict(entry)
        outdated = self._cache if "state" in entry else None
        if entry.get("state"):
            new = {*entry.get("asked", ()), *entry.get("told", ())} - self._log.x.keys()
            self._cache, stored["state"] = self._cache_of(len(self._log) + len(new)), True
            write_atomically(self._cache, sealed({"state": entry["state"]}), durable=False)
        with StorageError.when_writing(self.path), self.path.open("ab") as file:
            file.truncate(self._size)
            file.writelines(chunks := sealed(stored))
            file.flush()
            os.fsync(file.fileno())
        self._size += sum(map(len, chunks))
        if outdated and outdated != self._cache:
            outdated.unlink(missing_ok=True)

    def _cache_of(self, points: int) -> Path:
        """A state knows its points by their rows, so it is named for the number that there were."""
        return self._caches / f"proposer-{points}.json"
