"""The files of a round in progress, by which a kill loses only the records in hand.

For each record: KEY.out is its map output once it is finished, KEY.calls its journal of costly calls, and
KEY.news its latest tally. KEY.busy is there while it is being mapped, and holds the number of its workers.
The file `seconds` holds the time that the round has taken so far.
"""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mrqpso.errors import StorageError
from mrqpso.evaluation.evaluations import Evaluations, concatenated
from mrqpso.evaluation.journal import Entry, Journal
from mrqpso.evaluation.tally import Tally
from mrqpso.mapreduce.files import checksum, write_atomically
from mrqpso.mapreduce.records import from_json, from_line, to_json


def rounds_in_progress(directory: Path) -> list[int]:
    with contextlib.suppress(OSError):
        return sorted(int(path.name) for path in (directory / "work").iterdir() if path.name.isdigit())
    return []


class RoundFiles:
    def __init__(self, directory: Path, round_number: int) -> None:
        self.path = directory / "work" / f"{round_number:04d}"
        self._tallies: dict[str, tuple[int, Tally]] = {}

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

    def post(self, key: str, tally: Tally) -> None:
        write_atomically(self.path / f"{key}.news", [to_json(tally)], durable=False)

    @contextlib.contextmanager
    def busy(self, key: str, workers: int) -> Iterator[None]:
        path = self.path / f"{key}.busy"
        with contextlib.suppress(OSError):  # only `mrqpso status` reads it
            path.write_text(str(workers))
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                path.unlink()

    def forget_last_failures(self, workers: int) -> list[str]:
        """Have each record with failures redone, and its last failed calls made again. Return their keys."""
        self.tallies()
        keys = {key for key, (_, tally) in self._tallies.items() if tally["nfailed"]}
        keys |= {key for (key, _), entry in self.calls().items() if entry.message is not None}
        for key in keys:
            with StorageError.when_writing(self.path):
                for kind in ("out", "news"):
                    (self.path / f"{key}.{kind}").unlink(missing_ok=True)
            self.journal(key).forget_last_failures(workers)
        return sorted(keys)

    def tallies(self) -> list[Tally]:
        """Each started record's latest tally. Only files that changed are read again."""
        for path in self._files("news"):
            with contextlib.suppress(OSError, ValueError):
                changed = path.stat().st_mtime_ns
                if self._tallies.get(path.stem, (None,))[0] != changed:
                    self._tallies[path.stem] = changed, from_json(path.read_bytes())
        return [tally for _, (_, tally) in sorted(self._tallies.items())]

    def finished_calls(self) -> Evaluations | None:
        """Return the costly calls that the round has made, record by record."""
        rows = [entry.row for entry in self.calls().values()]
        return concatenated(rows, 0) if rows else None

    def calls(self, *, with_quick: bool = False) -> dict[tuple[str, int], Entry]:
        """Return the costly calls by record and number. `with_quick` adds all of each finished record's."""
        found = dict[tuple[str, int], Entry]()
        for path in self._files("out") if with_quick else ():
            with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
                table = from_line(path.read_bytes().splitlines()[-1])[1]["evaluations"]
                found |= {(path.stem, n): Entry(table.take(np.array([n])), None) for n in range(len(table))}
        for path in self._files("calls"):
            found |= {(path.stem, number): entry for number, entry in Journal(path).entries.items()}
        return dict(sorted(found.items()))

    def busy_workers(self, since: float) -> int:
        """A driver that was killed leaves its marks behind, so only newer ones count."""
        count = 0
        for path in self._files("busy"):
            with contextlib.suppress(OSError, ValueError):
                count += int(path.read_text()) if path.stat().st_mtime >= since else 0
        return count

    def _files(self, kind: str) -> list[Path]:
        with contextlib.suppress(OSError):  # the driver may clear the round while another process reads it
            return list(self.path.glob(f"*.{kind}"))
        return []

    def seconds(self) -> float:
        with contextlib.suppress(OSError, ValueError):
            return float((self.path / "seconds").read_bytes())
        return 0.0

    def keep_seconds(self, seconds: float) -> None:
        write_atomically(self.path / "seconds", [b"%.3f" % seconds], durable=False)

    def clear(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
        with contextlib.suppress(OSError):
            self.path.parent.rmdir()
