"""Probes that find how precise the residuals are, and in which variables they are jointly linear."""

from dataclasses import dataclass

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.optimizers.proposers.base import Observations
from mrqpso.optimizers.proposers.least_squares.axes import Axes, T
from mrqpso.optimizers.proposers.least_squares.request import Request
from mrqpso.storable import storable

FINEST_DIFFERENCE = 1e-7
_SPACINGS = 1e-4, 1e-2  # of the points that measure noise; the second is for residuals of few digits
_STRAIGHT = 3e-5  # the share of a change that may be left unexplained by a line


@storable("least-squares-structure")
@dataclass
class Structure:
    linear: Mask
    difference: float = FINEST_DIFFERENCE  # the step of a finite difference, as a share of an axis's scale
    request: Request | None = None
    origin: int = -1  # the row from which the probes start
    suspects: Ints | None = None  # the axes that are linear one at a time
    ends: Floats | None = None  # the far end of the probe along each of them
    changes: Floats | None = None  # how the residuals changed on the way there
    confirmed: int = 1  # how many of the first suspects are known to be jointly linear

    def begin(self, axes: Axes, seen: Observations, row: int) -> None:
        self.origin, u = row, seen.u[row]
        inwards = np.where(u < 0.5, 1, -1) * axes.continuous
        slant = inwards * axes.scale(u) * np.linspace(0.6, 1, len(u))
        points = [u + np.outer([1, 2, 3], spacing * slant) for spacing in _SPACINGS]
        if not seen.excess.shape[1] and T["lin"]:  # projection knows no constraints
            along = np.flatnonzero(axes.continuous)
            points += [axes.neighbours(u, along, length * inwards) for length in (0.13, 0.39)]
        self.request = Request(np.vstack(points))

    def advance(self, axes: Axes, seen: Observations) -> None:
        assert self.request is not None
        points, outputs = self.request.answers(seen)
        u, here = seen.u[self.origin], seen.residuals[self.origin]
        changes, self.request = outputs[:, : len(here)] - here, None
        if self.suspects is None or self.changes is None or self.ends is None:
            self._measure_noise(changes[:3] if changes[:3].any() else changes[3:6], here)
            near, far = np.split(changes[6:], 2)
            straight = _agree(3 * near, far) & (_norms(far) > 1e-6 * np.linalg.norm(here))
            self.suspects = np.flatnonzero(axes.continuous)[: len(far)][straight]
            self.changes = far[straight]
            self.ends = points[6 + len(near) :][straight][np.arange(straight.sum()), self.suspects]
        else:
            expected = self.changes.cumsum(axis=0)[self.confirmed :]
            self.confirmed += int(np.append(_agree(changes, expected), False).argmin())
            kept = np.arange(len(self.suspects)) != self.confirmed
            self.suspects, self.ends, self.changes = self.suspects[kept], self.ends[kept], self.changes[kept]
        if self.confirmed >= len(self.suspects):
            self.linear[self.suspects] = True
            self.suspects = self.ends = self.changes = None
            return
        # Each point moves one more suspect, so the first that disagrees shows a product of two variables.
        points = np.tile(u, (len(self.suspects), 1))
        points[:, self.suspects] = np.where(np.tri(len(points), dtype=bool), self.ends, u[self.suspects])
        self.request = Request(points[self.confirmed :])

    def _measure_noise(self, changes: Floats, here: Floats) -> None:
        """A third difference is all noise (Moré and Wild, "Estimating Computational Noise", 2011)."""
        noise = np.linalg.norm([3, -3, 1] @ changes) / np.sqrt(20) / (np.linalg.norm(here) + 1e-300)
        self.difference = float(min(np.fmax(np.sqrt(noise), FINEST_DIFFERENCE), 0.1))


def _norms(rows: Floats) -> Floats:
    return np.linalg.norm(rows, axis=1)


def _agree(changes: Floats, expected: Floats) -> Mask:
    return _norms(changes - expected) <= _STRAIGHT * _norms(expected)
