"""A run on disk, read as it stands."""

import os
from dataclasses import dataclass, field

from mrqpso.campaign.log import Log
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.mapreduce.runner import Launch
from mrqpso.runs.history import RunHistory
from mrqpso.runs.result import Result
from mrqpso.runs.run_directory import FinishedRound, RunDirectory
from mrqpso.runs.table import Table
from mrqpso.spec import Spec


@dataclass(frozen=True)
class StoredRun:
    spec: Spec
    launch: Launch
    rounds: list[FinishedRound]
    prior: Evaluations | None
    result: Result | None  # the best so far, or None before the first evaluation
    table: Table  # the evaluations that were kept, with those of a round in progress
    _log: Log = field(default_factory=Log, repr=False, compare=False)

    @property
    def finished(self) -> bool:
        return self.result is not None and self.result.stop != "unfinished"


def read_run(run_dir: str | os.PathLike[str]) -> StoredRun:
    """A run as it stands, finished, stopped or still running. This executes and writes nothing."""
    directory = RunDirectory(run_dir, read_only=True)
    spec, launch = directory.read_spec()
    history = RunHistory(spec, directory.read_prior(spec), directory)
    now = history.in_progress()
    result, table = history.result(now=now), history.table(now)
    return StoredRun(spec, launch, history.rounds, history.prior, result, table, history.log)
