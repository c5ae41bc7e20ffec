"""A run's directory on the cluster's file system, and what may be deleted from it when."""

import hashlib
import logging
import platform
import secrets
import shutil
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from mrqpso.errors import RunError
from mrqpso.mapreduce.cluster.stores import Store

log = logging.getLogger("mrqpso")
_GARBAGE_A_CALL = 16


class Workspace:
    """ROOT/SESSION/files holds what was uploaded, and ROOT/SESSION/N what a job wrote.

    ROOT follows from the run directory, so that a driver clears away what a killed one left. A copy of a run
    directory has another ROOT, so it reads the original's state and never deletes it.
    """

    def __init__(self, store: Store, parent: str, run_dir: Path | None, outbox: Path) -> None:
        self.store, self._parent, self._outbox = store, parent, outbox
        identity = f"{platform.node()} {run_dir} {run_dir.stat().st_ino}" if run_dir else secrets.token_hex()
        self.root = f"{parent}/mrqpso-{hashlib.sha256(ascii(identity).encode()).hexdigest()[:16]}"
        self._session = f"{self.root}/{secrets.token_hex(4)}"
        self.files = f"{self._session}/files"
        self._serial = count()
        self._garbage: set[str] = set()

    def outgoing(self, uri: str) -> Path:
        """The local file that the next `upload` copies to `uri`."""
        path = self._outbox / uri.removeprefix(f"{self._parent}/")
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def add_input(self, lines: Iterable[bytes]) -> str:
        """Where they will be after the next `upload`."""
        uri = f"{self.files}/mrqpso-input-{next(self._serial)}"
        with self.outgoing(uri).open("wb") as file:
            file.writelines(lines)
        return uri

    def upload(self) -> None:
        if (tree := self.outgoing(self.root)).exists():
            self.store.upload(tree, self._parent)
            shutil.rmtree(tree)

    def new_directory(self) -> str:
        return f"{self._session}/{next(self._serial)}"

    def throw_away(self, uri: str) -> None:
        """A run directory can name any path, so only what is plainly ours is ever deleted."""
        if (
            uri.startswith(f"{self.root}/")
            and uri.removeprefix(self.root).replace("/", "").replace("-", "").isalnum()
        ):
            self._garbage.add(uri)
        if len(self._garbage) >= _GARBAGE_A_CALL:
            self._remove(sorted(self._garbage))

    def clear(self, *, everything: bool) -> None:
        # `hadoop fs -rm` fails on a path that an earlier argument of the same call has taken with it.
        others = sorted(uri for uri in self._garbage if not uri.startswith(f"{self.files}/"))
        self._remove([self.root] if everything else [self.files, *others])

    def _remove(self, uris: list[str]) -> None:
        """Failing to tidy up must not cost the user a result, or hide another error."""
        try:
            self.store.remove(uris)
        except RunError as error:
            log.warning("Files are left in %s: %s", self.root, str(error).partition("\n")[0])
        self._garbage = set()
