"""The test problems. A name is followed by the number of variables and, for DTLZ, of objectives."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import cocoex
import numpy as np
from pymoo.problems import get_problem

from mrqpso.arrays import Floats
from scripts.benchmarks.fronts.engineering import ENGINEERING

Evaluate = Callable[[Floats], tuple[Floats, Floats]]  # from rows to objectives, and excesses over the limits

# The search was tuned on the first list alone.
TUNING = [
    *("zdt1-30", "zdt3-10", "zdt6-10", "dtlz1-6-3", "dtlz2-10-3", "dtlz7-8-3", "dtlz2-8-5"),
    *("biobj2-5", "biobj5-10", "biobj17-5", "biobj28-5", "biobj10-5"),
    *("re21", "re24", "re32", "cre22", "osy", "c2dtlz2-7-3"),
]
HELD_OUT = [
    *("zdt2-20", "zdt4-5", "dtlz4-8-3", "dtlz5-10-3", "dtlz6-8-3", "dtlz7-10-4"),
    *("biobj1-10", "biobj14-5", "biobj20-5", "biobj31-10", "biobj36-5", "biobj46-5", "biobj54-5"),
    *("re23", "re33", "re34", "re35", "re61"),
    *("cre23", "cre24", "cre51", "tnk", "mw3-8", "carside"),
]


class FrontProblem(NamedTuple):
    bounds: Floats
    evaluate: Evaluate
    counts: tuple[int, int]  # of objectives and of limits


@cache
def load(name: str) -> FrontProblem:
    bounds, evaluate = _function(name)
    values, excess = evaluate(bounds.mean(axis=1)[None])
    return FrontProblem(bounds, evaluate, (values.shape[1], excess.shape[1]))


def _function(name: str) -> tuple[Floats, Evaluate]:
    family, *sizes = name.split("-")
    if family in ENGINEERING:
        return _engineering(family)
    if family.startswith("biobj"):
        options = f"dimensions:{sizes[0]} function_indices:{family.removeprefix('biobj')}"
        coco = cocoex.Suite("bbob-biobj", "instances:1", options).get_problem(0)
        box = np.tile([-5.0, 5.0], (coco.dimension, 1))  # which holds both optima
        return box, lambda x: (np.array([coco(row) for row in x]), x[:, :0])
    theirs = get_problem(family, **dict(zip(("n_var", "n_obj"), map(int, sizes), strict=False)))
    return np.c_[theirs.xl, theirs.xu], lambda x: theirs.evaluate(x, return_values_of=["F", "G"])


def _engineering(name: str) -> tuple[Floats, Evaluate]:
    terms, bounds = ENGINEERING[name]

    def evaluate(x: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            values, margins = terms(*x.T)
        excess = -np.reshape(margins, (-1, len(x))).T
        if margins and name.startswith("re"):
            return np.column_stack([*values, excess.clip(0).sum(axis=1)]), x[:, :0]
        return np.column_stack(values), excess

    return np.array(bounds, float), evaluate
