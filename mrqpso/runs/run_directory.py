"""The run directory, which is the user's data. docs/run-directory.md gives its format.

A kill at any moment leaves one that opens, and reading a file never executes anything.
"""

import contextlib
import json
import os
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mrqpso.errors import InputError, StorageError
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.evaluation.prior import prior_checksum
from mrqpso.mapreduce.files import PARTIAL_SUFFIX, checksum, write_atomically, write_from
from mrqpso.mapreduce.records import from_json, is_whole, sealed, to_json
from mrqpso.mapreduce.round_files import RoundFiles
from mrqpso.mapreduce.runner import Launch
from mrqpso.methods import method_of
from mrqpso.methods.records import Summary
from mrqpso.methods.work import Payload
from mrqpso.runs.front import Front
from mrqpso.runs.lock import LOCK_FILE
from mrqpso.runs.log_file import LogFile
from mrqpso.runs.pareto_result import ParetoResult
from mrqpso.runs.result import Result
from mrqpso.runs.table import CsvText, Table, csv_text
from mrqpso.spec import Spec

FORMAT_VERSION = 3
ERROR_FILE = "error.txt"
_BEFORE_THE_SPEC = (
    f"spec.json{PARTIAL_SUFFIX}",
    f"prior.records{PARTIAL_SUFFIX}",
    "prior.records",
    LOCK_FILE,
)


class FinishedRound(NamedTuple):
    summary: Summary
    state: Payload | None  # as the runner describes it
    seconds: float


class RunDirectory:
    def __init__(self, path: str | os.PathLike[str], *, read_only: bool = False) -> None:
        """With `read_only`, whatever is added to its log stays in memory."""
        if not isinstance(path, str | os.PathLike) or path == "":
            raise InputError(f"run_dir must be the path of a directory, not {path!r:.80}")
        self.path = Path(path).expanduser().absolute()
        self._spec_file = self.path / "spec.json"
        self._prior_file = self.path / "prior.records"
        self.log_file = LogFile(self.path, read_only=read_only)
        self.format_version = FORMAT_VERSION  # as `read_spec` last found it
        self._csv = CsvText()
        self._checked_for_gaps = False  # a damaged directory may hold rounds beyond a missing one

    @property
    def is_empty(self) -> bool:
        if not self.path.is_dir():
            return not self.path.exists()
        return all(path.name in _BEFORE_THE_SPEC for path in self.path.iterdir())

    def read_spec(self) -> tuple[Spec, Launch]:
        if not self._spec_file.is_file():
            why = "is empty" if self.is_empty else "has no spec.json"
            why = why if self.path.exists() else "does not exist"
            raise InputError(f"{self.path} is not a run directory: it {why}")
        try:
            stored = json.loads(self._spec_file.read_bytes())
            if stored["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{self.path} has format version {stored['format_version']}, which is newer than this "
                    f"mrqpso reads ({FORMAT_VERSION}); upgrade mrqpso"
                )
            if stored["checksum"] != _spec_checksum(stored["spec"]):
                raise InputError(
                    f"the spec in {self._spec_file} was changed after the run began; "
                    "undo the change, or start a run in a new directory"
                )
            spec = replace(Spec.from_json(stored["spec"]), checkpoints=int(stored.get("legs", 1)))
            method_of(spec)  # so that damage shows now
            self.format_version = stored["format_version"]
            return spec, Launch(**stored["launch"])
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self._spec_file} is damaged: {type(error).__name__}: {error}") from None

    def write_spec(self, spec: Spec, launch: Launch, prior: Evaluations | None = None) -> None:
        if prior:  # first, since a spec that names it must never be without it
            self.write(self._prior_file.name, to_json(prior))
        content = spec.to_json()
        stored: dict[str, Any] = {"format_version": FORMAT_VERSION, "checksum": _spec_checksum(content)}
        stored |= {"launch": launch.to_json(), "legs": spec.checkpoints, "spec": content}
        self.write("spec.json", to_json(stored, indent=1) + b"\n")
        self.format_version = FORMAT_VERSION

    def read_prior(self, spec: Spec) -> Evaluations | None:
        if spec.prior is None:
            return None
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            prior: Evaluations = from_json(self._prior_file.read_bytes())
            if prior_checksum(prior) == spec.prior["checksum"]:
                return prior
        raise InputError(f"{self._prior_file} is missing or damaged; it holds the run's earlier evaluations")

    def read_round(self, number: int) -> FinishedRound | None:
        """Return None if its file is missing or damaged."""
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            if is_whole(content := self._round_file(number).read_bytes()):
                try:
                    stored = from_json(content)
                except (KeyError, TypeError):  # format 2 kept a proposer's state here, in classes now gone
                    del (plain := json.loads(content))["summary"]["details"]["state"]
                    stored = from_json(to_json(plain))
                return FinishedRound(stored["summary"], stored["state"], stored["seconds"])
        return None

    def write_round(self, number: int, finished: FinishedRound) -> None:
        write_atomically(self._round_file(number), sealed(finished._asdict()))

    def drop_rounds_from(self, number: int) -> None:
        if not self._round_file(number).exists() and self._checked_for_gaps:
            return
        self._checked_for_gaps = True
        with StorageError.when_writing(self.path):
            for path in self.path.glob("rounds/*.json"):
                if path.stem.isdigit() and int(path.stem) >= number:
                    path.unlink()

    def round_files(self, number: int) -> RoundFiles:
        return RoundFiles(self.path, number)

    def write_result(self, result: Result) -> None:
        if isinstance(result, ParetoResult):
            self.write_front(result._front)
        else:
            self.write("history.csv", result.history_csv().encode())
        self.write("result.json", result.to_json(indent=1).encode() + b"\n")

    def write_front(self, front: Front) -> None:
        self.write("front.csv", csv_text(front.columns()))

    def note_error(self, message: str | None) -> None:
        """Keep why the run has stopped or is waiting, for `mrqpso status`."""
        with contextlib.suppress(OSError, StorageError):
            if message:
                self.write(ERROR_FILE, f"{message}\n".encode(errors="replace"))
            else:
                (self.path / ERROR_FILE).unlink()

    def write_table(self, table: Table) -> None:
        """The rounds hold the same rows, so this file need not wait for the disk."""
        write_atomically(self.path / "evaluations.csv", self._csv.chunks(table), durable=False)

    def restore_table(self, table: Table) -> None:
        """Write the table of a finished run, in case a kill came first. An equal file is left alone."""
        self.write("evaluations.csv", b"".join(self._csv.chunks(table)))

    def extend_table(self, table: Table) -> None:
        """Write only from the first byte that differs, for a run that shows its table after every step."""
        path, new = self.path / "evaluations.csv", b"".join(self._csv.chunks(table))
        if (old := path.read_bytes() if path.exists() else b"") != new:
            ours, theirs = (np.frombuffer(text, np.uint8)[: min(len(old), len(new))] for text in (new, old))
            write_from(path, same := int(np.append(ours != theirs, True).argmax()), [new[same:]])

    def forget_work(self, *, journals: bool) -> None:
        """Drop what the round in progress has mapped and, with `journals`, the calls that it has made."""
        with StorageError.when_writing(self.path):
            for path in self.path.glob("work/*/*.out"):
                path.unlink()
        if journals:
            shutil.rmtree(self.path / "work", ignore_errors=True)

    def write(self, name: str, content: bytes) -> None:
        """Leaves an equal file alone, so that a finished run opens in a read-only place."""
        path = self.path / name
        with contextlib.suppress(OSError):
            if path.read_bytes() == content:
                return
        write_atomically(path, [content])

    def _round_file(self, number: int) -> Path:
        return self.path / "rounds" / f"{number:04d}.json"


def _spec_checksum(content: dict[str, Any]) -> str:
    return checksum([json.dumps(content, sort_keys=True).encode()])
