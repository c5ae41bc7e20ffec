"""The settings that are compared, and the record of one run's calls."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pygmo

from scripts.benchmarks.suites import SOLVED, SUITES, Array, load

STAGES = 20  # a run's error is kept after each of this many equal parts of its budget
# Of CEC 2006, these are the problems whose constraints are all inequalities. They have 2 to 20 variables.
FUNCTIONS = {**SUITES, "cec2006": [1, 2, 4, 6, 7, 8, 9, 10, 12, 16, 18, 19, 24]}


class Setting(NamedTuple):
    suite: str
    dim: int  # 0 where each problem has its own
    slots: int  # 0 where calls may follow one another
    budget: int


class Trial:
    """Calls one function, and keeps the error of each call, which is infinite at an infeasible point."""

    def __init__(self, setting: Setting, number: int, seed: int) -> None:
        self.slots, self.budget, self.seed = setting.slots, setting.budget, seed
        self.limits: Callable[[Array], Array] | None = None
        self._errors: list[float] = []
        self._value: Callable[[Array], Any]
        if setting.suite == "cec2006":
            published = pygmo.cec2006(number)
            problem = pygmo.problem(published)
            self.lower, self.upper = problem.get_bounds()
            self._value, self.limits = lambda x: problem.fitness(x)[0], lambda x: problem.fitness(x)[1:]
            self._optimum = self._value(published.best_known())
        else:
            function = load(setting.suite, number, setting.dim, seed)
            self.lower, self.upper = np.transpose(function.bounds)
            self._value, self._optimum = function.at_point, function.optimum
        self.dim, self.bounds = len(self.lower), list(zip(self.lower, self.upper, strict=True))

    def __call__(self, x: Array) -> float:
        value = float(self._value(x))
        counts = np.isfinite(value) and self.violation(x) == 0
        self._errors.append(value - self._optimum if counts else np.inf)
        return value

    def violation(self, x: Array) -> float:
        return float(np.maximum(self.limits(x), 0).sum()) if self.limits else 0.0

    @property
    def left(self) -> int:
        return max(self.budget - len(self._errors), 0)

    @property
    def curve(self) -> Array:
        """The least error after each stage. Calls past the budget do not count."""
        errors = np.minimum.accumulate(self._errors + [np.inf] * self.left)
        curve = errors[np.arange(1, STAGES + 1) * self.budget // STAGES - 1]
        return np.where(curve < SOLVED, 0, curve)
