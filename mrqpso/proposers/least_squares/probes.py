"""Probes around the best point: how precise the residuals are, and in which variables they are linear."""

from dataclasses import dataclass

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.proposers.least_squares.axes import Axes
from mrqpso.proposers.least_squares.request import Asker, Query
from mrqpso.proposers.numerics import TINY
from mrqpso.proposers.observations import Observations
from mrqpso.storable import storable

_STRAIGHT, _NOISE_ALLOWED = 3e-5, 10  # a line may miss by this share of a change, and so many times the noise
_NEAR, _FAR, _LEAST_CHANGE, _LEAST_SIGNAL = 0.13, 0.39, 1e-6, 1000  # a probe's moves, and what they must show
_SPACINGS = 1e-5, 1e-3, 1e-2  # of the probes; the next is tried if rounding hides every change
_DOUBLE_PRECISION = 1e-14  # the noise that any function is taken to have, as a share of a variable's effect
_LONGEST, _SHORTEST, _LEAST_SLANT = 0.3, 0.05, 0.6  # for differences, as shares of an axis's scale
_NOISY = 1e-11  # the share of the residuals from which their noise is more than rounding
_NOISY_FALL, _EXACT_FALL = 20, 1e4  # noise is measured anew once the residuals have fallen by such a factor


@storable("least-squares-noise")
@dataclass
class NoiseProbe(Asker):
    """A third difference is all noise (Moré and Wild, "Estimating Computational Noise", 2011)."""

    level: float = 0.0  # the length of the noise in the vector of residuals
    size: float = 0.0  # the length of that vector where the noise was measured
    origin: int = -1  # the row from which the probes start
    spacing: int = 0  # an index into _SPACINGS
    request: Query | None = None

    def update(self, axes: Axes, seen: Observations) -> None:
        """Read the probes, and ask for new ones once the best residuals are far smaller than they were."""
        if answers := self.collect(seen):
            here = seen.residuals.of(self.origin)
            changes = answers[1][:, : len(here)] - here
            if not changes[0].any() and self.spacing + 1 < len(_SPACINGS):
                self.spacing, self.origin = self.spacing + 1, -1
            elif np.isfinite(changes).all():
                self.level = float(np.linalg.norm([3, -3, 1] @ changes) / np.sqrt(20))
            self.size = float(np.linalg.norm(here))
        fall = _NOISY_FALL if self.level > _NOISY * self.size else _EXACT_FALL
        is_due = self.origin < 0 or fall * np.linalg.norm(seen.residuals.of(seen.best)) < self.size
        if is_due and not self.request and axes.continuous.any():
            self.origin, u = seen.best, seen.u[seen.best]
            slant = np.where(u < 0.5, 1, -1) * axes.continuous * axes.scale(u)
            slant *= np.linspace(_LEAST_SLANT, 1, len(u))
            self.request = Query(u + np.outer([1, 2, 3], _SPACINGS[self.spacing] * slant))

    def differences(self, scale: Floats, slopes: Floats, size: float, power: float) -> Floats:
        """Return each axis's step: `power` is 1/2 for a forward difference, and 1/3 for a central one.

        `slopes` holds the lengths of the Jacobian's columns, or 0 where they are not known.
        """
        effects = np.where(slopes > 0, slopes * scale, size) + TINY
        # An axis with more effect than most, such as the place of a narrow peak, bends sooner.
        straight = np.minimum(effects, max(np.sort(effects)[len(effects) // 2], size))
        noise = self.level * max(1, size / self.size) if self.size else self.level  # it grows with residuals
        shares = np.minimum((noise / straight) ** power, _LONGEST) * np.maximum(straight / effects, _SHORTEST)
        return scale * np.fmax(shares, _DOUBLE_PRECISION**power)


@storable("least-squares-structure")
@dataclass
class LinearityProbe(Asker):
    """Finds the variables in which the residuals are jointly linear."""

    linear: Mask
    request: Query | None = None
    origin: int = -1  # the row from which the probes start
    suspects: Ints | None = None  # the axes that are linear one at a time
    ends: Floats | None = None  # the far end of the probe along each of them
    changes: Floats | None = None  # how the residuals changed on the way there
    confirmed: int = 1  # how many of the first suspects are known to be jointly linear

    def update(self, axes: Axes, seen: Observations, noise: NoiseProbe) -> None:
        if self.origin < 0:
            self.origin, u, along = seen.best, seen.u[seen.best], np.flatnonzero(axes.continuous)
            if len(along) and not seen.excess.shape[1]:  # projection knows no constraints
                sides = np.where(u < 0.5, 1, -1)
                self.request = Query(np.vstack([axes.neighbours(u, along, h * sides) for h in (_NEAR, _FAR)]))
        elif answers := self.collect(seen):
            self._advance(axes, seen, *answers, noise.level)

    def _advance(self, axes: Axes, seen: Observations, points: Floats, outputs: Floats, noise: float) -> None:
        u, here = seen.u[self.origin], seen.residuals.of(self.origin)
        changes = outputs - here
        if self.suspects is None or self.changes is None or self.ends is None:
            near, far = np.split(changes, 2)
            least = max(_LEAST_CHANGE * np.linalg.norm(here), _LEAST_SIGNAL * noise)
            straight = _agree(3 * near, far, noise) & (np.linalg.norm(far, axis=1) > least)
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
        self.request = Query(points[self.confirmed : 2 * self.confirmed + 4])


def _agree(changes: Floats, expected: Floats, noise: float) -> Mask:
    allowed = _STRAIGHT * np.linalg.norm(expected, axis=1) + _NOISE_ALLOWED * noise
    return np.linalg.norm(changes - expected, axis=1) <= allowed
