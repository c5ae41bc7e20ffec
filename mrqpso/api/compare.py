"""`compare`: make the runs that an experiment still lacks, and write its tables and plots."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mrqpso.errors import InputError, located
from mrqpso.inputs.text import read_toml
from mrqpso.mapreduce.runner import RunnerChoice, make_launch
from mrqpso.studies.experiment import make_study
from mrqpso.studies.outcomes import Outcomes
from mrqpso.studies.schedule import complete, opened
from mrqpso.studies.study import Run
from mrqpso.studies.study_files import write_study
from mrqpso.studies.study_tables import summary_rows


@dataclass(frozen=True)
class Comparison:
    """What `compare` returns. `summary` holds the rows of summary.csv, and `markdown` is tables.md."""

    directory: Path
    runs: list[Run] = field(repr=False)
    summary: list[dict[str, Any]] = field(repr=False)
    markdown: str = field(repr=False)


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
        complete(study, store, launch, progress)
        outcomes = Outcomes(study, store.runs(study))
        return Comparison(directory, outcomes.runs, summary_rows(outcomes), write_study(outcomes, directory))
