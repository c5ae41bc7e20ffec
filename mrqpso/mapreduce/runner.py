"""The contract of a runner, which only decides where map and reduce execute."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from mrqpso.errors import InputError, unknown
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.evaluation.tally import Tally
from mrqpso.limits import MAX_WORKERS
from mrqpso.methods.work import Payload, Record, Work
from mrqpso.options import whole_number

# Imported on demand, since mrjob is slow to load.
RUNNERS = {
    "direct": "mrqpso.mapreduce.direct:open_direct",
    "inline": "mrqpso.mapreduce.local:InlineRunner",
    "local": "mrqpso.mapreduce.local:LocalRunner",
    "hadoop": "mrqpso.mapreduce.cluster.hadoop:HadoopRunner",
    "spark": "mrqpso.mapreduce.cluster.spark:SparkRunner",
}


@dataclass(frozen=True)
class Launch:
    """Where a run executes. Nothing here can change its answer."""

    runner: str = "direct"
    workers: int = 1
    files: list[str] = field(default_factory=list)  # absolute paths, to travel with the job
    runner_args: list[str] = field(default_factory=list)  # mrjob's own switches
    directory: str = "."  # where the user's relative paths start

    def open(self, work: Work, run_dir: Path | None) -> "Runner":
        module, _, name = RUNNERS[self.runner].partition(":")
        runner: Runner = getattr(import_module(module), name)(work, self, run_dir)
        return runner


def make_launch(
    runner: Any, workers: Any, files: Sequence[Any] | None = None, runner_args: Sequence[str] | None = None
) -> Launch:
    if isinstance(workers, Integral) and int(workers) == -1:  # as in scipy
        workers = _usable_cores()
    files, runner_args = files or (), runner_args or ()
    workers = whole_number("workers", workers, 1, MAX_WORKERS)
    runner = runner or ("local" if workers > 1 else "direct")
    if not isinstance(runner, str) or runner not in RUNNERS:
        raise unknown("runner", runner, RUNNERS)
    paths = [
        Path(file).expanduser().absolute() for file in ([files] if isinstance(files, str | Path) else files)
    ]
    if missing := [path for path in paths if not path.exists()]:
        raise InputError(f"the file {missing[0]} does not exist")
    if isinstance(runner_args, str):
        raise InputError(f"runner_args must be a list of arguments, not the string {runner_args!r}")
    return Launch(runner, workers, list(map(str, paths)), list(map(str, runner_args)), str(Path.cwd()))


def _usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MAX_WORKERS)


class Round(NamedTuple):
    """Its input is either `records`, or the `state` that the round before it left."""

    number: int
    size: int  # records
    records: list[Record] | None = None
    state: Payload | None = None
    deadline: float | None = None
    leaves_state: bool = True  # whether mappers may emit more than their reports


class RoundOutput(NamedTuple):
    summaries: list[Payload]
    state: Payload | None  # plain data that says where the other records are, if there are any


class Runner(ABC):
    """Use it with `contextlib.closing`. Given a `run_dir`, its state outlives the process."""

    job_timeout: float | None = None  # seconds that a round may wait for a cluster, and run on it

    def __init__(self, work: Work, launch: Launch, run_dir: Path | None) -> None:
        self.work, self.launch, self.run_dir = work, launch, run_dir

    @abstractmethod
    def run(self, round_: Round) -> RoundOutput:
        """Map, shuffle and reduce. A task's failure is raised here, as the error that the task had."""

    @abstractmethod
    def holds(self, state: Payload) -> bool:
        """Whether a round's state is still whole. Raises `InputError` if only another runner can reach it."""

    @abstractmethod
    def discard(self, state: Payload) -> None:
        """Delete a round's state, if it is still there."""

    def saved(self, round_number: int) -> None:  # noqa: B027
        """The round's output is safe, so whatever would help to redo it can go."""

    def retire(self, state: Payload) -> Payload | None:
        """The run is over. Returns where its state stays in case the budget is raised, if anywhere."""
        return state

    def tallies(self) -> list[Tally]:
        """The latest tallies of the round in progress, if the runner can see any. Any thread may ask."""
        return []

    def finished_calls(self) -> Evaluations | None:
        """The evaluations of the round in progress that the runner can see. Any thread may ask."""
        return None

    def close(self) -> None:
        """Leave no process and no temporary file."""
        self.work.close()
