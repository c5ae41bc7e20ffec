"""How precise the residuals are, and so how long a finite difference must be."""

from dataclasses import dataclass

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.proposers.least_squares.axes import Axes
from mrqpso.proposers.least_squares.request import Request
from mrqpso.proposers.observations import Observations
from mrqpso.storable import storable

_SPACINGS = 1e-5, 1e-3, 1e-2  # of the probes; the next is tried if rounding hides every change
_DOUBLE_PRECISION = 1e-14  # the noise that any function is taken to have, as a share of a variable's effect
_LONGEST = 0.3  # difference, as a share of an axis's scale


@storable("least-squares-noise")
@dataclass
class Noise:
    """A third difference is all noise (Moré and Wild, "Estimating Computational Noise", 2011)."""

    level: float = 0.0  # the length of the noise in the vector of residuals
    size: float = 0.0  # the length of that vector where the noise was measured
    origin: int = -1  # the row from which the probes start
    spacing: int = 0  # an index into _SPACINGS
    request: Request | None = None

    def update(self, axes: Axes, seen: Observations, best: int) -> None:
        """Read the probes, and ask for new ones once the best residuals are far smaller than they were."""
        if self.request and self.request.is_answered(seen):
            here = seen.residuals.of(self.origin)
            changes, self.request = self.request.answers(seen)[1][:, : len(here)] - here, None
            if not changes[0].any() and self.spacing + 1 < len(_SPACINGS):
                self.spacing, self.origin = self.spacing + 1, -1
            elif np.isfinite(changes).all():
                self.level = float(np.linalg.norm([3, -3, 1] @ changes) / np.sqrt(20))
            self.size = float(np.linalg.norm(here))
        fall = 20 if self.level > 1e-11 * self.size else 1e4
        is_due = self.origin < 0 or fall * np.linalg.norm(seen.residuals.of(best)) < self.size
        if is_due and not self.request and axes.continuous.any():
            self.origin, u = best, seen.u[best]
            slant = np.where(u < 0.5, 1, -1) * axes.continuous * axes.scale(u) * np.linspace(0.6, 1, len(u))
            self.request = Request(u + np.outer([1, 2, 3], _SPACINGS[self.spacing] * slant))

    def at(self, size: float) -> float:
        """Return the noise in residuals of this length. Where they are larger, it may well be too."""
        return self.level * max(1, size / self.size) if self.size else self.level

    def differences(self, scale: Floats, slopes: Floats, size: float, power: float) -> Floats:
        """Return each axis's step: `power` is 1/2 for a forward difference, and 1/3 for a central one.

        `slopes` holds the lengths of the Jacobian's columns, or 0 where they are not known.
        """
        effects = np.where(slopes > 0, slopes * scale, size) + 1e-300
        # An axis with more effect than most, such as the place of a narrow peak, bends sooner.
        straight = np.minimum(effects, max(np.sort(effects)[len(effects) // 2], size))
        shares = np.minimum((self.at(size) / straight) ** power, _LONGEST) * np.maximum(
            straight / effects, 0.05
        )
        return scale * np.fmax(shares, _DOUBLE_PRECISION**power)
