"""The contract of a runner, which only decides where map and reduce execute."""

import os
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from mrqpso.errors import InputError, unknown
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.evaluation.tally import Tally
from mrqpso.limits import MAX_WORKERS
from mrqpso.methods.work import Payload, Record, Work
from mrqpso.options import whole_number

# What `runner=` takes: a name, an executor, a Dask `Client` or a `SparkSession`.
RunnerChoice: TypeAlias = Any

# Imported on demand, since mrjob is slow to load.
RUNNERS = {
    "direct": "mrqpso.mapreduce.direct:open_direct",
    "inline": "mrqpso.mapreduce.local:InlineRunner",
    "local": "mrqpso.mapreduce.local:LocalRunner",
    "hadoop": "mrqpso.mapreduce.cluster.hadoop:HadoopRunner",
    "spark": "mrqpso.mapreduce.cluster.spark:SparkRunner",
    "dask": "mrqpso.mapreduce.engines.dask:DaskRunner",
    "slurm": "mrqpso.mapreduce.engines.slurm.runner:SlurmRunner",
}
# These are given as live objects. A run directory keeps only the name.
ENGINES = {
    "an executor": "mrqpso.mapreduce.engines.executor:open_executor",
    "a Dask client": "mrqpso.mapreduce.engines.dask:DaskRunner",
    "a Spark session": "mrqpso.mapreduce.engines.spark:SparkSessionRunner",
}


@dataclass(frozen=True)
class Launch:
    """Where a run executes. Nothing here can change its answer."""

    runner: str = "direct"
    workers: int = 1
    files: list[str] = field(default_factory=list)  # absolute paths, to travel with the job
    runner_args: list[str] = field(default_factory=list)  # mrjob's or sbatch's own switches
    directory: str = "."  # where the user's relative paths start
    engine: Any = field(default=None, compare=False, repr=False)  # the caller's, who also shuts it down

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "engine"}

    def open(self, work: Work, run_dir: Path | None) -> "Runner":
        module, _, name = (RUNNERS | ENGINES)[self.runner].partition(":")
        runner: Runner = getattr(import_module(module), name)(work, self, run_dir)
        return runner


def make_launch(
    runner: Any, workers: Any, files: Sequence[Any] | None = None, runner_args: Sequence[str] | None = None
) -> Launch:
    if isinstance(workers, Integral) and int(workers) == -1:  # as in scipy
        workers = usable_cores()
    files, runner_args = files or (), runner_args or ()
    workers = whole_number("workers", workers, 1, MAX_WORKERS)
    engine = None
    if runner is not None and not isinstance(runner, str):
        runner, engine = _engine_kind(runner), runner
        if runner_args:
            raise InputError(f"runner_args have no use with {runner}, which is set up already")
    elif (runner := runner or ("local" if workers > 1 else "direct")) not in RUNNERS:
        raise unknown("runner", runner, RUNNERS)
    files = [files] if isinstance(files, str | Path) else files
    paths = [Path(file).expanduser().absolute() for file in files]
    if missing := [path for path in paths if not path.exists()]:
        raise InputError(f"the file {missing[0]} does not exist")
    if isinstance(runner_args, str):
        raise InputError(f"runner_args must be a list of arguments, not the string {runner_args!r}")
    arguments = list(map(str, runner_args))
    return Launch(runner, workers, list(map(str, paths)), arguments, str(Path.cwd()), engine)


def _engine_kind(engine: Any) -> str:
    """It goes by the names of classes, so that no engine's package is imported."""
    classes = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(engine).__mro__}
    if ("pyspark", "SparkSession") in classes:
        return "a Spark session"
    if ("distributed", "Client") in classes:
        return "a Dask client"
    if callable(getattr(engine, "submit", None)) and not isinstance(engine, type):
        return "an executor"
    raise InputError(
        f"unknown runner {engine!r:.80}; choose from {', '.join(RUNNERS)}, or pass an instance of "
        "concurrent.futures.Executor, of Dask's Client or of SparkSession"
    )


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MAX_WORKERS)


class Round(NamedTuple):
    """Its input is either `records`, or the `state` that the round before it left."""

    number: int
    size: int  # records or, in an asynchronous run, slots
    records: list[Record] | None = None
    state: Payload | None = None
    deadline: float | None = None
    leaves_state: bool = True  # whether mappers may emit more than their reports


class RoundOutput(NamedTuple):
    summaries: list[Payload]
    state: Payload | None  # plain data that says where the other records are, if there are any


Ended = tuple[int, Payload]  # a round's number, and the summary of some of its records


class Runner(ABC):
    """Use it with `contextlib.closing`. Given a `run_dir`, its state outlives the process.

    `run` waits for a whole round. An asynchronous run calls `begin`, `ended` and `abandon` in its place.
    """

    job_timeout: float | None = None  # seconds that a round may wait for a cluster, and run on it
    seconds_between_looks = 0.0  # at least, for whoever watches the files of a round in progress

    def __init__(self, work: Work, launch: Launch, run_dir: Path | None) -> None:
        self.work, self.launch, self.run_dir = work, launch, run_dir
        self.directory = run_dir  # which holds the files of the rounds in progress
        self._begun = deque[Round]()

    @abstractmethod
    def run(self, round_: Round) -> RoundOutput:
        """Map, shuffle and reduce. A task's failure is raised here, as the error that the task had."""

    def group_size(self, slots: int) -> int | None:
        """Return how many slots of an asynchronous run must start together, or None if each can alone."""
        return slots

    def begin(self, round_: Round) -> None:
        """Start on some records of a round that leaves no state, while those of others may be running."""
        self._begun += (round_._replace(records=[record]) for record in round_.records or ())

    def ended(self, wait: float) -> Iterator[Ended]:
        """Yield what has ended, after waiting up to so many seconds. Without workers, map one record."""
        round_ = self._begun.popleft()
        yield round_.number, self.run(round_).summaries[0]

    def abandon(self) -> None:
        """Stop the records that have begun and not ended."""
        self._begun.clear()

    @abstractmethod
    def holds(self, state: Payload) -> bool:
        """Whether a round's state is still whole. Raises `InputError` if only another runner can reach it."""

    @abstractmethod
    def discard(self, state: Payload) -> None:
        """Delete a round's state, if it is still there."""

    def saved(self, round_number: int) -> None:  # noqa: B027
        """The round's output is safe, so whatever would help to redo it can go."""

    def bring_home(self, round_number: int) -> None:  # noqa: B027
        """Put the journals of a round that has ended, and is not yet `saved`, into `directory`."""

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
