"""A round's files in the cluster's file system, by which a stop or a kill loses no finished call.

Tasks leave their journals, tallies and errors there. The driver brings them into the round's own directory,
where the progress line and any runner can read them, and sends them out again if the round is redone.
"""

import contextlib
import shutil
import tempfile
import time
from pathlib import Path

from mrqpso.errors import RunError, StorageError
from mrqpso.mapreduce.cluster.commands import PATIENCE
from mrqpso.mapreduce.cluster.faults import ClusterFault
from mrqpso.mapreduce.cluster.mrqpso_channel import ERROR_SUFFIX, MIRROR_ADDRESS, decode
from mrqpso.mapreduce.cluster.stores import LocalStore
from mrqpso.mapreduce.cluster.workspace import Workspace
from mrqpso.mapreduce.files import write_atomically
from mrqpso.methods.work import Payload

_SECONDS_A_RECORD = 0.1  # allowed for fetching its files
_SHORTEST_PAUSE, _LONGEST_PAUSE = 3, 60  # seconds between looks, unless a look is itself slow


class Mirror:
    def __init__(self, space: Workspace, home: Path, records: int) -> None:
        """Takes up what a killed driver left on the cluster, and adds what is known to the next upload."""
        self.uri, self._store, self._home = space.new_directory(), space.store, home
        self._timeout = PATIENCE + records * _SECONDS_A_RECORD
        self._began, self._due = time.monotonic(), float("inf")
        self.errors: list[Payload] = []
        if not self.is_home:
            self._take_up((home / MIRROR_ADDRESS).read_text())
        known = [path for path in home.glob("*.*") if path.suffix not in (".out", ".partial")]
        for path in known:
            shutil.copyfile(path, space.outgoing(f"{self.uri}/{path.name}"))
        self.begun_before = bool(known)
        write_atomically(home / MIRROR_ADDRESS, [self.uri.encode()], durable=False)

    @property
    def is_home(self) -> bool:
        return not (self._home / MIRROR_ADDRESS).exists()

    def look(self, *, mapping: bool) -> None:
        """Fetch it if that is due. Each look starts a JVM, so they grow rarer as the round goes on."""
        now = time.monotonic()
        if self._due == float("inf") and (mapping or now - self._began > _LONGEST_PAUSE):
            self._began, self._due = now, now + _SHORTEST_PAUSE
        if now >= self._due:
            with contextlib.suppress(RunError):
                self._fetch(self.uri)
            pause = max(5 * (time.monotonic() - now), min((now - self._began) / 10, _LONGEST_PAUSE))
            self._due = time.monotonic() + max(pause, _SHORTEST_PAUSE)

    def bring_home(self) -> None:
        """Once no task is left. If this fails, the next driver tries again."""
        if not self.is_home:
            with contextlib.suppress(RunError):
                self.errors = self._fetch(self.uri)
                (self._home / MIRROR_ADDRESS).unlink()

    def _take_up(self, earlier: str) -> None:
        if earlier.startswith("file:") == isinstance(self._store, LocalStore) and earlier:
            try:
                self._fetch(earlier)
            except ClusterFault as fault:
                detail = f"{self._home / MIRROR_ADDRESS} names calls that cannot be fetched. {fault.detail}"
                raise ClusterFault("stored calls", detail) from None

    def _fetch(self, uri: str) -> list[Payload]:
        """Returns the errors that tasks have posted."""
        errors = []
        with StorageError.when_writing(self._home), tempfile.TemporaryDirectory("", "mrqpso-") as scratch:
            self._store.fetch(uri, Path(scratch, "fetched"), self._timeout)
            for path in sorted(Path(scratch).glob("fetched/[!.]*")):
                own = self._home / path.name.removesuffix("._COPYING_")  # an unfinished copy
                if path.suffix == ERROR_SUFFIX:
                    errors.append(decode(path.read_text()))
                elif path.suffix == ".news" or (own.suffix == ".calls" and _size(path) > _size(own)):
                    write_atomically(own, [path.read_bytes()], durable=False)
        return errors


def _size(journal: Path) -> int:
    """Of two copies the longer is the better, since a journal only grows and any part of it is valid."""
    return journal.stat().st_size if journal.exists() else 0
