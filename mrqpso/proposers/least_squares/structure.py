"""Probes that find the variables in which the residuals are jointly linear."""

from dataclasses import dataclass

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.proposers.least_squares.axes import Axes
from mrqpso.proposers.least_squares.noise import Noise
from mrqpso.proposers.least_squares.request import Request
from mrqpso.proposers.observations import Observations
from mrqpso.storable import storable

_STRAIGHT = 3e-5  # the share of a change that may be left unexplained by a line
_NOISE_ALLOWED = 10  # times its level, besides


@storable("least-squares-structure")
@dataclass
class Structure:
    linear: Mask
    request: Request | None = None
    origin: int = -1  # the row from which the probes start
    suspects: Ints | None = None  # the axes that are linear one at a time
    ends: Floats | None = None  # the far end of the probe along each of them
    changes: Floats | None = None  # how the residuals changed on the way there
    confirmed: int = 1  # how many of the first suspects are known to be jointly linear

    def update(self, axes: Axes, seen: Observations, best: int, noise: Noise) -> None:
        if self.origin < 0:
            self.origin, u, along = best, seen.u[best], np.flatnonzero(axes.continuous)
            if len(along) and not seen.excess.shape[1]:  # projection knows no constraints
                inwards = np.where(u < 0.5, 1, -1)
                self.request = Request(
                    np.vstack([axes.neighbours(u, along, h * inwards) for h in (0.13, 0.39)])
                )
        elif self.request and self.request.is_answered(seen):
            points, outputs = self.request.answers(seen)
            self.request = None
            self._advance(axes, seen, points, outputs - seen.residuals.of(self.origin), noise.level)

    def _advance(self, axes: Axes, seen: Observations, points: Floats, changes: Floats, noise: float) -> None:
        u, here = seen.u[self.origin], seen.residuals.of(self.origin)
        if self.suspects is None or self.changes is None or self.ends is None:
            near, far = np.split(changes, 2)
            least = max(1e-6 * np.linalg.norm(here), 100 * _NOISE_ALLOWED * noise)
            straight = _agree(3 * near, far, noise) & (_norms(far) > least)
            self.suspects, self.changes = np.flatnonzero(axes.continuous)[straight], far[straight]
            self.ends = points[len(near) :][straight][np.arange(straight.sum()), self.suspects]
        else:
            expected = self.changes.cumsum(axis=0)[self.confirmed :]
            agree = _agree(changes, expected[: len(changes)], noise)
            self.confirmed += int(np.append(agree, False).argmin())
            kept = (np.arange(len(self.suspects)) != self.confirmed) | agree.all()
            self.suspects, self.ends, self.changes = self.suspects[kept], self.ends[kept], self.changes[kept]
        if self.confirmed >= len(self.suspects):
            self.linear[self.suspects] = True
            self.suspects = self.ends = self.changes = None
            return
        # Each point moves one more suspect, so the first that disagrees shows a product of two variables.
        points = np.tile(u, (len(self.suspects), 1))
        points[:, self.suspects] = np.where(np.tri(len(points), dtype=bool), self.ends, u[self.suspects])
        self.request = Request(points[self.confirmed : 2 * self.confirmed + 4])


def _norms(rows: Floats) -> Floats:
    return np.linalg.norm(rows, axis=1)


def _agree(changes: Floats, expected: Floats, noise: float) -> Mask:
    return _norms(changes - expected) <= _STRAIGHT * _norms(expected) + _NOISE_ALLOWED * noise
