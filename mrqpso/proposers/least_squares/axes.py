"""What the search assumes of each axis: the size of its changes, and where to draw its starts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.problems.space import Space
from mrqpso.proposers.domain import Domain

LARGEST_SCALE, _LEAST_SCALE, _LEAST_MOVE = 0.3, 1e-7, 1e-14  # shares of the box
_LEAST_NOISY_SCALE = 0.03  # noise would pass for the slope of a variable that lies near zero
_KEPT_SCALE = 0.5  # a variable that passes through zero keeps this share of its scale at each step
_DECADE = 0.1
_DECADES = 5  # below the box's own magnitude, across which starts are drawn
_BY_MAGNITUDE = 1.4  # a start draws each axis by magnitude with a chance that is uniform up to this
_TOGETHER, _SCATTER = 0.8, 0.15  # in this share of starts the axes lie about equally many decades down
_BORROWED, _BORROWED_SCATTER = 0.6, 0.6  # this share of new values for idle axes is near other variables
_AFRESH, _VARIATION = 0.6, 0.7  # a varied axis is drawn afresh with this chance, or moved by so many scales


@dataclass(frozen=True)
class Axes:
    domain: Domain
    zero: Floats  # the coordinate at which each variable is 0, or NaN if that has no meaning
    width: Floats  # of the box, in the variables' own units
    least: float = _LEAST_SCALE
    is_rounded: bool = False  # whether a template writes some real variable with few digits

    @classmethod
    def of(cls, domain: Domain, space: Space, *, noisy: bool = False) -> "Axes":
        width, has_no_zero = np.ptp(space.box, axis=0), space.log[space.free] | space.unordered
        zero = np.where(has_no_zero, np.nan, -space.box[0] / width)
        return cls(domain, zero, width, _LEAST_NOISY_SCALE if noisy else _LEAST_SCALE, bool(space.formats))

    @cached_property
    def continuous(self) -> Mask:
        return self.domain.levels == 0

    def snap(self, u: Floats) -> Floats:
        return u if self.continuous.all() and not self.is_rounded else self.domain.snap(u)

    @cached_property
    def level(self) -> Floats:
        """The distance between neighbouring values of each axis."""
        return np.where(self.continuous, 0, 1 / np.maximum(self.domain.levels, 1))

    def scale(self, u: Floats) -> Floats:
        """Return a large change of each variable: its own magnitude, up to a share of the box."""
        least = np.maximum(2 * self.level, self.least)
        return np.maximum(np.fmin(np.abs(u - self.zero), LARGEST_SCALE), least)

    def moved_scale(self, u: Floats, old: Floats) -> Floats:
        return np.maximum(self.scale(u), _KEPT_SCALE * old)

    def widened(self, scale: Floats, doubling: Floats) -> Floats:
        """Return up to ten times the scale for variables with little effect, as those near zero have.

        `doubling` is the way along each axis over which the sum of squares doubles.
        """
        return np.maximum(scale, np.fmin(_DECADE * doubling, np.minimum(scale / _DECADE, LARGEST_SCALE)))

    def walls(self, u: Floats, linear: Mask) -> tuple[Floats, Floats]:
        """Return how far a step may go. A rate or a width loses its effect at zero, so it goes slowly."""
        limit = np.where(linear | ~self.continuous, np.nan, self.zero + _DECADE * (u - self.zero))
        return np.where(self.zero <= 0, np.fmax(0, limit), 0), np.where(self.zero >= 1, np.fmin(1, limit), 1)

    def neighbours(self, u: Floats, axes: Ints, lengths: Floats) -> Floats:
        """Return a point for each of `axes` that differs from `u` on that axis alone, inside the box."""
        lengths = np.copysign(np.maximum(np.abs(lengths), np.maximum(self.level, _LEAST_MOVE)), lengths)
        moved = np.where(np.abs(u + lengths - 0.5) <= 0.5, u + lengths, u - lengths)
        points = np.tile(u, (len(axes), 1))
        points[np.arange(len(axes)), axes] = moved[axes]
        if not self.is_rounded:
            return points
        points, is_lost = self.domain.snap(points), np.zeros(len(u), bool)
        is_lost[axes] = (points == self.domain.snap(u[None])).all(axis=1) & (np.abs(lengths[axes]) < 1)
        return self.neighbours(u, axes, np.where(is_lost, 2 * lengths, lengths)) if is_lost.any() else points

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw points that are uniform in the box on some axes, and in order of magnitude on the others."""
        shape = count, self.domain.dim
        uniform = rng.random(shape)
        nearest = np.clip(self.zero, 0, 1)
        side = np.where(uniform < nearest, -nearest, 1 - nearest)
        gap = np.abs(self.zero - nearest)
        least = np.maximum(gap, np.abs(side) * 10.0**-_DECADES)
        shared, kind, chance = rng.random((3, count, 1))
        height = shared + np.where(kind < _TOGETHER, _SCATTER, 1) * rng.standard_normal(shape)
        height = 1 - np.abs(height % 2 - 1)  # reflected into [0, 1]
        by_magnitude = self.zero + np.copysign(least * ((gap + np.abs(side)) / least) ** height, side)
        chosen = (rng.random(shape) < _BY_MAGNITUDE * chance) & np.isfinite(self.zero)
        return np.where(chosen, by_magnitude, uniform).clip(0, 1)

    def redraw(self, u: Floats, idle: Mask, count: int, rng: np.random.Generator) -> Floats:
        """Return copies of `u` with new values on the `idle` axes, often near those of other variables.

        Models tend to repeat a term, such as a peak, whose variables stand in the same order each time.
        """
        drawn, values = self.sample(count, rng), np.where(idle, np.nan, (u - self.zero) * self.width)
        shifts = [shift for shift in range(len(u)) if (np.roll(~idle, shift) & idle).any()]
        for row in drawn:
            if shifts and rng.random() < _BORROWED:
                lent = np.roll(values, rng.choice(shifts))
                like = self.zero + lent * (1 + _BORROWED_SCATTER * rng.standard_normal(len(u))) / self.width
                row[:] = np.where(np.abs(like - 0.5) <= 0.5, like, row)
        return np.where(idle, drawn, u)

    def vary(self, u: Floats, among: Mask, count: int, rng: np.random.Generator) -> Floats:
        """Return copies of `u` in which a few of the axes `among` are drawn afresh or moved."""
        shape = count, len(u)
        order = np.where(among, rng.random(shape), np.inf)
        chosen = (order < 1 / among.sum()) | (order == order.min(axis=1, keepdims=True))
        moved = u + _VARIATION * self.scale(u) * rng.standard_normal(shape)
        afresh = (rng.random(shape) < _AFRESH) | self.domain.unordered | (np.abs(moved - 0.5) > 0.5)
        return np.where(chosen, np.where(afresh, self.sample(count, rng), moved), u)
