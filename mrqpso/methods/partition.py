"""A box cut into equal cells, each derived from its index and never listed."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.errors import InputError


class Partition:
    """Unless `parts` says into how many each axis is cut, each prime factor of `cells`, largest first, cuts
    the first axis that has the fewest parts.

    A power of two therefore halves the axes in turn: 2^11 cells in 10-D are 4 × 2^9.
    """

    def __init__(self, box: Floats, cells: int, parts: Sequence[int] = ()) -> None:
        self.box, self.cells = box, cells
        factors = [] if parts else sorted(_prime_factors(cells), reverse=True)
        self.parts = np.array(parts or [1] * min(box.shape[1], len(factors)), np.int64)
        for factor in factors:
            self.parts[self.parts.argmin()] *= factor
        self._strides = np.cumprod(self.parts) // self.parts  # only the leading axes are ever cut

    def walls(self, indices: Ints) -> tuple[Floats, Floats]:
        """The lower and upper corners of those cells, each (len(indices), D)."""
        lower, upper = (np.tile(side, (len(indices), 1)) for side in self.box)
        place = self.place(indices)
        lower[:, : len(self.parts)], upper[:, : len(self.parts)] = self._edge(place), self._edge(place + 1)
        return lower, upper

    def place(self, indices: Ints) -> Ints:
        """Each cell's position along each axis that is cut."""
        return indices[:, None] // self._strides % self.parts

    def cell_of(self, z: Floats) -> int:
        lower, upper = self.box[:, : len(self.parts)]
        point = z[: len(self.parts)]
        place = np.clip((point - lower) / (upper - lower) * self.parts, 0, self.parts - 1).astype(np.int64)
        # Rounding may put a point that is next to a wall on the wrong side of it.
        place += (point > self._edge(place + 1)) & (place < self.parts - 1)
        place -= (point < self._edge(place)) & (place > 0)
        return int(place @ self._strides)

    def _edge(self, place: Ints) -> Floats:
        lower, upper = self.box[:, : len(self.parts)]
        inner = np.minimum(lower + (upper - lower) * (place / self.parts), upper)
        return np.where(place == self.parts, upper, inner)


def read_parts(text: str | None) -> list[int]:
    """Return the m_i of the paper from an option such as "4x2x2"."""
    if text is not None and not re.fullmatch(r"[1-9]\d{0,9}([x×][1-9]\d{0,9})*", text):
        raise InputError(f"option parts must be whole numbers joined by x, as in 4x2x2, not {text!r:.80}")
    return [int(part) for part in re.findall(r"\d+", text or "")]


def _prime_factors(number: int) -> Iterator[int]:
    divisor = 2
    while divisor * divisor <= number:
        if number % divisor:
            divisor += 1
        else:
            yield divisor
            number //= divisor
    if number > 1:
        yield number
