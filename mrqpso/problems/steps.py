"""The values of a stepped variable, computed so that three steps of 0.1 give 0.3."""

import math
from fractions import Fraction

import numpy as np

from mrqpso.arrays import Floats

SAME_VALUE = 1e-9  # the share of a step within which a number is taken to mean that step


class Steps:
    """Value k is the float nearest to `lower + k * step`, with both read as the user wrote them."""

    def __init__(self, lower: float, step: float) -> None:
        self._lower, self._step = Fraction(repr(lower)), _as_written(step)
        self._scale = math.lcm(self._lower.denominator, self._step.denominator)
        self._first, self._stride = int(self._lower * self._scale), int(self._step * self._scale)

    def nearest(self, value: float) -> int:
        return round((Fraction(repr(value)) - self._lower) / self._step)

    def value(self, k: int) -> float:
        return (self._first + k * self._stride) / self._scale

    def values(self, k: Floats) -> Floats:
        largest = abs(self._first) + int(np.abs(k).max(initial=1)) * self._stride
        if max(largest, self._scale) < 2**53:  # then only the division rounds
            return (self._first + k * self._stride) / self._scale
        return np.array([self.value(int(index)) for index in k])


def _as_written(step: float) -> Fraction:
    """Return the short decimal or simple fraction that a float stands for, if there is one."""
    for meant in (Fraction(f"{step:.12g}"), Fraction(step).limit_denominator(10_000)):
        if abs(float(meant) - step) <= 2 * math.ulp(step):
            return meant
    return Fraction(repr(step))
