"""The files of a round in progress, off a cluster, by which a kill loses only the records in hand.

For each record: KEY.out is its map output once it is finished, KEY.calls its journal of costly calls, and
KEY.news its latest tally.
"""

import contextlib
import shutil
from pathlib import Path

from mrqpso.evaluation.journal import Journal
from mrqpso.mapreduce.files import checksum, write_atomically
from mrqpso.mapreduce.records import from_json, to_json
from mrqpso.methods.work import Payload


class RoundFiles:
    def __init__(self, directory: Path, round_number: int) -> None:
        self.path = directory / "work" / f"{round_number:04d}"
        self._news: dict[str, tuple[int, Payload]] = {}

    def recall(self, key: str, line: bytes) -> list[bytes] | None:
        """What mapping `line` gave, if that is known."""
        with contextlib.suppress(OSError, ValueError), (self.path / f"{key}.out").open("rb") as file:
            seal, *output = file
            if seal.strip().decode() == checksum([line, *output]):
                return output
        return None

    def keep(self, key: str, line: bytes, output: list[bytes]) -> None:
        seal = checksum([line, *output]).encode() + b"\n"
        write_atomically(self.path / f"{key}.out", [seal, *output], durable=False)

    def journal(self, key: str) -> Journal:
        return Journal(self.path / f"{key}.calls")

    def post(self, key: str, tally: Payload) -> None:
        write_atomically(self.path / f"{key}.news", [to_json(tally)], durable=False)

    def news(self) -> list[Payload]:
        """Each started record's latest tally. Only files that changed are read again."""
        with contextlib.suppress(OSError):
            for path in list(self.path.glob("*.news")):
                with contextlib.suppress(OSError, ValueError):
                    changed = path.stat().st_mtime_ns
                    if self._news.get(path.stem, (None,))[0] != changed:
                        self._news[path.stem] = changed, from_json(path.read_bytes())
        return [tally for _, (_, tally) in sorted(self._news.items())]

    def clear(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
        with contextlib.suppress(OSError):
            self.path.parent.rmdir()
