"""A descent for where `SmoothDescent` stalls: at a kink such as |a − b|, or at a multiple root.

It tries several dampings at once. Its central differences change between a wide spacing, which hides a kink
so that the step runs along it, and a narrow one, whose step lands on it.
"""

from dataclasses import dataclass

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.proposers.least_squares.descent import Fitting
from mrqpso.proposers.least_squares.model import Linearization
from mrqpso.proposers.least_squares.request import Asker, Query
from mrqpso.proposers.numerics import SMALL, TINY
from mrqpso.storable import storable

_STEPS, _FAILURES_ALLOWED = 100, 4
_GOOD, _FAILED = 0.3, 0.95  # a step is good, or has failed, if it leaves such a share of the sum of squares
_WIDE, _NARROW, _NARROWEST = 0.02, 1e-7, 1e-14  # differences, as shares of the box
_WIDE_SHRINK, _NARROW_SHRINK, _OF_STEP, _LEAST_DAMPING = 0.03, 100, 1e-3, 1e-28
# Each try: its damping as a share of the largest squared singular value, and its length. Twice the
# Gauss–Newton step is the right one at a double root.
_DAMPINGS, _LENGTHS = np.array([[0, 2], [0, 1], [0, 0.4], [1e-6, 1], [1e-4, 1], [1e-2, 1], [1, 1], [30, 1]]).T


@storable("least-squares-rough-descent")
@dataclass
class RoughDescent(Asker):
    model: Linearization
    request: Query | None = None  # None once it has ended
    is_trial: bool = False
    is_wide: bool = True
    width: float = _NARROW  # of the narrow differences
    steps: int = 0
    failures: int = 0  # in a row

    def advance(self, points: Floats, outputs: Floats, fit: Fitting) -> None:
        if not self.is_trial:
            self._ask_tries(points, outputs, fit)
            return
        squares, before = np.nan_to_num(np.square(outputs).sum(axis=1), nan=np.inf), self.model.merit(0)
        if squares[best := squares.argmin()] < before:
            self.width = min(self.width, _OF_STEP * np.abs(points[best] - self.model.u).max())
            self.model = Linearization(points[best], outputs[best], self.model.jacobian, self.model.residuals)
        elif not self.is_wide:
            self.width /= _NARROW_SHRINK
        self.is_wide ^= not squares[best] < _GOOD * before
        self.steps += 1
        self.failures = 0 if squares[best] < _FAILED * before else self.failures + 1
        if self.steps < _STEPS and self.failures < _FAILURES_ALLOWED:
            self.ask_differences(fit)

    def ask_differences(self, fit: Fitting) -> None:
        width = _WIDE * _WIDE_SHRINK ** (self.failures // 2) if self.is_wide else max(self.width, _NARROWEST)
        moves = width * np.eye(len(self.model.u))[fit.axes.continuous]
        self.request, self.is_trial = Query((self.model.u + np.vstack([moves, -moves])).clip(0, 1)), False

    def _ask_tries(self, points: Floats, outputs: Floats, fit: Fitting) -> None:
        u, here, along = self.model.u, self.model.outputs, np.flatnonzero(fit.axes.continuous)
        failed = np.isnan(outputs).any(axis=1, keepdims=True)
        ahead, behind = np.split(np.where(failed, u, points), 2)
        changes = np.subtract(*np.split(np.where(failed, here, outputs), 2))
        jacobian = np.zeros((len(here), len(u)))
        jacobian[:, along] = changes.T / np.maximum((ahead - behind)[np.arange(len(along)), along], SMALL)
        slope = here @ jacobian
        jacobian[:, ((u <= 0) & (slope > 0)) | ((u >= 1) & (slope < 0))] = 0
        if jacobian.any():
            left, values, right = np.linalg.svd(jacobian, full_matrices=False)
            gains = values / (values**2 + (_DAMPINGS[:, None] + _LEAST_DAMPING) * values[0] ** 2 + TINY)
            steps = np.nan_to_num(_LENGTHS[:, None] * ((gains * (here @ left)) @ right))
            self.request, self.is_trial = Query((u - steps * fit.axes.continuous).clip(0, 1)), True
