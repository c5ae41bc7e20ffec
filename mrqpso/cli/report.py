"""`mrqpso report`."""

from pathlib import Path

from mrqpso.cli import flags
from mrqpso.cli.flags import Text, Texts, flag, repeated
from mrqpso.cli.terminal import printable, short_path
from mrqpso.errors import InputError, located


def report(
    directory: Path = flags.RUN_DIR,
    out: Path | None = flag("FILE.html", "Where to write the page, instead of in DIR."),
    csv: Path | None = flag("FILE.csv", "Where to write the history."),
    title: Text = flag("TEXT", "The page's heading."),
    units: Texts = repeated(
        "NAME=UNIT", "The unit of a variable, an output or a series, or of fun.", "--unit"
    ),
) -> None:
    """Write a run's report as one HTML page.

    The run may be unfinished. By default this writes DIR/report.html and DIR/history.csv.
    """
    from mrqpso.inputs.values import assignments
    from mrqpso.mapreduce.files import write_atomically
    from mrqpso.runs.stored import read_run

    with located("--unit"):
        by_name = assignments(units or [])
    run = read_run(directory)
    if csv and run.spec.objectives:
        raise InputError("a front has no history of one best value; its points are in the run's front.csv")
    page = out or directory / "report.html"
    history = csv or (None if out or run.spec.objectives else directory / "history.csv")
    for path, suffixes in ((page, (".html", ".htm")), (history, (".csv",))):
        # So that a slip cannot overwrite the run's own files, or the objective.
        if path and (path.is_dir() or path.suffix.lower() not in suffixes):
            raise InputError(f"{path} must name a file that ends in {suffixes[0]}")

    from mrqpso.report.page import report_page  # matplotlib is slow to load

    write_atomically(page, [report_page(run, directory, page.parent, title, by_name).encode()])
    print(printable(short_path(page)))
    if history and run.result:
        write_atomically(history, [run.result.history_csv().encode()])
        print(printable(short_path(history)))
