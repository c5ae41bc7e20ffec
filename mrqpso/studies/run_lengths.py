"""How many evaluations the runs took to reach a target error, as COCO defines it (Hansen et al., 2021)."""

import math
from collections.abc import Sequence

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation import traces
from mrqpso.studies.study import Run

_LEVELS_PER_DECADE = 5
TARGETS = 10 ** (np.arange(10, -41, -1) / _LEVELS_PER_DECADE)  # COCO's 51, from 100 to 1e-8


def kept_steps(trace: Floats, optimum: float | None) -> list[list[float]]:
    """Of a run's improvements, enough to draw them, and each that first reaches a power of 10^(1/5)."""
    kept = np.isin(trace[:, 0], traces.thinned(trace)[:, 0])
    if optimum is not None:
        levels = np.ceil(_LEVELS_PER_DECADE * np.log10(np.maximum(trace[:, 1] - optimum, TARGETS[-1] ** 2)))
        kept[1:] |= levels[1:] < levels[:-1]
    return [[int(count), value] for count, value in trace[kept].tolist()]


def run_lengths(runs: Sequence[Run], targets: Sequence[float] | Floats) -> Floats:
    """A row for each run and a column for each target: the evaluations that reached it, or inf."""
    rows = []
    for run in runs:
        counts, errors = np.reshape(run.steps, (-1, 2)).T
        rows.append(np.append(counts, np.inf)[np.searchsorted(-errors, np.negative(targets))])
    return np.array(rows)


def expected_running_time(runs: Sequence[Run], target: float) -> tuple[float, int]:
    """All runs' evaluations until they reached the target or ended, over the number that reached it."""
    lengths = run_lengths(runs, [target])[:, 0]
    successes = int(np.isfinite(lengths).sum())
    spent = np.minimum(lengths, [run.nfev for run in runs]).sum()
    return float(spent / successes) if successes else math.inf, successes
