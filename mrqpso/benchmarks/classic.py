"""The `classic` and `yao` suites: each function's box and optimum, and how the optimum is moved.

Yao, Liu and Lin, "Evolutionary Programming Made Faster" (1999), number thirteen of them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.benchmarks import classic_functions as functions
from mrqpso.errors import InputError
from mrqpso.problems.problem import Box, Problem, cube

DEFAULT_DIM = 30
_SHIFT_MARGIN = 0.1  # of the box's width, kept between a moved optimum and each wall
_SHIFT_STREAM = 0x5348  # so that an optimizer given the shift's seed does not draw the optimum first


@dataclass(frozen=True)
class Definition:
    """A function, its usual box of ±`half_width`, and its minimum."""

    formula: Callable[[Floats], Floats]
    half_width: float
    best_coordinate: float = 0.0
    best_value: float = 0.0
    best_value_per_dim: float = 0.0
    min_dim: int = 1
    noisy: bool = False  # adds U(0, 1), which the optimum leaves out
    lower_outside_box: bool = False

    def box(self, dim: int) -> Box:
        return -self.half_width, self.half_width

    def x_opt(self, dim: int) -> Floats:
        return np.full(dim, self.best_coordinate)

    def optimum(self, dim: int) -> float:
        return self.best_value + self.best_value_per_dim * dim


class _Neumaier(Definition):
    """Its box and its minimum both grow with the dimension."""

    def box(self, dim: int) -> Box:
        return -self.half_width * dim**2, self.half_width * dim**2

    def x_opt(self, dim: int) -> Floats:
        j = np.arange(1.0, dim + 1)
        return j * (dim + 1 - j)

    def optimum(self, dim: int) -> float:
        return -dim * (dim + 4) * (dim - 1) / 6


_SCHWEFEL_2_26 = Definition(
    functions.schwefel_2_26,
    500,
    best_coordinate=420.968746359982,
    best_value_per_dim=-418.9828872724337,
    lower_outside_box=True,
)

CLASSIC = {
    "2n-minima": Definition(
        functions.two_n_minima, 5, best_coordinate=-2.903534027771177, best_value=-78.33233140754282
    ),
    "ackley": Definition(functions.ackley, 32),
    "cm": Definition(functions.cosine_mixture, 1, best_value_per_dim=-0.1),
    "dejongf4": Definition(functions.quartic, 1.28),
    "expfun": Definition(functions.exponential, 1, best_value=1.0),
    "griewank": Definition(functions.griewank, 600),
    "hyperellip": Definition(functions.hyperellipsoid, 1),
    "lm1": Definition(functions.levy_montalvo_1, 10, best_coordinate=-1.0),
    "lm2": Definition(functions.levy_montalvo_2, 5, best_coordinate=1.0),
    "neumaier": _Neumaier(functions.neumaier, 1),
    "noisy-quartic": Definition(functions.quartic, 1.28, noisy=True),
    "noncontinuous": Definition(functions.noncontinuous_rastrigin, 5.12),
    "penalized1": Definition(functions.penalized_1, 50, best_coordinate=-1.0),
    "penalized2": Definition(functions.penalized_2, 50, best_coordinate=1.0),
    "rastrigin": Definition(functions.rastrigin, 5.12),
    "rosenbrock": Definition(functions.rosenbrock, 30, best_coordinate=1.0, min_dim=2),
    "salomon": Definition(functions.salomon, 100),
    "schaffer": Definition(functions.schaffer, 100, min_dim=2),
    "schwefel": replace(
        _SCHWEFEL_2_26,
        formula=functions.schwefel,
        best_value_per_dim=functions.SCHWEFEL_CONSTANT + _SCHWEFEL_2_26.best_value_per_dim,
    ),
    "schwefel-1.2": Definition(functions.schwefel_1_2, 100),
    "schwefel-2.21": Definition(functions.schwefel_2_21, 100),
    "schwefel-2.22": Definition(functions.schwefel_2_22, 10),
    "schwefel-2.26": _SCHWEFEL_2_26,
    "sphere": Definition(functions.sphere, 100),
    "step": Definition(functions.step, 100),
}

YAO = {
    "f1": CLASSIC["sphere"],
    "f2": CLASSIC["schwefel-2.22"],
    "f3": CLASSIC["schwefel-1.2"],
    "f4": CLASSIC["schwefel-2.21"],
    "f5": CLASSIC["rosenbrock"],
    "f6": CLASSIC["step"],
    "f7": CLASSIC["noisy-quartic"],
    "f8": CLASSIC["schwefel-2.26"],
    "f9": CLASSIC["rastrigin"],
    "f10": CLASSIC["ackley"],
    "f11": CLASSIC["griewank"],
    "f12": CLASSIC["penalized1"],
    "f13": CLASSIC["penalized2"],
}


class ClassicProblem(Problem):
    """One of the definitions at a given dimension, translated if there is a `shift`."""

    def __init__(
        self, name: str, definition: Definition, dim: int | None, shift: int | None, box: Box | None
    ) -> None:
        dim = dim or DEFAULT_DIM
        if dim < definition.min_dim:
            raise InputError(f"{name} needs dim of at least {definition.min_dim}, not {dim}")
        box = box or definition.box(dim)
        self._definition = definition
        self._usual_x_opt = definition.x_opt(dim)
        self._x_opt = self._usual_x_opt if shift is None else _interior_point(box, dim, shift)
        self._centred = not self._usual_x_opt.any()
        leaves_usual_box = shift is not None or max(map(abs, box)) > definition.half_width
        self._wraps = definition.lower_outside_box and leaves_usual_box
        super().__init__(name, cube(box, dim), definition.optimum(dim), self._x_opt.copy(), shift)

    def _values(self, X: Floats, rng: np.random.Generator) -> Floats:
        if self.shift is not None:
            X = X - self._x_opt
            if not self._centred:
                X += self._usual_x_opt  # in two steps, so that x_opt lands on it exactly
        if self._wraps:
            # Repeating the usual box keeps its landscape, and its minimum the lowest value.
            period = 2 * self._definition.half_width
            X = X - period * np.rint(X / period)
        values = self._definition.formula(X)
        return values + rng.random(len(X)) if self._definition.noisy else values


def _interior_point(box: Box, dim: int, seed: int) -> Floats:
    low, high = box
    margin = _SHIFT_MARGIN * (high - low)
    return np.random.default_rng([_SHIFT_STREAM, seed]).uniform(low + margin, high - margin, dim)
