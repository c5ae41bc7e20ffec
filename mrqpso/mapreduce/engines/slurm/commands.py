"""Looking at a run's jobs and cancelling them. They go by one name, so no list of them can be out of date."""

import hashlib
import logging
import os
import shutil
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

log = logging.getLogger("mrqpso")
FOLDER = "slurm"  # in the run directory; while it is there, jobs may be left
_SECONDS_TO_ANSWER, _SECONDS_TO_END = 120, 60
_ENDED = {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY"}
_ENDED |= {"PREEMPTED", "REVOKED", "TIMEOUT"}


class JobState(NamedTuple):
    name: str
    reason: str = ""  # why it is pending
    used: str = "0"  # its time so far, as [[days-]hours:]minutes:seconds

    @property
    def has_ended(self) -> bool:
        return self.name in _ENDED

    @property
    def seconds(self) -> float:
        parts = reversed(self.used.replace("-", ":").split(":"))
        return sum(int(n) * unit for n, unit in zip(parts, (1, 60, 3600, 86400), strict=False) if n.isdigit())


def job_name(directory: Path) -> str:
    """It follows the path, so that resuming a copy of a run leaves the original's jobs alone."""
    return f"mrqpso-{hashlib.sha256(os.fsencode(directory.resolve())).hexdigest()[:10]}"


def states(name: str) -> dict[str, JobState] | None:
    """Return each job's state by its id, or None if Slurm does not answer.

    Slurm lists a job for some minutes after its end, so this needs no accounting.
    """
    listed = _ask("squeue", name, "--noheader", "--array", "--all", "--states=all", "--format=%i|%T|%r|%M")
    if listed is None:
        return None
    rows = [line.strip().split("|") for line in listed.splitlines()]
    return {row[0]: JobState(*row[1:]) for row in rows if len(row) == 4}


def cancel(name: str, *which: str) -> None:
    _ask("scancel", name, *which)


def cancel_all(name: str, grace: float = 0.0) -> bool:
    """Wait until the jobs have ended, since they write to the run directory. Return whether they have."""
    began = time.monotonic()
    while (known := states(name)) is not None and time.monotonic() < began + _SECONDS_TO_END:
        if all(state.has_ended for state in known.values()):
            return True
        if time.monotonic() >= began + grace:
            cancel(name)
        time.sleep(0.5)
    log.warning("Jobs of this run may be left on Slurm; `scancel --name %s` ends them", name)
    return False


def cancel_leftovers(run_dir: Path) -> None:
    """End the jobs of a driver that was killed. The calls that they have finished are in their journals."""
    if (run_dir / FOLDER).is_dir() and cancel_all(job_name(run_dir)):
        shutil.rmtree(run_dir / FOLDER, ignore_errors=True)


def _ask(program: str, name: str, *arguments: str) -> str | None:
    # A user's own defaults, such as SQUEUE_PARTITION, could hide a job.
    variables = {n: value for n, value in os.environ.items() if not n.startswith(("SQUEUE_", "SCANCEL_"))}
    command = [program, f"--user={os.getuid()}", f"--name={name}", *arguments]
    try:
        return subprocess.check_output(
            command,
            env=variables,
            stderr=subprocess.PIPE,
            text=True,
            timeout=_SECONDS_TO_ANSWER,
            start_new_session=True,  # out of the reach of a second Ctrl-C
        )
    except (OSError, subprocess.SubprocessError) as error:
        log.debug("%s failed: %s", program, getattr(error, "stderr", None) or error)
        return None
