"""One job as a future: its reply, or what Slurm says has become of it."""

import contextlib
import json
import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from mrqpso.errors import RunError
from mrqpso.mapreduce.engines.mapping import read_progress
from mrqpso.mapreduce.engines.rounds import EngineTask
from mrqpso.mapreduce.engines.slurm import commands
from mrqpso.mapreduce.engines.slurm.commands import JobState
from mrqpso.mapreduce.records import from_json, key_of
from mrqpso.methods.work import Payload

log = logging.getLogger("mrqpso")
_SECONDS_TO_APPEAR = 60  # for the reply of a job that has completed, on a slow file system
_FATES = {
    "CANCELLED": "was cancelled",
    "NODE_FAIL": "lost its node",
    "OUT_OF_MEMORY": "ran out of memory, of which --mem gives more",
    "PENDING": "was requeued",
    "PREEMPTED": "was preempted",
    "TIMEOUT": "reached its time limit, which --time raises",
}
_NOBODYS_FAULT = ("NODE_FAIL", "PENDING", "PREEMPTED")


@dataclass(eq=False)
class Job:
    name: str
    id: str
    task: EngineTask
    reply_file: Path
    look: Callable[[], None]  # brings all the run's jobs up to date
    state: str = "PENDING"
    reply: Payload | None = None
    is_done: bool = False
    _give_up: float = math.inf

    def done(self) -> bool:
        self.look()
        return self.is_done

    def result(self) -> str:
        return json.dumps(self.reply)

    def cancel(self) -> None:
        commands.cancel(self.name, self.id)

    def read_reply(self) -> None:
        """A worker that lost its process cannot tell why, so then Slurm has the last word."""
        with contextlib.suppress(OSError, ValueError):
            self.reply, self.state = json.loads(self.reply_file.read_bytes()), "RUNNING"
            self.is_done = "lost" not in self.reply
            self.reply_file.unlink()

    def state_among(self, known: dict[str, JobState]) -> JobState:
        """Slurm soon forgets a job that has ended, and at once an array's that is cancelled in the queue."""
        return known.get(self.id, JobState("CANCELLED" if self.state == "PENDING" else "COMPLETED"))

    def update(self, state: JobState) -> bool:
        """Return whether the job is done and has left the queue."""
        if state.has_ended and not self.is_done:
            self.read_reply()
        is_requeued = state.name == "PENDING" and self.reply is not None
        self.state = state.name
        if not (state.has_ended or is_requeued):
            return False
        if is_requeued:  # Slurm would hold it back for two minutes
            self.cancel()
        if state.name == "COMPLETED" and not self.reply:
            self._give_up = min(self._give_up, time.monotonic() + _SECONDS_TO_APPEAR)
            if time.monotonic() < self._give_up:
                return False
        if not self.is_done:
            self.reply, self.is_done = self._loss(state), True
        return True

    def delete_files(self) -> None:
        """A run of days would otherwise use up a quota of files."""
        if log.isEnabledFor(logging.DEBUG):
            log.debug("Slurm's job %s has ended%s", self.id, self._last_words())
        for ending in ("submitted.pkl", "0_result.pkl", "0_log.out"):
            self._file(ending).unlink(missing_ok=True)

    def _loss(self, state: JobState) -> Payload:
        """Return the reply of a job that has ended without its record's output."""
        if state.name not in _FATES:
            return self.reply or {"lost": f"Slurm's job {self.id} ended as {state.name}{self._last_words()}"}
        cause = f"Slurm's job {self.id} {_FATES[state.name]}"
        if state.name == "TIMEOUT" and self._gets_further(cause, state.seconds):
            return {"lost": cause, "is_blameless": True}
        log.warning("%s, so its record is sent again", cause)
        return {"lost": cause, "is_blameless": state.name in _NOBODYS_FAULT}

    def _gets_further(self, cause: str, seconds: float) -> bool:
        """After a time limit, see to it that the next job has less to do, and return whether it will."""
        files, key = self.task.assignment.round_files, key_of(self.task.line)
        assert files
        progress, journal = read_progress(files, key), files.journal(key)
        if journal.timed_out or not (self.reply or {}).get("is_shared", True):
            return False
        if progress.get("calls") != self.task.request["progress"].get("calls"):
            log.info("%s. Another job carries its record on", cause)
        elif "news" in progress and from_json(progress["news"].encode())["nfev"] > len(journal):
            raise RunError(f"{cause}. Its calls are not saved one by one, so they must fit in one job")
        else:
            log.warning("%s, so its call has timed out", cause)
            journal.keep_timeout(f"timed out: its job {_FATES['TIMEOUT']}", seconds)
        return True

    def _last_words(self) -> str:
        with contextlib.suppress(OSError):
            text = self._file("0_log.out").read_bytes()[-2000:]
            return f"; it said:\n{text.decode(errors='replace').strip()}"
        return f" and left no log. Can the nodes write to {self.reply_file.parents[1]}?"

    def _file(self, ending: str) -> Path:
        """Return one of the files that submitit keeps for the job."""
        return self.reply_file.parents[1] / f"{self.id}_{ending}"
