"""Evaluations that were paid for before the run, looked up by their points."""

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.evaluations import Evaluations


def point_keys(x: Floats) -> list[bytes]:
    """Return a key for each row. It ignores the last bits, which a logarithm and its inverse can change."""
    rounded = (np.ascontiguousarray(x + 0.0, float).view(np.int64) + 128) >> 8
    return [row.tobytes() for row in np.where(x == np.rint(x), x + 0.0, (rounded << 8).view(float))]


def prior_checksum(rows: Evaluations) -> int:
    return zlib.crc32(rows.x.tobytes() + rows.value.tobytes())


@dataclass(frozen=True)
class Prior:
    evaluations: Evaluations

    def rows_of(self, x: Floats) -> dict[int, int]:
        """Map each row of `x` that was evaluated before to its row of `evaluations`."""
        return {row: self._rows[key] for row, key in enumerate(point_keys(x)) if key in self._rows}

    @cached_property
    def _rows(self) -> dict[bytes, int]:
        return {key: row for row, key in enumerate(point_keys(self.evaluations.x))}
