"""Compare `least_squares` with scipy's under random restarts, at 100·D calls from a wide box.

python -m scripts.benchmarks.fitting run [--seeds 0 1 2] [--algorithms …] [--tuning --file OTHER.csv]
python -m scripts.benchmarks.fitting table
"""

import argparse
import contextlib
import itertools
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import optimize

import mrqpso
from mrqpso.arrays import Floats
from scripts.benchmarks.fitting_problems import BOXES, FITS, MGH, NIST, Fit
from scripts.benchmarks.fitting_tuning import TUNING
from scripts.benchmarks.markdown import markdown
from scripts.benchmarks.runs_file import RESULTS, read_rows, run_missing

CALLS_PER_AXIS = 100


class Run(NamedTuple):
    problem: str
    box: str
    algorithm: str
    seed: int


class BudgetSpentError(Exception):
    pass


class Meter:
    """It counts every call, those for a Jacobian too, and keeps the least sum of squares."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self.budget = fit, CALLS_PER_AXIS * len(fit.parameters)
        self.calls, self.least, self.solved_at = 0, np.inf, np.nan

    def __call__(self, x: Floats) -> Floats:
        if self.calls == self.budget:
            raise BudgetSpentError
        self.calls, residuals = self.calls + 1, self._fit.residuals(x)
        self.least = float(np.fmin(self.least, residuals @ residuals))
        if np.isnan(self.solved_at) and self._fit.is_solved(self.least):
            self.solved_at = self.calls
        return residuals


def ours(meter: Meter, bounds: Floats, seed: int) -> mrqpso.Result:
    return mrqpso.least_squares(meter, bounds, max_evals=meter.budget, seed=seed)


def restarts(meter: Meter, bounds: Floats, seed: int, x_scale: float | str = 1.0) -> None:
    rng = np.random.default_rng(seed)
    with contextlib.suppress(BudgetSpentError):
        while True:
            with contextlib.suppress(ValueError):  # residuals that are not finite
                optimize.least_squares(meter, rng.uniform(*bounds.T), bounds=bounds.T, x_scale=x_scale)


ALGORITHMS: dict[str, Callable[[Meter, Floats, int], mrqpso.Result | None]] = {
    "mrqpso": ours,
    "scipy": restarts,
    "scipy, x_scale='jac'": partial(restarts, x_scale="jac"),
}


def measure(run: Run) -> dict[str, float]:
    fit = (FITS | TUNING)[run.problem]
    meter, gap = Meter(fit), np.nan
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        result = ALGORITHMS[run.algorithm](meter, fit.bounds(run.box, run.seed), run.seed)
        if result and fit.errors is not None and fit.is_solved(result.fun):
            gap = _gap_to_curve_fit(fit, result)
    return {"least": meter.least, "solved_at": meter.solved_at, "gap_to_curve_fit": gap}


def _gap_to_curve_fit(fit: Fit, result: mrqpso.Result) -> float:
    """Return the largest relative difference of a standard error, when `curve_fit` starts at the answer."""
    if result.standard_errors is None or result.residuals is None:
        return np.inf
    zeros = np.zeros(len(result.residuals))
    _, covariance = optimize.curve_fit(lambda _, *x: fit.residuals(np.array(x)), zeros, zeros, result.x)
    return float(
        np.nan_to_num(np.abs(result.standard_errors / np.sqrt(np.diag(covariance)) - 1), nan=np.inf).max()
    )


def tables(path: Path) -> str:
    rows = read_rows(path)
    algorithms = [name for name in ALGORITHMS if any(row["algorithm"] == name for row in rows)]
    lines = []
    for (family, fits), box in itertools.product({"NIST": NIST, "MGH": MGH, "tuning": TUNING}.items(), BOXES):
        if some := [row for row in rows if row["problem"] in fits and row["box"] == box]:
            solved = [
                [row["solved_at"] != "nan" for row in some if row["algorithm"] == a] for a in algorithms
            ]
            lines.append([f"{family}, {box}", *(f"{sum(s)} of {len(s)}" for s in solved)])
    solved = [[row["solved_at"] != "nan" for row in rows if row["algorithm"] == a] for a in algorithms]
    lines.append(["all", *(f"{100 * np.mean(s):.0f} %" for s in solved)])
    gaps = np.array([float(row["gap_to_curve_fit"]) for row in rows if row["algorithm"] == "mrqpso"])
    gaps = gaps[~np.isnan(gaps)]
    agreement = [
        [f"within {100 * share:g} %", f"{(gaps <= share).sum()} of {len(gaps)}"]
        for share in (1e-3, 0.01, 0.1)
    ]
    return "\n\n".join(
        [markdown(["runs solved", *algorithms], lines), markdown(["all standard errors", "runs"], agreement)]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("command", choices=["run", "table"])
    parser.add_argument("--file", type=Path, default=RESULTS / "fitting.csv")
    parser.add_argument("--seeds", nargs="+", type=int, default=range(3))
    parser.add_argument("--algorithms", nargs="+", choices=ALGORITHMS, default=list(ALGORITHMS))
    parser.add_argument("--tuning", action="store_true", help="use the problems on which settings are chosen")
    args = parser.parse_args()
    if args.command == "run":
        grid = itertools.product(args.seeds, TUNING if args.tuning else FITS, BOXES, args.algorithms)
        run_missing(args.file, (Run(fit, box, name, seed) for seed, fit, box, name in grid), measure)
    print(tables(args.file))


if __name__ == "__main__":
    main()
