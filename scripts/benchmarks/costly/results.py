"""The plan of the recorded runs, their file, and the tables that are made from it."""

import csv
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from scripts.benchmarks.costly.trials import FUNCTIONS, STAGES, Setting
from scripts.benchmarks.markdown import markdown
from scripts.benchmarks.suites import Array

TARGETS = np.logspace(2, -8, 51)
_BATCHED = ["auto", "cma-es", "de"]
_SEQUENTIAL = ["auto-1-slot", "cobyqa"]
# TPE and DYCORS take far longer than the others, so they run in few settings.
PLAN = {
    Setting("bbob", 10, 16, 320): [*_BATCHED, "dycors", "tpe"],
    Setting("bbob", 10, 64, 1280): [*_BATCHED, "dycors"],
    Setting("cec2017", 10, 64, 1280): _BATCHED,
    Setting("cec2006", 0, 64, 1280): _BATCHED,
    Setting("bbob", 10, 0, 200): _SEQUENTIAL,
}


class Run(NamedTuple):
    setting: Setting
    algorithm: str
    seed: int
    function: int


Curves = Mapping[Run, Array]


def read(path: Path) -> dict[Run, Array]:
    rows = list(csv.reader(path.read_text().splitlines()))[1:] if path.exists() else []
    return {
        Run(Setting(row[0], *map(int, row[1:4])), row[4], int(row[5]), int(row[6])): np.array(row[7:], float)
        for row in rows
    }


def append(path: Path, curves: Curves) -> None:
    with path.open("a", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        if file.tell() == 0:
            writer.writerow([*Setting._fields, *Run._fields[1:], *(f"error_{i + 1}" for i in range(STAGES))])
        # Rounding lets runs that end in the same local optimum tie.
        writer.writerows(
            [*run.setting, *run[1:], *(f"{e:.4g}" for e in errors)] for run, errors in curves.items()
        )


def _complete(curves: Curves, setting: Setting, algorithm: str) -> dict[int, Array]:
    """Return a row of errors for each function, under each seed that has them all."""
    seeds = sorted({run.seed for run in curves})
    runs = {s: [Run(setting, algorithm, s, f) for f in FUNCTIONS[setting.suite]] for s in seeds}
    return {s: np.array([curves[run] for run in runs[s]]) for s in seeds if all(r in curves for r in runs[s])}


def _shares(curves: Curves, setting: Setting, algorithm: str) -> tuple[Array, int]:
    """Return the share of the targets that is reached after each stage, and the number of seeds."""
    errors = np.array(list(_complete(curves, setting, algorithm).values()))
    return (errors[..., None] <= TARGETS).mean(axis=(0, 1, 3)) if len(errors) else np.zeros(0), len(errors)


def _title(setting: Setting) -> str:
    suite = setting.suite.upper().replace("CEC", "CEC ") + (f", D = {setting.dim}" if setting.dim else "")
    return f"{suite}, {setting.slots} slots" if setting.slots else f"{suite}, {setting.budget} calls"


def tables(curves: Curves) -> Iterator[str]:
    """Yield the shares of the targets with batches, and then the mean ranks and shares without."""
    algorithms, rows = [*_BATCHED, "dycors", "tpe"], []
    for setting in (s for s in PLAN if s.slots):
        shares = [_shares(curves, setting, algorithm) for algorithm in algorithms]
        cells = [f"{share[-1]:.2f} ({n})" if n else "" for share, n in shares]
        best_peer = max((share[-1] for share, n in shares[1:] if n), default=np.inf)
        level = np.flatnonzero(shares[0][0] >= best_peer)
        rows.append([_title(setting), *cells, str(level[0] + 1) if level.size else ""])
    yield markdown(["share of targets (seeds)", *algorithms, "rounds to match the best peer"], rows)

    rows = []
    for setting in (s for s in PLAN if not s.slots):
        runs = [_complete(curves, setting, algorithm) for algorithm in _SEQUENTIAL]
        if seeds := sorted(set.intersection(*map(set, runs))):
            errors = np.array([[by_seed[seed][:, -1] for seed in seeds] for by_seed in runs])
            ranks = rankdata(errors, axis=0).mean(axis=(1, 2))
            reached = (errors[..., None] <= TARGETS).mean(axis=(1, 2, 3))
            cells = [f"{rank:.2f} ({share:.2f})" for rank, share in zip(ranks, reached, strict=True)]
            rows.append([_title(setting), str(len(seeds)), *cells])
    yield markdown(["mean rank (share of targets)", "seeds", *_SEQUENTIAL], rows)
