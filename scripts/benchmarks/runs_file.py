"""A CSV file with one row for each run, which a benchmark fills as it goes, so that it can be resumed."""

import csv
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

RESULTS = Path(__file__).parents[2] / "results" / "benchmarks"


def read_rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def run_missing(
    path: Path, runs: Iterable[NamedTuple], measure: Callable[[Any], Mapping[str, float]]
) -> None:
    """Measure the runs that the file lacks. A row holds the run's fields and then its measurements."""
    finished = read_rows(path)
    for run in runs:
        row = {name: str(value) for name, value in run._asdict().items()}
        if not any(row.items() <= other.items() for other in finished):
            row |= {name: f"{value:.8g}" for name, value in measure(run).items()}
            with path.open("a", newline="") as file:
                writer = csv.DictWriter(file, row, lineterminator="\n")
                if not file.tell():
                    writer.writeheader()
                writer.writerow(row)
            print(*row.values(), file=sys.stderr)
