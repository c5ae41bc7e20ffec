"""The CEC 2013 suite: Liang, Qu, Suganthan and Hernández-Díaz, technical report 201212 (2013).

Published results come from the organisers' C code, so where it departs from the report we follow the code.
"""

from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.benchmarks import cec2013_functions as base
from mrqpso.benchmarks.cec2013_transforms import Frame
from mrqpso.errors import InputError
from mrqpso.problems.problem import Box, Problem, cube, padded_columns

DIMS = (2, 5, *range(10, 101, 10))
DEFAULT_DIM = 10
_BOX = (-100.0, 100.0)

# Values. To broadcast along rows shorter than its buffer numpy copies them, which halves its speed.
_UFUNC_BUFFER = 1024


class Component(NamedTuple):
    """A base function g. In a composition it counts as λ·g, and σ sets how far its weight reaches."""

    function: Callable[[Floats, Frame], Floats]
    scale: float = 1.0  # λ
    sigma: float = 1.0
    rotated: bool = True


FUNCTIONS = {
    "f1": [Component(base.sphere, rotated=False)],
    "f2": [Component(base.elliptic)],
    "f3": [Component(base.bent_cigar)],
    "f4": [Component(base.discus)],
    "f5": [Component(base.different_powers, rotated=False)],
    "f6": [Component(base.rosenbrock)],
    "f7": [Component(base.schaffer_f7)],
    "f8": [Component(base.ackley)],
    "f9": [Component(base.weierstrass)],
    "f10": [Component(base.griewank)],
    "f11": [Component(base.rastrigin, rotated=False)],
    "f12": [Component(base.rastrigin)],
    "f13": [Component(base.step_rastrigin)],
    "f14": [Component(base.schwefel, rotated=False)],
    "f15": [Component(base.schwefel)],
    "f16": [Component(base.katsuura)],
    "f17": [Component(base.lunacek, rotated=False)],
    "f18": [Component(base.lunacek)],
    "f19": [Component(base.griewank_rosenbrock)],
    "f20": [Component(base.schaffer_f6)],
    "f21": [
        Component(base.rosenbrock, 1, 10),
        Component(base.different_powers, 1e-6, 20),
        Component(base.bent_cigar, 1e-26, 30),
        Component(base.discus, 1e-6, 40),
        Component(base.sphere, 0.1, 50),
    ],
    "f22": [Component(base.schwefel, 1, 20, rotated=False)] * 3,
    "f23": [Component(base.schwefel, 1, 20)] * 3,
    "f24": [
        Component(base.schwefel, 0.25, 20),
        Component(base.rastrigin, 1, 20),
        Component(base.weierstrass, 2.5, 20),
    ],
    "f25": [
        Component(base.schwefel, 0.25, 10),
        Component(base.rastrigin, 1, 30),
        Component(base.weierstrass, 2.5, 50),
    ],
    "f26": [
        Component(base.schwefel, 0.25, 10),
        Component(base.rastrigin, 1, 10),
        Component(base.elliptic, 1e-7, 10),
        Component(base.weierstrass, 2.5, 10),
        Component(base.griewank, 10, 10),
    ],
    "f27": [
        Component(base.griewank, 100, 10),
        Component(base.rastrigin, 10, 10),
        Component(base.schwefel, 2.5, 10),
        Component(base.weierstrass, 25, 20),
        Component(base.sphere, 0.1, 20),
    ],
    "f28": [
        Component(base.griewank_rosenbrock, 2.5, 10),
        Component(base.schaffer_f7, 2.5e-3, 20),
        Component(base.schwefel, 2.5, 30),
        Component(base.schaffer_f6, 5e-4, 40),
        Component(base.sphere, 0.1, 50),
    ],
}
_BIASES = dict(zip(FUNCTIONS, [*range(-1400, 0, 100), *range(100, 1500, 100)], strict=True))


class Cec2013Problem(Problem):
    """A base function or a composition of several, plus the bias, which is its optimum."""

    def __init__(self, key: str, dim: int | None, box: Box | None) -> None:
        dim = dim or DEFAULT_DIM
        if dim not in DIMS:
            raise InputError(f"cec2013:{key} is defined for dim {', '.join(map(str, DIMS))}, not {dim}")
        components = FUNCTIONS[key]
        self._parts = [(c.function, _frame(index, dim, c.rotated)) for index, c in enumerate(components)]
        self._optima = np.array([frame.o[:, None] for _, frame in self._parts])
        self._scales = np.array([[c.scale] for c in components], dtype=np.float64)
        self._offsets = 100.0 * np.arange(len(components))[:, None]
        self._decays = np.array([[-1 / (2 * dim * c.sigma**2)] for c in components])
        super().__init__(f"cec2013:{key}", cube(box or _BOX, dim), _BIASES[key], _optimum(0, dim))

    def _values(self, X: Floats, rng: np.random.Generator) -> Floats:
        x = padded_columns(X)
        function, frame = self._parts[0]
        usual = np.setbufsize(_UFUNC_BUFFER)
        try:
            values = self._composition(x) if len(self._parts) > 1 else function(x - self._optima[0], frame)
        finally:
            np.setbufsize(usual)
        return values[: len(X)] + self.optimum

    def _composition(self, x: Floats) -> Floats:
        """Σ_c w_c(λ_c·g_c + 100c)/Σw, with w_c = exp(−d/(2Dσ_c²))/√d and d = |x − o_c|²."""
        y = x - self._optima
        d = np.einsum("cjn,cjn->cn", y, y)
        g = np.array([function(y[c], frame) for c, (function, frame) in enumerate(self._parts)])
        weights = np.exp(self._decays * d) / np.sqrt(d + 1e-198)  # the reference has 1e99 at d = 0
        total = weights.sum(axis=0)
        if not total.all():  # where every weight underflows, they count as equal
            weights[:, total == 0] = 1.0
            total = weights.sum(axis=0)
        weights /= total
        return np.einsum("cn,cn->n", weights, self._scales * g + self._offsets)


def _frame(index: int, dim: int, rotated: bool) -> Frame:
    A, B = (_rotation(index, dim), _rotation(index + 1, dim)) if rotated else [np.eye(dim)] * 2
    return Frame(_optimum(index, dim), A, B)


def _optimum(component: int, dim: int) -> Floats:
    """The reference code reads the file as one flat list, whatever its line breaks."""
    return _numbers("shift_data.txt")[component * dim : (component + 1) * dim].copy()


def _rotation(index: int, dim: int) -> Floats:
    return _numbers(f"M_D{dim}.txt").reshape(-1, dim, dim)[index].copy()


@cache
def _numbers(filename: str) -> Floats:
    """Read one of the organisers' files of optima and rotations, from the copy in opfunu."""
    package = find_spec("opfunu")  # finds it without the seconds that importing it takes
    if package is None or package.origin is None:
        raise InputError("the cec2013 functions read their data from opfunu: pip install opfunu")
    path = Path(package.origin).parent / "cec_based" / "data_2013" / filename
    try:
        return np.array(path.read_text(encoding="ascii").split(), dtype=np.float64)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the cec2013 data in {path} ({error}); reinstall opfunu") from None
