"""Suites that are evaluated by compiled reference code, which an extra installs: the later CECs, and BBOB."""

import re
import threading
from abc import abstractmethod
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import InputError
from mrqpso.problems.problem import Box, Problem, cube


class Suite(NamedTuple):
    functions: int
    dims: tuple[int, ...]


CEC = {
    "cec2014": Suite(30, (10, 20, 30, 50, 100)),
    "cec2017": Suite(30, (10, 30, 50, 100)),
    "cec2020": Suite(10, (5, 10, 15, 20)),
    "cec2022": Suite(12, (10, 20)),
}
FUNCTION_COUNTS = {name: suite.functions for name, suite in CEC.items()} | {"bbob": 24}
WITHDRAWN = "cec2017:f2"  # by the organisers, since it is numerically unstable
INSTANCE = re.compile(r":i(\d{1,9})$")  # ends the name of any instance of BBOB but the first
_DEFAULT_DIM, _MOST_BBOB_DIM = 10, 1000
_ONE_AT_A_TIME = threading.Lock()  # the competitions' code works in global arrays


class CompiledProblem(Problem):
    """It pickles without the library's object, so wherever it is evaluated the library must be installed."""

    def _values(self, X: Floats, rng: np.random.Generator) -> Floats:
        with _ONE_AT_A_TIME:
            return np.array(self.function(X), np.float64)

    @property
    @abstractmethod
    def function(self) -> Any: ...


class CecProblem(CompiledProblem):
    def __init__(self, suite: str, key: str, dim: int | None, box: Box | None) -> None:
        self._which = suite, int(key[1:]), (dim := dim or _DEFAULT_DIM)
        name, dims = f"{suite}:{key}", CEC[suite].dims
        dims = dims[1:] if name in ("cec2020:f6", "cec2020:f7") else dims  # as in the competition
        if dim not in dims:
            raise InputError(f"{name} is defined for dim {', '.join(map(str, dims))}, not {dim}")
        super().__init__(name, cube(box or (-100, 100), dim), self.function.f_opt, None)

    @property
    def function(self) -> Any:
        return _cec_function(*self._which)


class BbobProblem(CompiledProblem):
    def __init__(self, key: str, instance: int, dim: int | None, box: Box | None) -> None:
        self._which = int(key[1:]), instance, (dim := dim or _DEFAULT_DIM)
        if not 2 <= dim <= _MOST_BBOB_DIM:
            raise InputError(f"bbob:{key} is defined for dim 2 to {_MOST_BBOB_DIM:,}, not {dim:,}")
        name, best = f"bbob:{key}" + f":i{instance}" * (instance > 1), self.function.optimum
        super().__init__(name, cube(box or (-5, 5), dim), best.y, np.array(best.x))

    @property
    def function(self) -> Any:
        return _bbob_function(*self._which)


@cache
def _cec_function(suite: str, number: int, dim: int) -> Any:
    return getattr(_library("minionpy", suite, "cec"), f"{suite.upper()}Functions")(number, dim)


@cache
def _bbob_function(number: int, instance: int, dim: int) -> Any:
    return _library("ioh", "bbob", "bbob").get_problem(number, instance, dim)


def _library(name: str, suite: str, extra: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f"the suite {suite} needs the package {name} wherever it runs ({error}). "
            f"Install it with `pip install {name}`, or as the extra: pip install 'mrqpso[{extra}]'"
        ) from None
