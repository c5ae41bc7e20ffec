"""A campaign's log on disk, with a line for each entry."""

import contextlib
import logging
import shutil
from collections.abc import Iterator
from pathlib import Path

from mrqpso.campaign.log import Log, LogEntry
from mrqpso.errors import InputError
from mrqpso.mapreduce.files import write_from
from mrqpso.mapreduce.records import from_json, is_whole, sealed
from mrqpso.runs.state_cache import StateCache


class LogFile:
    def __init__(self, directory: Path, *, read_only: bool) -> None:
        self.path, self._cache = directory / "log.jsonl", StateCache(directory / "state")
        self._store = None if read_only else self._append
        self._size = 0  # of the lines that were read or written

    @property
    def has_grown(self) -> bool:
        """Whether another process has added to it."""
        return self.path.exists() and self.path.stat().st_size != self._size

    def read(self) -> Log:
        """Return the log so far, whose further entries are stored here."""
        log, cached, self._size = Log(self._store), 0, 0
        self._ids = log.x.keys()
        with contextlib.suppress(FileNotFoundError), self.path.open("rb") as file:
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n"):  # a kill cut it short, so that step never returned
                    break
                self._size += len(line)
                if not is_whole(line):
                    self._note_damage(number)
                    continue
                log.apply(entry := from_json(line))
                if "state" in entry:
                    cached = len(log) if entry["state"] else 0
        log.state = self._cache.read(cached) if cached else None
        return log

    def entries(self) -> Iterator[LogEntry]:
        """Yield every step, for a replay, which cannot pass over one."""
        with contextlib.suppress(FileNotFoundError), self.path.open("rb") as file:
            for number, line in enumerate(file, 1):
                if is_whole(line):
                    yield from_json(line)
                elif line.endswith(b"\n"):
                    raise InputError(
                        f"line {number} of {self.path} is damaged, so the run cannot be replayed"
                    )

    def _note_damage(self, line: int) -> None:
        """The table is about to be written without that line's rows, and may be the only copy of them."""
        table, copy = self.path.with_name("evaluations.csv"), self.path.with_name(f"before-damage-{line}.csv")
        if self._store and table.exists() and not copy.exists():
            shutil.copy(table, copy)
        message = "Line %d of %s is damaged, so its calls are asked for again. %s keeps the earlier table"
        logging.getLogger("mrqpso").warning(message, line, self.path, copy.name)

    def _append(self, entry: LogEntry) -> None:
        """The new state is written first and the old one goes last, so one of them always fits the log."""
        if entry.get("state"):
            new = [id_ for id_ in {*entry.get("asked", ()), *entry.get("told", ())} if id_ not in self._ids]
            points = len(self._ids) + len(new) - len(entry.get("withdrawn", ()))
            self._cache.write(points, entry["state"], afresh="untold" in entry)
            entry = entry | {"state": True}
        self._size = write_from(self.path, self._size, sealed(entry), durable=True)
        if "state" in entry:
            self._cache.tidy()
