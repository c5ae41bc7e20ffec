"""The points that are being proposed, and the rows at which their outcomes will stand."""

from collections.abc import Callable

import numpy as np

from mrqpso.arrays import Floats, Ints


class Batch:
    def __init__(
        self, first_row: int, size: int, locate: Callable[[Floats], list[int | bytes]] | None = None
    ) -> None:
        """`locate` gives each point's row if it was asked for before, and otherwise a key of the point."""
        self.next_row, self.size, self.room, self._locate = first_row, size, size, locate
        self.parts: list[Floats] = []
        self.origins: list[str] = []  # the name of the search that chose each point
        self.spacings: list[float] = []
        self._new: dict[int | bytes, int] = {}

    @property
    def points(self) -> Floats:
        return np.vstack(self.parts)

    def add(self, u: Floats, origin: str | list[str], spacing: float | list[float] = 0.0) -> list[int]:
        """Return the rows of the leading points, as far as there is room.

        The campaign moves a point that repeats another, or lies within `spacing` of it, unless in noise.
        """
        self.parts.append(u := u[: self.room])
        self.origins += origin if isinstance(origin, list) else [origin] * len(u)
        self.spacings += spacing if isinstance(spacing, list) else [spacing] * len(u)
        self.next_row, self.room = self.next_row + len(u), self.room - len(u)
        return list(range(self.next_row - len(u), self.next_row))

    def add_unknown(self, u: Floats, origin: str) -> Ints:
        """Like `add`, but a point that was asked for before gets its old row, and takes no room."""
        assert self._locate
        u, rows, added = np.clip(u, 0, 1), [], list[int]()
        for position, found in enumerate(self._locate(u)):
            if (row := found if isinstance(found, int) else self._new.get(found)) is None:
                if len(added) == self.room:
                    break
                row = self._new[found] = self.next_row + len(added)
                added.append(position)
            rows.append(row)
        self.add(u[added], origin)
        return np.array(rows, np.int64)

    def first_unknown(self, u: Floats) -> list[int]:
        """Return the places of the distinct points that would take room."""
        assert self._locate
        places = {found: place for place, found in reversed(list(enumerate(self._locate(u))))}
        return sorted(
            at for found, at in places.items() if isinstance(found, bytes) and found not in self._new
        )
