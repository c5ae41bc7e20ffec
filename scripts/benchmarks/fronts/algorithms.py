"""The searches that are compared. Each is given a problem that records every call."""

from typing import Any

import numpy as np
import optuna
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

import mrqpso
from mrqpso.arrays import Floats
from scripts.benchmarks.fronts.problems import FrontProblem

_POPULATION = 100  # pymoo's default, for runs without slots


def ours(problem: FrontProblem, slots: int, calls: int, seed: int) -> None:
    count, limits = problem.counts
    names = [f"y{at}" for at in range(count + limits)]

    def outputs(x: Floats) -> dict[str, Floats]:
        return dict(zip(names, np.hstack(problem.evaluate(x)).T, strict=True))

    objectives, require = dict.fromkeys(names[:count], "min"), dict.fromkeys(names[count:], (None, 0))
    settings: dict[str, Any] = {"slots": slots or None, "max_evals": calls, "seed": seed, "vectorized": True}
    mrqpso.pareto(outputs, problem.bounds, objectives, require=require, **settings)


def nsga2(problem: FrontProblem, slots: int, calls: int, seed: int) -> None:
    class Wrapped(Problem):
        def _evaluate(self, x: Floats, out: dict[str, Floats], *_: Any, **__: Any) -> None:
            out["F"], out["G"] = problem.evaluate(x)

    (count, limits), (lower, upper) = problem.counts, problem.bounds.T
    wrapped = Wrapped(n_var=len(lower), n_obj=count, n_ieq_constr=limits, xl=lower, xu=upper)
    minimize(wrapped, NSGA2(pop_size=slots or _POPULATION), ("n_eval", calls), seed=seed)


def tpe(problem: FrontProblem, slots: int, calls: int, seed: int) -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    count, limits = problem.counts
    excess_of = (lambda trial: trial.user_attrs["excess"]) if limits else None
    sampler = optuna.samplers.TPESampler(seed=seed, constant_liar=True, constraints_func=excess_of)
    study = optuna.create_study(directions=["minimize"] * count, sampler=sampler)
    for _ in range(calls // slots):
        trials = [study.ask() for _ in range(slots)]
        x = [[t.suggest_float(f"x{at}", *side) for at, side in enumerate(problem.bounds)] for t in trials]
        for trial, values, excess in zip(trials, *problem.evaluate(np.array(x)), strict=True):
            trial.set_user_attr("excess", excess.tolist())
            study.tell(trial, values.tolist())


ALGORITHMS = {"mrqpso": ours, "NSGA-II": nsga2, "TPE": tpe}
