"""What the search assumes of each axis: the size of its changes, and where to draw its starts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.optimizers.proposers.base import Domain

T: dict[str, Any] = {
    "dec": 5,
    "plog": 0.6,
    "keep": 0.5,
    "r0": 0.5,
    "k": 3,
    "hop": 0.4,
    "chord": 0.5,
    "hor": 10,
    "soc": 1,
    "lin": 1,
    "floor": 0.1,
    "age": 2,
    "cap": 0.3,
    "survey": 2,
    "hurry": 40,
    "rmax": 4,
    "slow": 0.01,
    "tol": 1e-9,
    "unit": 0.0,
}


@dataclass(frozen=True)
class Axes:
    domain: Domain
    zero: Floats  # the coordinate at which each variable is 0, or NaN if that has no meaning

    @cached_property
    def continuous(self) -> Mask:
        return self.domain.levels == 0

    @cached_property
    def level(self) -> Floats:
        """The distance between neighbouring values of each axis."""
        return np.where(self.continuous, 0, 1 / np.maximum(self.domain.levels, 1))

    def scale(self, u: Floats) -> Floats:
        """Return a large change of each variable: its own magnitude, up to a share of the box."""
        return np.maximum(np.fmin(np.abs(u - self.zero), T["cap"]), np.maximum(2 * self.level, 1e-7))

    def neighbours(self, u: Floats, axes: Ints, lengths: Floats) -> Floats:
        """Return a point for each of `axes` that differs from `u` on that axis alone, if possible upwards."""
        lengths = np.copysign(np.maximum(np.abs(lengths), np.maximum(self.level, 1e-14)), lengths)
        moved = np.where(np.abs(u + lengths - 0.5) <= 0.5, u + lengths, u - lengths)
        points = np.tile(u, (len(axes), 1))
        points[np.arange(len(axes)), axes] = moved[axes]
        return points

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw points that are uniform in the box on some axes, and in order of magnitude on the others."""
        shape = count, self.domain.dim
        uniform = rng.random(shape)
        nearest = np.clip(self.zero, 0, 1)
        side = np.where(uniform < nearest, -nearest, 1 - nearest)
        gap = np.abs(self.zero - nearest)
        least = np.maximum(gap, np.abs(side) * 10.0 ** -T["dec"])
        magnitude = least * ((gap + np.abs(side)) / least) ** rng.random(shape)
        by_magnitude = self.zero + np.copysign(magnitude, side)
        if T["unit"]:
            depth = rng.random((count, 1)) + T["unit"] * rng.standard_normal(shape)
            depth = 1 - np.abs(1 - np.abs(depth))
            by_magnitude = self.zero + np.copysign(least * ((gap + np.abs(side)) / least) ** depth, side)
        chosen = (rng.random(shape) < 2 * T["plog"] * rng.random((count, 1))) & np.isfinite(self.zero)
        return np.where(chosen, by_magnitude, uniform).clip(0, 1)

    def vary(self, u: Floats, among: Mask, count: int, rng: np.random.Generator) -> Floats:
        """Return copies of `u` in which a few of the axes `among` are drawn afresh or moved."""
        shape = count, len(u)
        order = np.where(among, rng.random(shape), np.inf)
        chosen = (order < 1 / among.sum()) | (order == order.min(axis=1, keepdims=True))
        moved = u + 0.7 * self.scale(u) * rng.standard_normal(shape)
        afresh = (rng.random(shape) < 0.6) | self.domain.unordered | (np.abs(moved - 0.5) > 0.5)
        return np.where(chosen, np.where(afresh, self.sample(count, rng), moved), u)
