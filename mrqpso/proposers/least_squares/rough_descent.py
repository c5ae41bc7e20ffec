"""A descent for where `Descent` stalls short of a root: at a kink such as |a − b|, or at a multiple root.

It tries several dampings at once. Its central differences change between a wide spacing, which hides a kink
so that the step runs along it, and a narrow one, whose step lands on it.
"""

from dataclasses import dataclass

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.proposers.least_squares.descent import Setting
from mrqpso.proposers.least_squares.model import Model
from mrqpso.proposers.least_squares.request import Request
from mrqpso.storable import storable

_STEPS, _FAILURES_ALLOWED = 100, 4
_WIDE = 0.02  # share of the box
# Each try: its damping as a share of the largest squared singular value, and its length. Twice the
# Gauss–Newton step is the right one at a double root.
_DAMPINGS, _LENGTHS = np.array([[0, 2], [0, 1], [0, 0.4], [1e-6, 1], [1e-4, 1], [1e-2, 1], [1, 1], [30, 1]]).T


@storable("least-squares-rough-descent")
@dataclass
class RoughDescent:
    model: Model
    request: Request | None = None  # None once it has ended
    is_trial: bool = False
    is_wide: bool = True
    width: float = 1e-7  # of the narrow differences
    steps: int = 0
    failures: int = 0  # in a row

    @classmethod
    def starting(cls, model: Model, setting: Setting) -> "RoughDescent":
        descent = cls(model)
        descent._ask_differences(setting)
        return descent

    def advance(self, setting: Setting) -> None:
        assert self.request is not None
        points, outputs = self.request.answers(setting.seen)
        self.request = None
        if not self.is_trial:
            self._ask_tries(points, outputs, setting)
            return
        squares, before = np.nan_to_num(np.square(outputs).sum(axis=1), nan=np.inf), self.model.merit(0)
        if squares[best := squares.argmin()] < before:
            self.width = min(self.width, 1e-3 * np.abs(points[best] - self.model.u).max())
            self.model = Model(points[best], outputs[best], self.model.jacobian, self.model.residuals)
        elif not self.is_wide:
            self.width /= 100
        self.is_wide ^= not squares[best] < 0.3 * before
        self.steps, self.failures = self.steps + 1, 0 if squares[best] < 0.95 * before else self.failures + 1
        if self.steps < _STEPS and self.failures < _FAILURES_ALLOWED:
            self._ask_differences(setting)

    def _ask_differences(self, setting: Setting) -> None:
        moves = (_WIDE * 0.03 ** (self.failures // 2) if self.is_wide else max(self.width, 1e-14)) * np.eye(
            len(self.model.u)
        )[setting.axes.continuous]
        self.request, self.is_trial = Request((self.model.u + np.vstack([moves, -moves])).clip(0, 1)), False

    def _ask_tries(self, points: Floats, outputs: Floats, setting: Setting) -> None:
        u, here, along = self.model.u, self.model.outputs, np.flatnonzero(setting.axes.continuous)
        failed = np.isnan(outputs).any(axis=1, keepdims=True)
        ahead, behind = np.split(np.where(failed, u, points), 2)
        changes = np.subtract(*np.split(np.where(failed, here, outputs), 2))
        jacobian = np.zeros((len(here), len(u)))
        jacobian[:, along] = changes.T / np.maximum((ahead - behind)[np.arange(len(along)), along], 1e-100)
        slope = here @ jacobian
        jacobian[:, ((u <= 0) & (slope > 0)) | ((u >= 1) & (slope < 0))] = 0
        if jacobian.any():
            left, values, right = np.linalg.svd(jacobian, full_matrices=False)
            gains = values / (values**2 + (_DAMPINGS[:, None] + 1e-28) * values[0] ** 2 + 1e-300)
            steps = np.nan_to_num(_LENGTHS[:, None] * ((gains * (here @ left)) @ right))
            self.request, self.is_trial = Request((u - steps * setting.axes.continuous).clip(0, 1)), True
