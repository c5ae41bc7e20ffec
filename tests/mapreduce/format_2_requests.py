"""The requests from which release bcee22e wrote the directories in format-2/."""

import numpy as np
from scipy.optimize import LinearConstraint

from mrqpso import Choice, Residuals

BOX = [(-2, 2)] * 3
TIMES = np.linspace(0, 2, 8)


def valley(x):
    return float((1 - x[0]) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2 + abs(x[2] - 0.5))


def rippled(x):
    return float(((x - 0.3) ** 2).sum() + 0.05 * np.random.default_rng().standard_normal())


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES) + x[2] - (1.5 * np.exp(-0.7 * TIMES) + 0.02 * np.cos(9 * TIMES))


def catalogue(x):
    return float((x[0] - 3) ** 2 + (x[1] != 2) + (x[2] != 1) + abs(x[3] - 0.4))


SIZES = {"n": (0, 6, "integer"), "a": Choice("p", "q", "r", "s"), "b": Choice("u", "v", "w"), "t": (0, 1)}
PRIOR = {"x0": [0.0, 1.0], "x1": [0.5, 1.0], "x2": [0.0, 1.0], "fun": [4.0, 0.5]}
# By directory: the objective, what wraps it, and the rest of `minimize`'s arguments.
CALLED = {
    "surrogate-paused": (valley, None, {"bounds": BOX, "slots": 8, "max_evals": 96}),
    "surrogate-killed": (valley, None, {"bounds": BOX, "slots": 8, "max_evals": 48, "prior": PRIOR}),
    "mixed-paused": (catalogue, None, {"bounds": SIZES, "max_evals": 150}),
    "noisy-paused": (rippled, None, {"bounds": BOX, "slots": 8, "max_evals": 120, "noisy": True}),
    "fit-paused": (decay, Residuals, {"bounds": BOX, "slots": 5, "max_evals": 100}),
    "fit-finished": (decay, Residuals, {"bounds": BOX, "max_evals": 100}),
    "dde-mr-paused": (valley, None, {"bounds": BOX, "method": "dde-mr", "max_evals": 600}),
}
CALLED["dde-mr-paused"][2]["options"] = {"islands": 2, "population": 10}
_HALF = LinearConstraint([[1, 1, 0]], ub=1, keep_feasible=True)
TOLD = {
    "half-told": {"bounds": BOX, "slots": 6, "max_evals": 48, "constraints": _HALF},
    "half-told-stages": {"bounds": BOX, "slots": 3, "max_evals": 150, "options": {"records": 3}},
}
