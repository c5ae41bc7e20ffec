"""What a comparison leaves in its directory, beside its finished runs."""

import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from mrqpso.mapreduce.files import write_atomically
from mrqpso.studies import plots
from mrqpso.studies.ioh_export import ioh_files
from mrqpso.studies.outcomes import Outcomes
from mrqpso.studies.study import FailedRun
from mrqpso.studies.study_tables import failure_table, running_times_csv, runs_csv, study_tables, summary_rows
from mrqpso.studies.tables import csv_text, latex_page, markdown_page

_PANELS_PER_PLOT = 16
_PLOT_FILE = re.compile(r"(convergence(-\d+)?|run-lengths|critical-difference)\.(png|pdf)")


def write_study(outcomes: Outcomes, failed: list[FailedRun], directory: Path) -> str:
    """Returns the tables as Markdown."""
    tables = [*([failure_table(failed)] if failed else []), *study_tables(outcomes)]
    summary = summary_rows(outcomes)
    texts = {
        "runs.csv": runs_csv(outcomes),
        "summary.csv": csv_text(list(summary[0]), (list(row.values()) for row in summary)),
        "running-times.csv": running_times_csv(outcomes),
        "tables.md": markdown_page(outcomes.study.title, tables),
        "tables.tex": latex_page(tables),
        **{f"iohanalyzer/{path}": text for path, text in ioh_files(outcomes)},
    }
    # What an earlier experiment left here must not pass for this one's.
    shutil.rmtree(directory / "iohanalyzer", ignore_errors=True)
    for path in [path for path in directory.iterdir() if _PLOT_FILE.fullmatch(path.name)]:
        path.unlink()
    for name, text in texts.items():
        write_atomically(directory / name, [text.encode()], durable=False)
    for name, figure in _figures(outcomes):
        for kind in ("png", "pdf"):
            write_atomically(directory / f"{name}.{kind}", [plots.rendered(figure, kind)], durable=False)
    return texts["tables.md"]


def _figures(outcomes: Outcomes) -> Iterator[tuple[str, Figure]]:
    for page, first in enumerate(range(0, len(outcomes.problems), _PANELS_PER_PLOT), 1):
        problems, name = outcomes.problems[first : first + _PANELS_PER_PLOT], f"convergence-{page}"
        yield name.removesuffix("-1"), plots.convergence(outcomes, problems, outcomes.study.title)
    if outcomes.with_optimum:
        yield "run-lengths", plots.run_length_distributions(outcomes)
    if outcomes.nemenyi:
        yield "critical-difference", plots.critical_difference(outcomes)
