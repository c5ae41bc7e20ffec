"""How a run stands, from its directory alone. Nothing is written or locked, so the run may be going on."""

import contextlib
import time
from pathlib import Path
from typing import Any

from mrqpso.evaluation.reasons import by_reason, reason
from mrqpso.mapreduce.engines.slurm import commands
from mrqpso.mapreduce.round_files import RoundFiles, rounds_in_progress
from mrqpso.runs.lock import holder_of
from mrqpso.runs.run_directory import ERROR_FILE
from mrqpso.runs.stored import StoredRun

_OF_THE_BEST = ("fun", "x", "variables", "violation", "outputs")


def status_of(path: Path, run: StoredRun) -> dict[str, Any]:
    """Return plain data, whose keys docs/long-runs.md lists."""
    driver, result, error = holder_of(path), run.result, None
    with contextlib.suppress(OSError):
        error = (path / ERROR_FILE).read_text(errors="replace").strip()
    done, seconds = (result.nfev, result.seconds) if result else (0, 0.0)
    left = 0.0 if run.finished else seconds / done * max(run.spec.max_evals - done, 0) if done else None
    if driver and driver.deadline and not run.finished:
        until = max(driver.deadline - time.time(), 0.0)
        left = until if left is None else min(left, until)
    rounds = [RoundFiles(path, number) for number in rounds_in_progress(path)]
    running, queued = sum(files.busy_workers(driver.since) for files in rounds) if driver else 0, 0
    if (path / commands.FOLDER).is_dir() and (jobs := commands.states(commands.job_name(path))) is not None:
        queued = sum(job.name == "PENDING" for job in jobs.values())
        running = sum(not job.has_ended for job in jobs.values()) - queued
    best = result.to_dict() if result and result.nfailed < done else None
    reasons = by_reason(result._failures) if result else []
    return {
        "state": ("waiting" if error else "running") if driver else "finished" if run.finished else "stopped",
        "alive": driver is not None,
        "driver": driver and {"host": driver.host, "pid": driver.pid},
        "error": error,
        "max_evals": run.spec.max_evals,
        "done": done,
        "running": running,
        "queued": queued,
        "failed": result.nfailed if result else 0,
        "reasons": [{"reason": reason(first["message"]), "count": count} for first, count in reasons],
        "best": best and {name: best[name] for name in _OF_THE_BEST if name in best},
        "seconds": seconds,
        "seconds_left": left,
        "run_dir": str(path),
    }
