"""Each record is a job, and those that are sent together are one array.

A job leaves its reply as a file, so that waiting costs one listing of a directory, however many jobs there
are. Slurm itself is asked only now and then, for the jobs that have ended without a reply.
"""

import contextlib
import io
import json
import logging
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mrqpso.errors import RunError, StorageError
from mrqpso.mapreduce.engines.mapping import read_progress
from mrqpso.mapreduce.engines.refusals import EXECUTOR_PATIENCE
from mrqpso.mapreduce.engines.rounds import SOURCE, EngineRunner, EngineTask, Future
from mrqpso.mapreduce.engines.slurm import commands
from mrqpso.mapreduce.engines.slurm.commands import JobState
from mrqpso.mapreduce.engines.slurm.options import SlurmOptions
from mrqpso.mapreduce.records import from_json, key_of
from mrqpso.methods.work import Payload

log = logging.getLogger("mrqpso")
_CALL = "exec(source, module := {'__name__': 'mrqpso worker'}) or module['run_job'](**arguments)"
# Seconds between looks, the least and the most. They grow while nothing happens.
_FOR_REPLIES, _FOR_STATES, _WHEN_URGENT = (0.2, 2.0), (2.0, 30.0), 0.5
_SECONDS_TO_APPEAR = 60  # for the reply of a job that has completed, on a slow file system
_SECONDS_TO_EXIT = 5  # for a job that has replied, which would otherwise be booked as cancelled
_PATIENCE = 300.0  # seconds of refusals once Slurm has taken a job, as while its controller restarts
_HOPELESS = re.compile(
    r"(?i)invalid|unrecognized|ambiguous|requires an arg|not available|be satisfied|PerJob"
)
_ORDINARY_WAITS = re.compile(r"None|Resources|Priority|BeginTime|JobArrayTaskLimit|Prolog|Cleaning|Nodes req")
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
class _Job:
    runner: "SlurmRunner"
    task: EngineTask
    reply_file: Path
    id: str
    state: JobState | None = None
    reply: Payload | None = None
    is_done: bool = False
    ended_at: float | None = None

    def done(self) -> bool:
        self.runner.look()
        return self.is_done

    def result(self) -> str:
        return json.dumps(self.reply)

    def cancel(self) -> None:
        commands.cancel(self.runner.job_name, self.id)

    @property
    def may_be_queued(self) -> bool:
        return self.state is None or self.state.name == "PENDING"

    def state_among(self, known: dict[str, JobState]) -> JobState:
        """Slurm soon forgets a job that has ended, and at once an array's that is cancelled in the queue."""
        return known.get(self.id, JobState("CANCELLED" if self.may_be_queued else "COMPLETED"))

    def read_reply(self) -> None:
        """A worker that lost its process cannot tell why, so then Slurm has the last word."""
        with contextlib.suppress(OSError, ValueError):
            self.reply, self.state = json.loads(self.reply_file.read_bytes()), JobState("RUNNING")
            self.is_done = "lost" not in self.reply
            self.reply_file.unlink()


class SlurmRunner(EngineRunner):
    patience, has_long_waits, seconds_between_leases = EXECUTOR_PATIENCE, True, 60.0

    def start(self) -> None:
        theirs = getattr(self.launch.engine, "_executor", self.launch.engine)  # an AutoExecutor wraps it
        options = SlurmOptions(self.launch.runner_args, theirs)
        # The nodes must reach this folder, which rules out the temporary directory.
        if theirs or not self.run_dir:
            parent = Path(str(theirs.folder).partition("%")[0] if theirs else self.launch.directory)
            self._folder = parent / f"mrqpso-{secrets.token_hex(4)}"
        else:
            self._folder = self.run_dir / commands.FOLDER
        if self.run_dir:
            commands.cancel_leftovers(self.run_dir)
        self.directory, self._max_jobs = self.run_dir or self._folder, options.max_jobs
        self.job_name = commands.job_name(self.directory)
        self._executor = options.executor(self._folder, self.job_name)
        self._jobs: dict[str, _Job] = {}  # those that Slurm may still have
        self._width, self._reasons_told = options.max_jobs, set[str]()
        self._changed_at = self._listed_at = self._asked_at = time.monotonic()
        self._keeps_logs, self._has_offered = bool(theirs), False
        self.at_close.callback(self._leave)
        with StorageError.when_writing(self._folder):
            (self._folder / "replies").mkdir(parents=True, exist_ok=True)
        self.scratch = self._folder
        super().start()

    def submit(self, tasks: list[EngineTask], round_size: int) -> Iterator[Future]:
        """Slurm refuses a whole array if it does not fit under a cap, so then half of it is offered."""
        self.seconds_between_looks = 10.0 + round_size  # each look reads a few files of each record
        if len(self._jobs) >= self._max_jobs:
            self.look(is_urgent=any(job.is_done for job in self._jobs.values()))
        while some := tasks[: min(self._width, self._max_jobs - len(self._jobs))]:
            try:
                jobs = self._submit_array(some)
            except RuntimeError as error:
                if len(some) > 1:
                    self._width = len(some) // 2
                    continue
                if _HOPELESS.search(str(error)):
                    raise RunError(f"Slurm refuses the job: {error}") from None
                raise
            self._jobs |= {job.id: job for job in jobs}
            self._width, tasks = min(2 * self._width, self._max_jobs), tasks[len(some) :]
            self.refusals.patience, self._changed_at = _PATIENCE, time.monotonic()
            yield from jobs

    def cancel(self, futures: list[Future]) -> list[Future]:
        if commands.cancel_all(self.job_name):
            self._jobs.clear()
        return []

    def withdraw(self, futures: list[Future]) -> list[Future]:
        queued = [job for job in self._unfinished() if job.may_be_queued and not job.reply]
        if queued:
            commands.cancel(self.job_name, "--state=PENDING")
        if not queued or (known := commands.states(self.job_name)) is None:
            return []
        for job in queued:
            job.state = job.state_among(known)
        return [self._jobs.pop(job.id) for job in queued if job.state and job.state.name == "CANCELLED"]

    def look(self, *, is_urgent: bool = False) -> None:
        """Bring the jobs up to date, if that is due."""
        now = time.monotonic()
        pause = (now - self._changed_at) / 10
        if now - self._listed_at < _within(pause, _FOR_REPLIES) and not is_urgent:
            return
        self._listed_at = now
        with contextlib.suppress(OSError):
            names = set(os.listdir(self._folder / "replies"))  # noqa: PTH208 (one operation for all)
            for job in (job for job in self._unfinished() if job.reply_file.name in names):
                job.read_reply()
                self._changed_at = now
        is_urgent = is_urgent or any(job.reply for job in self._unfinished())
        if now - self._asked_at >= (max(_WHEN_URGENT, pause) if is_urgent else _within(pause, _FOR_STATES)):
            if (known := commands.states(self.job_name)) is not None:
                for job in list(self._jobs.values()):
                    self._update(job, job.state_among(known))
            self._asked_at = time.monotonic()

    def _unfinished(self) -> list[_Job]:
        return [job for job in self._jobs.values() if not job.is_done]

    def _submit_array(self, tasks: list[EngineTask]) -> list[_Job]:
        files = [self._folder / "replies" / secrets.token_hex(8) for _ in tasks]
        arguments = [{"task": t.request, "reply": str(file)} for t, file in zip(tasks, files, strict=True)]
        names = [{"source": SOURCE, "arguments": each} for each in arguments]
        self._has_offered = True
        with StorageError.when_writing(self._folder), _as_if_on_a_login_node():
            if self.run_dir:
                (self.run_dir / commands.FOLDER).mkdir(exist_ok=True)
            try:
                jobs = self._executor.map_array(eval, [_CALL] * len(tasks), names)
            except RuntimeError:
                self._delete("[0-9a-f]" * 32 + ".pkl", ".submission_file_*")
                raise
            if not self._keeps_logs:  # Slurm has its own copy
                self._delete(".submission_file_*", "*_submission.sh")
        return list(map(_Job, [self] * len(jobs), tasks, files, (job.job_id for job in jobs)))

    def _update(self, job: _Job, state: JobState) -> None:
        is_requeued = state.name == "PENDING" and job.reply is not None and not job.is_done
        if state.name == "PENDING" and not (
            _ORDINARY_WAITS.match(state.reason) or state.reason in self._reasons_told
        ):
            self._reasons_told.add(state.reason)
            log.info("Slurm's job %s is waiting, for the reason %s", job.id, state.reason)
        if state.has_ended and not job.is_done:
            job.read_reply()
        job.state = state
        if not (state.has_ended or is_requeued):
            return
        job.ended_at = job.ended_at or time.monotonic()
        if not job.is_done:
            if (
                state.name == "COMPLETED"
                and not job.reply
                and time.monotonic() < job.ended_at + _SECONDS_TO_APPEAR
            ):
                return
            if is_requeued:  # Slurm would hold it back for two minutes
                job.cancel()
            job.reply, job.is_done = self._loss(job, state), True
        elif not self._keeps_logs:  # a run of days would use up a quota of files
            if log.isEnabledFor(logging.DEBUG):
                log.debug("Slurm's job %s has ended%s", job.id, self._last_words(job))
            for name in ("submitted.pkl", "0_result.pkl", "0_log.out"):
                (self._folder / f"{job.id}_{name}").unlink(missing_ok=True)
        del self._jobs[job.id]

    def _loss(self, job: _Job, state: JobState) -> Payload:
        """Return the reply of a job that has ended without its record's output."""
        if state.name not in _FATES:
            return job.reply or {"lost": f"Slurm's job {job.id} ended as {state.name}{self._last_words(job)}"}
        cause = f"Slurm's job {job.id} {_FATES[state.name]}"
        if state.name != "TIMEOUT" or not (job.reply or {}).get("is_shared", True):
            log.warning("%s, so its record is sent again", cause)
            return {"lost": cause, "is_blameless": state.name in _NOBODYS_FAULT}
        files, key = job.task.assignment.round_files, key_of(job.task.line)
        assert files
        progress, journal = read_progress(files, key), files.journal(key)
        if progress.get("calls") != job.task.request["progress"].get("calls"):
            log.info("%s. Another job carries its record on", cause)
        elif "news" in progress and from_json(progress["news"].encode())["nfev"] > len(journal):
            raise RunError(
                f"{cause}. Its calls are too quick to be saved one by one, so it must fit in one job"
            )
        else:
            log.warning("%s, so its call has timed out", cause)
            journal.keep_timeout(f"timed out: its job {_FATES['TIMEOUT']}", state.seconds)
        return {"lost": cause, "is_blameless": True}

    def _last_words(self, job: _Job) -> str:
        with contextlib.suppress(OSError):
            text = (self._folder / f"{job.id}_0_log.out").read_bytes()[-2000:]
            return f"; it said:\n{text.decode(errors='replace').strip()}"
        return f" and left no log. Can the nodes write to {self._folder}?"

    def _delete(self, *patterns: str) -> None:
        for path in [path for pattern in patterns for path in self._folder.glob(pattern)]:
            path.unlink(missing_ok=True)

    def _leave(self) -> None:
        if self._has_offered and not commands.cancel_all(self.job_name, _SECONDS_TO_EXIT):
            return
        if self._keeps_logs:
            self.bundle_file.unlink(missing_ok=True)
        else:
            shutil.rmtree(self._folder, ignore_errors=True)
        if self.run_dir:
            shutil.rmtree(self.run_dir / commands.FOLDER, ignore_errors=True)


def _within(seconds: float, limits: tuple[float, float]) -> float:
    return min(max(seconds, limits[0]), limits[1])


@contextlib.contextmanager
def _as_if_on_a_login_node() -> Iterator[None]:
    """A driver that is itself a job must not hand its own allocation on. submitit prints what it raises."""
    own: dict[str, Any] = {}
    if "SLURM_JOB_ID" in os.environ:
        names = [name for name in os.environ if re.match(r"SLURM_(?!CONF|JWT|CLUSTERS)|SLURMD_", name)]
        own = {name: os.environ.pop(name) for name in names}
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            yield
    finally:
        os.environ.update(own)
