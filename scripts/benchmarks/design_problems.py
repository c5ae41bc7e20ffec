"""Test problems like an engineer's: eleven variables, with constraints and calls that fail.

The least value is 0 whichever variables are discrete, so a mixed search can be compared with a continuous
one. Three curved constraints are active there. Calls fail in a region nearby, and 3 % fail at random.
"""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

import mrqpso

Array = NDArray[Any]

DIM = 11
KINDS = ["continuous", "one-integer", "steps", "one-choice", "three-choices"]
SHAPES: dict[str, Callable[[Array], Any]] = {
    "ellipsoid": lambda z: np.geomspace(1, 100, len(z)) @ z**2,
    "rosenbrock": lambda z: (100 * (z[1:] - z[:-1] ** 2 - 2 * z[:-1]) ** 2 + z[:-1] ** 2).sum() / 100,
    "ripples": lambda z: (z**2 + 2 - 2 * np.cos(3 * z)).sum(),
    "kinks": lambda z: np.abs(z).sum(),
    # The last two were never run while the search was being tuned.
    "powers": lambda z: np.sqrt((np.abs(z) ** np.linspace(2, 6, len(z))).sum()),
    "exponentials": lambda z: (np.exp(z) - z - 1).sum(),
}
_RANDOM_FAILURES = 0.03


class Design:
    """One of `SHAPES` in rotated coordinates, so that the best reals depend on the discrete variables."""

    def __init__(self, shape: str, kind: str, rng: np.random.Generator) -> None:
        self._shape = SHAPES[shape]
        self._centre = np.r_[rng.integers(-6, 7, 5), rng.integers(-60, 61, DIM - 5) / 10]
        self._rotation = np.linalg.qr(rng.standard_normal((DIM, DIM)))[0] / 2
        self._normals = np.linalg.qr(rng.standard_normal((DIM, 4)))[0].T
        self.bounds: list[Any] = [(-10, 10)] * DIM
        if kind == "one-integer":
            self.bounds[0] = (-10, 10, "integer")
        if kind == "steps":
            self.bounds = [mrqpso.Variable(f"x{i}", -10, 10, step=0.1) for i in range(DIM)]
        choices = {"one-choice": 1, "three-choices": 3}.get(kind, 0)
        self._values = [centre + rng.permutation([-4, -2, 0, 2, 4]) for centre in self._centre[:choices]]
        self.bounds[:choices] = [mrqpso.Choice(*"abcde")] * choices

    def excess(self, x: Array) -> Array:
        z = self._rotated(x)
        return np.array(self._normals[:3] @ z + 0.02 * z @ z)

    def value(self, x: Array) -> float:
        z = self._rotated(x)
        if self._normals[3] @ z > 1 or zlib.crc32(x.tobytes()) < _RANDOM_FAILURES * 2**32:
            return np.nan
        return float(self._shape(z) - (self._normals[:3] @ z).sum())

    def _rotated(self, x: Array) -> Array:
        chosen = [values[int(index)] for values, index in zip(self._values, x, strict=False)]
        x = np.concatenate([chosen, x[len(chosen) :]])
        return np.array((x - self._centre) @ self._rotation)
