"""The directories of the best call and of the first failed ones, kept in the run directory.

Calls end in many processes at once, and any may be killed. So a directory is put together under another
name and then renamed, all under a lock.
"""

import json
import logging
import math
import re
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mrqpso.programs.command_call import ProgramEnd
from mrqpso.programs.command_files import CallFiles
from mrqpso.programs.copies import KEPT_CALLS_MARK

log = logging.getLogger("mrqpso")

FAILED_CALLS_KEPT = 5
_HOME = "calls"


def best_call(run_dir: Path, variables: Mapping[str, Any]) -> Path | None:
    """Return the best call's directory if it is of this point. A prior's point, for one, has none."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        if json.loads((run_dir / _HOME / "best" / "call.json").read_bytes())["variables"] == variables:
            return run_dir / _HOME / "best"
    return None


@dataclass(frozen=True)
class KeptCalls:
    """Offers one finished call for keeping. Trouble is only a warning, since the call is paid for."""

    run_dir: Path | None
    maximize: bool
    files: CallFiles
    finished: ProgramEnd
    facts: dict[str, Any]  # they go into the call's call.json, and must hold its "id"

    def offer(self, value: float, violation: float, outputs: Mapping[str, float | str]) -> None:
        """Keep the call if it is the best so far: by its violation, and then by its value."""
        if not math.isfinite(value) or not math.isfinite(violation):
            self.offer_failure(f"it gave {value}, and missed its limits by {violation}")
            return
        finite = {n: v if isinstance(v, str) or math.isfinite(v) else None for n, v in outputs.items()}
        facts = self.facts | {"value": value, "violation": violation, "outputs": finite}
        self._keep("best", facts, lambda home: self._rank(facts) < self._best_rank(home))

    def offer_failure(self, message: str) -> str:
        """Keep the call if it is among the first to fail. Return a line that says so, or nothing."""
        name = f"failed-{self.facts['id']}"

        def has_room(home: Path) -> bool:
            return (home / name).exists() or len(list(home.glob("failed-*"))) < FAILED_CALLS_KEPT

        is_kept = self._keep(name, self.facts | {"failure": message}, has_room)
        return f"\nIts files and output are in {_HOME}/{name} in the run directory." if is_kept else ""

    def _rank(self, facts: Mapping[str, Any]) -> tuple[float, float, list[int]]:
        """Of equal calls the earliest wins, whichever ended first."""
        value = -facts["value"] if self.maximize else facts["value"]
        return float(facts["violation"]), float(value), list(map(int, re.findall(r"\d+", facts["id"])))

    def _best_rank(self, home: Path) -> tuple[float, float, list[int]]:
        with suppress(OSError, ValueError, LookupError, TypeError):
            return self._rank(json.loads((home / "best" / "call.json").read_bytes()))
        return math.inf, math.inf, []

    def _keep(self, name: str, facts: dict[str, Any], deserves: Callable[[Path], bool]) -> bool:
        if self.run_dir is None or not deserves(home := self.run_dir / _HOME):
            return False
        new, old = home / ".new", home / f".old-{name}"
        import fcntl  # Unix only, so a run without a directory must not import it

        try:
            home.mkdir(exist_ok=True)
            with (home / KEPT_CALLS_MARK).open("a") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                if old.exists() and not (home / name).exists():  # a process died between the renames below
                    old.rename(home / name)
                if not deserves(home):
                    return False
                for leftover in (new, old):
                    shutil.rmtree(leftover, ignore_errors=True)
                self._assemble(new, facts)
                with suppress(FileNotFoundError):
                    (home / name).rename(old)
                new.rename(home / name)
                shutil.rmtree(old, ignore_errors=True)
        except OSError as error:
            log.warning("cannot keep the files of call %s in %s: %s", self.facts["id"], home, error)
            return False
        return True

    def _assemble(self, target: Path, facts: dict[str, Any]) -> None:
        beside = list(self.files.copies.written_beside_arguments())
        with suppress(FileNotFoundError, shutil.Error):  # it deleted its directory, or left a socket there
            shutil.move(self.files.work, target)
        target.mkdir(exist_ok=True)
        for path in beside:
            if not (target / path.name).exists():
                with suppress(shutil.Error):
                    shutil.move(path, target / path.name)
        written: dict[str, bytes | bytearray] = {
            "call.stdout": self.finished.output,
            "call.stderr": self.finished.errors,
            "call.json": json.dumps(facts, indent=2).encode() + b"\n",
        }
        for name, content in written.items():
            (target / name).unlink(missing_ok=True)  # it may be a link to a file of the user's
            (target / name).write_bytes(content)
