"""What a comparison leaves in its directory, beside its finished runs."""

from pathlib import Path

from mrqpso.mapreduce.files import write_atomically
from mrqpso.studies.convergence import convergence_png
from mrqpso.studies.outcomes import Outcomes
from mrqpso.studies.study_tables import runs_csv, study_tables, summary_rows
from mrqpso.studies.tables import csv_text, latex_page, markdown_page

_PANELS_PER_PLOT = 16


def write_study(outcomes: Outcomes, directory: Path) -> str:
    """Returns the tables as Markdown."""
    tables, summary, title = study_tables(outcomes), summary_rows(outcomes), outcomes.study.title
    texts = {
        "runs.csv": runs_csv(outcomes),
        "summary.csv": csv_text(list(summary[0]), (list(row.values()) for row in summary)),
        "tables.md": markdown_page(title, tables),
        "tables.tex": latex_page(tables),
    }
    for name, text in texts.items():
        write_atomically(directory / name, [text.encode()], durable=False)

    page = 0
    for page, first in enumerate(range(0, len(outcomes.problems), _PANELS_PER_PLOT), 1):
        plot = convergence_png(outcomes, outcomes.problems[first : first + _PANELS_PER_PLOT], title)
        write_atomically(_plot_path(directory, page), [plot], durable=False)
    while (outdated := _plot_path(directory, page := page + 1)).exists():
        outdated.unlink()
    return texts["tables.md"]


def _plot_path(directory: Path, page: int) -> Path:
    return directory / ("convergence.png" if page == 1 else f"convergence-{page}.png")
