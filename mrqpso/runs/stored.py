"""A run on disk, read as it stands."""

import os
from dataclasses import dataclass

from mrqpso.mapreduce.runner import Launch
from mrqpso.methods.spec import Spec
from mrqpso.methods.work import Payload
from mrqpso.runs.driver import result_of
from mrqpso.runs.result import Result, final_stop
from mrqpso.runs.run_directory import FinishedRound, RunDirectory


@dataclass(frozen=True)
class StoredRun:
    spec: Spec
    launch: Launch
    rounds: list[FinishedRound]
    news: list[Payload]  # the tallies of the round in progress
    result: Result | None  # the best so far, or None before the first evaluation

    @property
    def finished(self) -> bool:
        return self.result is not None and self.result.stop != "unfinished"


def read_run(run_dir: str | os.PathLike[str]) -> StoredRun:
    """A run as it stands, finished, stopped or still running. This executes and writes nothing."""
    directory = RunDirectory(run_dir)
    spec, launch = directory.read_spec()
    rounds = directory.read_rounds()
    stop = final_stop(spec, [finished.summary for finished in rounds])
    news = [] if stop else directory.news(len(rounds))
    return StoredRun(spec, launch, rounds, news, result_of(spec, rounds, stop or "unfinished", news))
