"""A box cut into equal cells, each derived from its index and never listed."""

from collections.abc import Iterator

import numpy as np

from mrqpso.arrays import Floats, Ints


class Partition:
    """Each prime factor of `cells`, largest first, cuts the first axis that has the fewest parts.

    A power of two therefore halves the axes in turn: 2^11 cells in 10-D are 4 × 2^9.
    """

    def __init__(self, box: Floats, cells: int) -> None:
        self.box, self.cells = box, cells
        factors = sorted(_prime_factors(cells), reverse=True)
        self.parts = np.ones(min(box.shape[1], len(factors)), np.int64)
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
