"""What every benchmark problem offers."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mrqpso.arrays import Floats
from mrqpso.errors import InputError

Box = tuple[float, float]

# A formula sees about this many coordinates at a time, so that its temporaries stay in cache.
_CHUNK_VALUES = 65_536

# BLAS and numpy's reductions round differently in columns that do not fill a whole vector register.
COLUMN_MULTIPLE = 8


class Problem(ABC):
    """A vectorised function on a box, with a known best value. It pickles together with its data.

    A point's value has the same bits whatever else is in its batch.
    """

    def __init__(
        self, name: str, bounds: Floats, optimum: float, x_opt: Floats | None, shift: int | None = None
    ) -> None:
        self.name = name
        self.dim = len(bounds)
        self.bounds = bounds
        self.optimum = float(optimum)
        self.x_opt = x_opt
        self.shift = shift

    def __call__(self, x: ArrayLike) -> Any:
        """A float for one point of shape (D,), or an (n,) array for the rows of an (n, D) array."""
        points = self._checked(x)
        values = self.evaluate(np.atleast_2d(points), self._own_rng)
        return float(values[0]) if points.ndim == 1 else values

    def evaluate(self, X: Floats, rng: np.random.Generator) -> Floats:
        """The values at the rows of X, a C-contiguous (n, D) float64 array that is not checked or changed.

        Only a noisy function draws from `rng`. A value that overflows, or is undefined, is inf.
        """
        values = np.empty(len(X))
        rows = max(_CHUNK_VALUES // self.dim, 1)
        with np.errstate(all="ignore"):
            for start in range(0, len(X), rows):
                chunk = slice(start, start + rows)
                np.fmin(self._values(X[chunk], rng), np.inf, out=values[chunk])  # NaN becomes inf
        return values

    @abstractmethod
    def _values(self, X: Floats, rng: np.random.Generator) -> Floats:
        """The formula, for at least one row."""

    def _checked(self, x: ArrayLike) -> Floats:
        expected = f"{self.name} takes real numbers in shape ({self.dim},) or (n, {self.dim})"
        try:
            points = np.asarray(x).astype(np.float64, order="C", casting="same_kind", copy=False)
        except (TypeError, ValueError) as error:
            raise InputError(f"{expected}: {error}") from None
        if points.ndim not in (1, 2) or points.shape[-1] != self.dim:
            raise InputError(f"{expected}, not {points.shape}")
        return points

    @cached_property
    def _own_rng(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def __getstate__(self) -> dict[str, Any]:
        # Having been called must not change what a problem pickles to.
        return {key: value for key, value in vars(self).items() if key != "_own_rng"}

    def __repr__(self) -> str:
        shift = "" if self.shift is None else f", shift={self.shift}"
        return f"<Problem {self.name}, dim={self.dim}{shift}>"


def padded_columns(X: Floats) -> Floats:
    """The rows of X as contiguous columns, with the last repeated up to a multiple of `COLUMN_MULTIPLE`."""
    count, dim = X.shape
    x = np.empty((dim, count + -count % COLUMN_MULTIPLE))
    x[:, :count] = X.T
    x[:, count:] = X[-1:].T
    return x


def cube(box: Box, dim: int) -> Floats:
    """(dim, 2) bounds that give every variable the same range."""
    return np.full((dim, 2), box, dtype=np.float64)
