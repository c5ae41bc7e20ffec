"""`compare`: make the runs that an experiment still lacks, and write its tables and plots."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mrqpso.errors import AlgorithmError, InputError, located
from mrqpso.inputs.text import read_toml
from mrqpso.mapreduce.runner import RunnerChoice, make_launch
from mrqpso.studies.experiment import make_study
from mrqpso.studies.outcomes import Outcomes
from mrqpso.studies.schedule import complete, opened
from mrqpso.studies.study import FailedRun, Run, Study
from mrqpso.studies.study_files import write_study
from mrqpso.studies.study_tables import summary_rows

log = logging.getLogger("mrqpso")


@dataclass(frozen=True)
class Comparison:
    """What `compare` returns. `summary` holds the rows of summary.csv, and `markdown` is tables.md."""

    directory: Path
    runs: list[Run] = field(repr=False)
    summary: list[dict[str, Any]] = field(repr=False)
    markdown: str = field(repr=False)
    failed: list[FailedRun] = field(default_factory=list, repr=False)


def compare(
    experiment: str | os.PathLike[str] | Mapping[str, Any],
    *,
    out: str | os.PathLike[str] | None = None,
    runner: RunnerChoice = None,
    workers: int = 1,
    files: Sequence[str | os.PathLike[str]] = (),
    runner_args: Sequence[str] = (),
    progress: Callable[[int, int], object] | None = None,
) -> Comparison:
    """Run problems × algorithms × seeds, given as a TOML file or as a dictionary with the same keys.

    `out` defaults to runs/NAME, after the file. Runs that are finished there are never made again.
    `progress` is told how many of how many runs are finished. docs/compare.md describes the experiment.
    """
    launch = make_launch(runner, workers, files, runner_args)
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function, not {progress!r:.80}")
    if isinstance(experiment, Mapping):
        name, study = "comparison", make_study(experiment, Path.cwd())
    elif isinstance(experiment, str | os.PathLike):
        path, content = Path(experiment).expanduser(), read_toml(experiment)
        with located(str(path)):
            name, study = path.stem, make_study(content, path.absolute().parent)
    else:
        raise InputError(f"the experiment must be a file's path or a dictionary, not {experiment!r:.80}")

    directory = Path(Path("runs", name) if out is None else out).expanduser().absolute()
    with opened(directory) as store:
        failed = complete(study, store, launch, progress)
        runs = store.runs(study)
        for algorithm, count in Counter(run.algorithm for run in failed).items():
            first = next(run for run in failed if run.algorithm == algorithm)
            where = f"{first.problem}, seed {first.seed}"
            cause = f"{algorithm} failed in {count} of its runs. On {where}: {first.message}"
            if not runs:
                raise AlgorithmError(cause)
            log.warning("%s", cause)
        outcomes = Outcomes(_narrowed(study, runs), runs)
        markdown = write_study(outcomes, failed, directory)
        return Comparison(directory, runs, summary_rows(outcomes), markdown, failed)


def _narrowed(study: Study, runs: list[Run]) -> Study:
    """Leave out an algorithm that failed in every run, or the others could not be ranked."""
    names = dict.fromkeys(run.algorithm for run in runs)
    reference = study.reference if study.reference in names else next(iter(names))
    return replace(study, settings=[s for s in study.settings if s.algorithm in names], reference=reference)
