"""How the time and memory of reading grow with the input, and how soon input past a limit is refused.

python -m scripts.benchmarks.readers
"""

import contextlib
import tempfile
import time
import tracemalloc
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import openpyxl

import mrqpso
from mrqpso.inputs.bounds import read_bounds
from mrqpso.limits import MAX_TABLE_BYTES
from mrqpso.programs.templates import Template

Work = Callable[[], object]
BOX = {"a": (0, 1), "b": (0, 1)}
REPEATS = 3


def saved(name: str, rows: Iterable[list[Any]]) -> str:
    if name.endswith(".csv"):
        Path(name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        return name
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in rows:
        sheet.append(row)
    book.save(name)
    return name


def starting(bounds: Any = BOX, **settings: Any) -> Work:
    return lambda: mrqpso.minimize(sum, bounds, method="serial", max_evals=1, seed=0, **settings)


def long_prior(name: str, n: int) -> Work:
    return starting(prior=saved(name, [["a", "b", "fun"], *([k / n, 1 / (k + 1), k**0.5] for k in range(n))]))


def wide_prior(n: int) -> Work:
    names = [f"x{k}" for k in range(n)]
    rows: list[Any] = [[*(f"params_{name}" for name in names), "value"], *[[0.5] * (n + 1)] * 5]
    return starting([(0, 1)] * n, prior=saved("t.csv", rows))


def sheet(n: int) -> Work:
    path = saved("t.csv", [["a", "b", "fun"], *([k / n, 1 / (k + 1), k**0.5] for k in range(n))])
    return lambda: mrqpso.AskTell(BOX, max_evals=10**5, seed=0).tell_csv(path, add=True)


def bounds_file(n: int) -> Work:
    path = saved("t.csv", [["name", "lower", "upper"], *([f"v{k}", 0, k + 1.5] for k in range(n))])
    return lambda: read_bounds(path)


def template(n: int) -> Work:
    (path := Path("t.json.tpl")).write_text('{"k": {a}, "s": "{a:.3f}"}, ' * n)
    return lambda: Template(path, {"a": [0.5]}).write(Path("t.json"), {"a": 0.5})


def printed(reader: mrqpso.Outputs | mrqpso.Residuals, line: str, n: int) -> Work:
    output = "t Cd Cl\n" + "".join(line.format(k, k**0.5) for k in range(n))
    return lambda: reader.from_text(output)


GROWING: dict[str, tuple[Callable[[int], Work], int]] = {
    "a prior's rows": (lambda n: long_prior("t.csv", n), 10_000),
    "a prior's rows, .xlsx": (lambda n: long_prior("t.xlsx", n), 2000),
    "a prior's columns": (wide_prior, 2000),
    "a told sheet's rows": (sheet, 1000),
    "a bounds file's rows": (bounds_file, 3000),
    "a template's lines": (template, 5000),
    "a printed table's rows": (lambda n: printed(mrqpso.Outputs(None, "max(Cd)"), "{} {} 1\n", n), 10_000),
    "printed residuals": (
        lambda n: printed(mrqpso.Residuals(None, pattern=r"r = (\S+)"), "{} r = {}\n", n),
        5000,
    ),
}


def cost(work: Work) -> tuple[float, float]:
    """Return the least CPU seconds, and the most megabytes that Python held."""
    seconds = []
    for _ in range(REPEATS):
        began = time.process_time()
        work()
        seconds.append(time.process_time() - began)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def bomb(name: str, chunk: bytes, count: int) -> str:
    with (
        zipfile.ZipFile(saved("small.xlsx", [["a", "b", "fun"]])) as old,
        zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for part in old.namelist():
            head, end, tail = old.read(part).partition(b"</sheetData>")
            with new.open(part, "w") as file:
                file.writelines([head, *[chunk] * (count if end else 0), end, tail])
    return name


def refused(work: Work) -> Work:
    def attempt() -> None:
        try:
            work()
        except mrqpso.InputError as error:
            assert "limit of" in str(error), error
        else:
            raise AssertionError("it was not refused")

    return attempt


def main() -> None:
    print("| Input | Size | Seconds | MB | Ten times the size: time | memory |\n|---|--:|--:|--:|--:|--:|")
    for label, (make, size) in GROWING.items():
        (seconds, memory), (more_seconds, more_memory) = cost(make(size)), cost(make(10 * size))
        ratios = f"{more_seconds / seconds:.1f}× | {more_memory / memory:.1f}×"
        print(f"| {label} | {size:,} | {seconds:.2f} | {memory:.1f} | {ratios} |", flush=True)
    with Path("huge.csv").open("wb") as file:
        file.truncate(MAX_TABLE_BYTES + 1)
    print("\n| Past a limit | Seconds | MB |\n|---|--:|--:|")
    for label, work in {
        "a prior of over 1 GiB": starting(prior="huge.csv"),
        "an endless prior": starting(prior="/dev/zero"),
        "a workbook that unpacks to 1 GiB": starting(prior=bomb("a.xlsx", b" " * 2**20, 1024)),
        "a workbook with 15 million tags": starting(prior=bomb("b.xlsx", b"<c/>" * 10**6, 15)),
        "a workbook with far cells": starting(prior=bomb("c.xlsx", b'<row><c r="XFD1"/></row>', 10**5)),
        "20,000 variables with 100,000 slots": starting([(0, 1)] * 20_000, slots=100_000),
    }.items():
        print("| {} | {:.2f} | {:.0f} |".format(label, *cost(refused(work))), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory, contextlib.chdir(directory):
        main()
