"""Each record is a job, and those that are sent together are one array.

A job leaves its reply as a file, so that waiting costs one listing of a directory, however many jobs there
are. Slurm itself is asked only now and then, for the jobs that have ended without a reply.
"""

import contextlib
import io
import logging
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mrqpso.errors import RunError, StorageError
from mrqpso.mapreduce.engines.refusals import EXECUTOR_PATIENCE
from mrqpso.mapreduce.engines.rounds import SOURCE, EngineRunner, EngineTask, Future
from mrqpso.mapreduce.engines.slurm import commands
from mrqpso.mapreduce.engines.slurm.commands import JobState
from mrqpso.mapreduce.engines.slurm.job import Job
from mrqpso.mapreduce.engines.slurm.options import SlurmOptions

log = logging.getLogger("mrqpso")
_CALL = "exec(source, module := {'__name__': 'mrqpso worker'}) or module['run_job'](**arguments)"
# The least and the most seconds between looks, which grow rarer with time.
_FOR_REPLIES, _FOR_STATES, _WHEN_URGENT = (0.2, 2.0), (2.0, 30.0), 0.5
_SECONDS_TO_EXIT = 5  # for a job that has replied, which would otherwise be booked as cancelled
_PATIENCE = 300.0  # seconds of refusals once Slurm has taken a job, as while its controller restarts
_HOPELESS = re.compile(
    r"(?i)invalid|unrecognized|ambiguous|requires an arg|not available|be satisfied|PerJob"
)
_ORDINARY_WAITS = re.compile(r"None|Resources|Priority|BeginTime|JobArrayTaskLimit|Prolog|Cleaning|Nodes req")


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
        self._jobs: dict[str, Job] = {}  # those that Slurm may still have
        self._width, self._reasons_told = options.max_jobs, set[str]()
        self._began = self._changed_at = self._listed_at = self._asked_at = time.monotonic()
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
        queued = [job for job in self._unfinished() if job.state == "PENDING" and not job.reply]
        if queued:
            commands.cancel(self.job_name, "--state=PENDING")
        if not queued or (known := commands.states(self.job_name)) is None:
            return []
        for job in queued:
            job.state = job.state_among(known).name
        return [self._jobs.pop(job.id) for job in queued if job.state == "CANCELLED"]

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
        routine = _within((now - self._began) / 20, _FOR_STATES)
        if now - self._asked_at >= (_within(pause, (_WHEN_URGENT, routine)) if is_urgent else routine):
            if (known := commands.states(self.job_name)) is not None:
                for job in list(self._jobs.values()):
                    self._update(job, job.state_among(known))
            self._asked_at = time.monotonic()

    def _unfinished(self) -> list[Job]:
        return [job for job in self._jobs.values() if not job.is_done]

    def _submit_array(self, tasks: list[EngineTask]) -> list[Job]:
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
        return [
            Job(self.job_name, job.job_id, task, file, self.look)
            for job, task, file in zip(jobs, tasks, files, strict=True)
        ]

    def _update(self, job: Job, state: JobState) -> None:
        is_news = not (_ORDINARY_WAITS.match(state.reason) or state.reason in self._reasons_told)
        if state.name == "PENDING" and is_news:
            self._reasons_told.add(state.reason)
            log.info("Slurm's job %s is waiting, for the reason %s", job.id, state.reason)
        if job.update(state):
            del self._jobs[job.id]
            if not self._keeps_logs:
                job.delete_files()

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
