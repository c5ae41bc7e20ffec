"""`auto` and Optuna's GPSampler on the designs, in batches of eight. The sampler needs torch."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import mrqpso
from scripts.benchmarks.applied.designs import HELD_OUT, TUNING
from scripts.benchmarks.markdown import markdown

ALGORITHMS, SLOTS = ("mrqpso", "GPSampler"), 8
_TIE = 1e-3  # as a share of the value


class Run(NamedTuple):
    problem: str
    algorithm: str
    seed: int


def runs(seed: int) -> Iterator[Run]:
    return (Run(*pair, seed) for pair in itertools.product(TUNING | HELD_OUT, ALGORITHMS))


def measure(run: Run) -> dict[str, float]:
    design = (TUNING | HELD_OUT)[run.problem]
    function, box = design.instance(run.seed), [(0, 1)] * design.dim
    if run.algorithm == "mrqpso":
        return {
            "least": mrqpso.minimize(function, box, max_evals=design.budget, slots=SLOTS, seed=run.seed).fun
        }
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=run.seed))
    space: Any = {f"x{axis}": optuna.distributions.FloatDistribution(0, 1) for axis in range(design.dim)}
    for _ in range(design.budget // SLOTS):
        for asked in [study.ask(space) for _ in range(SLOTS)]:
            study.tell(asked, function(np.array([asked.params[name] for name in space])))
    return {"least": study.best_value}


def table(rows: list[dict[str, str]]) -> str:
    least, lines = {(r["problem"], r["seed"], r["algorithm"]): float(r["least"]) for r in rows}, []
    for name, problems in {"held out": HELD_OUT, "tuning": TUNING}.items():
        for problem in problems:
            seeds = {row["seed"] for row in rows if row["problem"] == problem}
            ours, theirs = np.array([[least[problem, seed, a] for seed in seeds] for a in ALGORITHMS])
            lead, margin = theirs - ours, _TIE * np.abs(theirs)
            counts = f"{(lead > margin).sum()}, {(lead < -margin).sum()}"
            lines.append(
                [f"{problem} ({name})", f"{np.median(ours):.4g}", f"{np.median(theirs):.4g}", counts]
            )
    return markdown(["median of the least value", *ALGORITHMS, "runs won, lost"], lines)
