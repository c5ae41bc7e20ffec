"""Any of opfunu's functions, evaluated row by row. opfunu is imported only when one is asked for."""

import contextlib
import inspect
import io
import sys
import threading
import types
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import InputError, unknown
from mrqpso.problems.problem import Box, Problem, cube

# By year, the CEC functions whose values in opfunu 1.0.4 differ from the competition's C code.
_WRONG_NUMBERS = {
    2013: (3, 5, 7, 8, 9, 11, 12, 13, *range(17, 29)),
    2014: (*range(17, 28), 29, 30),
    2017: range(2, 30),
    2020: range(3, 11),
    2022: (1, *range(3, 13)),
}
_WRONG = {f"F{number}{year}": (year, number) for year in _WRONG_NUMBERS for number in _WRONG_NUMBERS[year]}

_GLOBAL_RANDOM_LOCK = threading.RLock()


class OpfunuProblem(Problem):
    """It pickles as a name and a dimension, so wherever it is evaluated opfunu must be installed."""

    def __init__(self, key: str, dim: int | None, box: Box | None) -> None:
        names = {f"opfunu:{name.lower()}": name for name in _classes()}
        if f"opfunu:{key}" not in names:
            raise unknown("problem", f"opfunu:{key}", names)
        self._class_name = names[f"opfunu:{key}"]
        self._requested_dim = dim
        function = _function(self._class_name, dim)
        bounds = cube(box, function.ndim) if box else np.array(function.bounds, dtype=np.float64)
        optimum = np.nan if function.f_global is None else np.ravel(function.f_global)[0]
        super().__init__(f"opfunu:{self._class_name}", bounds, optimum, _stated_x_opt(function))
        self._noisy = self._draws_random_numbers(function)
        self._warn_if_wrong()

    def _values(self, X: Floats, rng: np.random.Generator) -> Floats:
        function = _function(self._class_name, self._requested_dim)
        with global_random_seeded(int(rng.integers(2**32))) if self._noisy else contextlib.nullcontext():
            return np.array([_value(function, x) for x in X])

    def _draws_random_numbers(self, function: Any) -> bool:
        """Found by trying one point, since opfunu's own flag misses some noisy functions."""
        with global_random_seeded(1), np.errstate(all="ignore"):
            try:
                _value(function, self.bounds.mean(axis=1))
            except Exception as error:
                raise InputError(f"{self.name} does not work at dim {self.dim}: {error}") from None
            return bool(np.random.random() != np.random.RandomState(1).random())  # noqa: NPY002

    def _warn_if_wrong(self) -> None:
        if self._class_name in _WRONG:
            year, number = _WRONG[self._class_name]
            # opfunu closed the gap that the withdrawn f2 of 2017 left.
            ours = f"cec{year}:f{number + (year == 2017)}"
            warnings.warn(f"{self.name} differs from the CEC {year} reference code; use {ours}", stacklevel=4)
        elif self.x_opt is not None and not self._noisy:
            value = self(self.x_opt)
            if abs(value - self.optimum) > 1e-3 * max(1.0, abs(self.optimum)):
                mismatch = f"it gives {value:g} at its stated optimum, not the stated {self.optimum:g}"
                warnings.warn(f"{self.name} may be wrong: {mismatch}", stacklevel=4)


def _value(function: Any, x: Floats) -> float:
    return float(np.ravel(function.evaluate(x.copy()))[0])  # some write to their argument


def _stated_x_opt(function: Any) -> Floats | None:
    try:
        point = np.array(function.x_global, dtype=np.float64)
    except (TypeError, ValueError):
        return None
    return point if point.shape == (function.ndim,) and np.isfinite(point).all() else None


@cache
def _function(class_name: str, dim: int | None) -> Any:
    """opfunu refuses a dimension by raising, by printing and exiting, or by using another one."""
    refusal = f"opfunu:{class_name} does not support dim {dim}"
    with global_random_seeded(0), contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            function = _classes()[class_name](ndim=dim)
        except (Exception, SystemExit) as error:
            reason = printed.getvalue().strip().rpartition("\n")[2] or error
            raise InputError(f"{refusal}: {reason}") from None
    if dim not in (None, function.ndim):
        raise InputError(f"{refusal}: it has {function.ndim} variables")
    return function


@contextlib.contextmanager
def global_random_seeded(seed: int) -> Iterator[None]:
    """Make the draws of a library from numpy's global generator repeatable, and then restore its state."""
    with _GLOBAL_RANDOM_LOCK:
        state = np.random.get_state()  # noqa: NPY002
        np.random.seed(seed)  # noqa: NPY002
        try:
            yield
        finally:
            np.random.set_state(state)  # noqa: NPY002


@cache
def _classes() -> dict[str, type]:
    try:
        with _pkg_resources_available(), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # its docstrings hold invalid escapes
            from opfunu import cec_based, name_based
    except ImportError as error:
        raise InputError(f"opfunu's functions need it installed wherever they run: {error}") from None
    members = inspect.getmembers(name_based, inspect.isclass) + inspect.getmembers(cec_based, inspect.isclass)
    return {name: cls for name, cls in members if hasattr(cls, "evaluate") and "Benchmark" not in name}


@contextlib.contextmanager
def _pkg_resources_available() -> Iterator[None]:
    """opfunu finds its data through `pkg_resources`, which setuptools has dropped. Lend it a stand-in."""
    if sys.modules.get("pkg_resources") is not None:
        yield
        return
    stand_in: Any = types.ModuleType("pkg_resources")
    stand_in.resource_filename = lambda package, name: str(Path(sys.modules[package].__path__[0], name))
    sys.modules["pkg_resources"] = stand_in
    try:
        yield
    finally:
        del sys.modules["pkg_resources"]
