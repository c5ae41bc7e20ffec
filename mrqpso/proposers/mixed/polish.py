"""Sequential quadratic programming on the real axes of one point, a batch at a time.

Differences are taken at the scale of the last step, so they pass over ripples and rounded output at first.
"""

from dataclasses import dataclass

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.optimizers.local.sequential_quadratic import damped_update, quadratic_step
from mrqpso.proposers.numerics import LARGE, SMALL
from mrqpso.proposers.observations import Observations
from mrqpso.storable import storable

_LENGTHS = np.array([[1, 0.45, 0.12, 2.2], [3e-2, 8e-3, 2e-3, 3e-4]])  # a step's first and second tries
_WIDEST, _FINEST, _OF_STEP, _NARROWING = 0.02, 1e-8, 0.1, 30  # differences: in the cube, and beside a step
_OFF_AXIS, _RCOND = 1e-3, 0.05  # a stencil that was moved by this share is fitted by least squares
_FLATTEST, _FIRST_STEPS = 1e-3, 4  # a share of the steepest slope; steps across the cube if none is curved
_PENALTY, _OPTIMISM = 1.5, 3  # times the multipliers, and times the gain that a step promises
_LEAST_MOVE, _LEAST_PROMISE, _LEAST_GAIN, _ROUNDING = 1e-14, 1e-15, 1e-13, 1e-9
_MOST_INFEASIBLE_STEPS, _INFEASIBLE = 12, 1e-6


@storable("mixed.Polish")
@dataclass
class Polish:
    row: int  # the present point
    axes: Ints
    rival: float  # the search gives up when it sees no way to get below this value
    reach: Floats  # the size of the next differences on each axis
    tries: int = -1  # the row of `_LENGTHS` that is being tried, or -1 while differences are taken
    failures: int = 0
    steps: int = 0
    basis: Floats | None = None  # the inverse Hessian is basis.T @ basis
    slopes: Floats | None = None  # (axes, 1 + limits)
    step: Floats | None = None  # in units of the basis
    multipliers: Floats | None = None
    weights: Floats | None = None  # of each limit in the merit function

    @classmethod
    def starting(cls, row: int, axes: Ints, rival: float) -> "Polish":
        """Return a search whose first request is its `stencil`."""
        return cls(row, axes, rival, np.full(len(axes), _WIDEST / 2))

    @np.errstate(all="ignore")
    def advance(self, seen: Observations, rows: Ints) -> Floats | None:
        """Take the rows of the last request, and return the next one, or None at the end."""
        return self._choose_step(seen, rows) if self.tries < 0 else self._take_step(seen, rows)

    def stencil(self, seen: Observations) -> Floats:
        """Return two points along each axis, both on the inner side where a wall is near."""
        x, h = seen.u[self.row, self.axes], self.reach
        self.tries = -1
        ahead, behind = np.where(x + h > 1, -2 * h, h), np.where(x - h < 0, 2 * h, -h)
        return x + np.vstack([np.diag(ahead), np.diag(behind)])

    def _differences(self, seen: Observations, rows: Ints) -> tuple[Floats, Floats]:
        """Return the slopes of the value and of each limit, and the value's curvature along each axis."""
        n = len(self.axes)
        moves = (seen.u[rows] - seen.u[self.row])[:, self.axes]
        changes = _readings(seen, rows) - _readings(seen, [self.row])
        a, b = moves[:n].diagonal()[:, None], moves[n:].diagonal()[:, None]
        if np.abs(moves * (1 - np.vstack([np.eye(n)] * 2))).max() > _OFF_AXIS * self.reach.min():
            usable = np.isfinite(changes).all(axis=1)  # the points were moved, as onto an equality
            slopes = np.linalg.lstsq(moves[usable] / self.reach, changes[usable], rcond=_RCOND)[0]
            return slopes / self.reach[:, None], np.zeros(n)
        ahead, behind = changes[:n] / a, changes[n:] / b
        slopes = (ahead * b - behind * a) / (b - a)
        # Beside a failure one side must do, and only if it leads away from there.
        for one, side in ((ahead, a), (behind, b)):
            one[:, 0] = np.where(one[:, 0] * side[:, 0] > 0, 0, one[:, 0])
            slopes = np.where(np.isfinite(slopes), slopes, one)
        curvature = 2 * (changes[:n, :1] / a - changes[n:, :1] / b) / (a - b)
        return np.where(np.isfinite(slopes), slopes, 0), np.where(np.isfinite(curvature), curvature, 0)[:, 0]

    def _choose_step(self, seen: Observations, rows: Ints) -> Floats | None:
        x, here = seen.u[self.row, self.axes], _readings(seen, [self.row])[0]
        slopes, curvature = self._differences(seen, rows)
        if not np.isfinite(here).all() or not SMALL < np.abs(slopes).max() < LARGE:
            return None
        if self.basis is None or self.slopes is None or self.step is None or self.multipliers is None:
            steepness = np.abs(slopes[:, 0]) + _FLATTEST * np.abs(slopes[:, 0]).max() + SMALL
            self.basis = np.diag(np.where(curvature > steepness, curvature, _FIRST_STEPS * steepness) ** -0.5)
        else:
            bend = self.basis @ (slopes - self.slopes) @ np.r_[1, self.multipliers]
            damped_update(self.basis, self.step, bend)
        if (solved := quadratic_step(self.basis, slopes, here[1:], x)) is None:
            return None
        self.slopes, (self.step, self.multipliers) = slopes, solved
        least = _PENALTY * self.multipliers
        self.weights = least if self.weights is None else np.maximum(least, (self.weights + least) / 2)
        move = self.step @ self.basis
        change, feasible = float(move @ slopes[:, 0]), (here[1:] <= 0).all()
        is_level = feasible and -change <= _LEAST_PROMISE * abs(here[0])
        if is_level or not _LEAST_MOVE < np.abs(move).max() < np.inf:
            return None
        if here[0] + min(_OPTIMISM * change, change / 2) > self.rival:
            return None
        self.tries = 0
        return x + _LENGTHS[0, :, None] * move

    def _take_step(self, seen: Observations, rows: Ints) -> Floats | None:
        assert self.step is not None and self.basis is not None
        x, read = seen.u[self.row, self.axes], _readings(seen, np.r_[self.row, rows])
        merit = read[:, 0] + (np.maximum(read[:, 1:], 0) * self.weights).sum(axis=1)
        gains = np.nan_to_num(merit[0] - merit[1:], nan=-np.inf)
        taken = int(gains.argmax())
        # The full step is taken even at a cost within rounding, since it is the one that ends feasible.
        lands = (read[0, 1:] > 0).any() and (read[1, 1:] <= 0).all() and gains[0] > -_ROUNDING * abs(merit[0])
        if lands or gains[taken] > 0:
            taken = 0 if lands else taken
            self.row, self.step = int(rows[taken]), self.step * _LENGTHS[self.tries, taken]
            self.failures = self.failures + 1 if gains[taken] <= _LEAST_GAIN * abs(merit[0]) else 0
            moved = np.abs(seen.u[self.row, self.axes] - x)
            self.reach = np.clip(_OF_STEP * (moved + _OF_STEP * moved.max()), _FINEST, _WIDEST)
        elif self.tries == 0:
            self.tries = 1
            return x + _LENGTHS[1, :, None] * (self.step @ self.basis)
        else:
            self.failures, self.step = self.failures + 1, None
            self.reach = np.maximum(self.reach / _NARROWING, _FINEST)
        self.steps += 1
        lost = self.steps > _MOST_INFEASIBLE_STEPS and read[1:, 1:].max(axis=1, initial=0).min() > _INFEASIBLE
        return None if self.failures >= 2 or lost else self.stencil(seen)


def _readings(seen: Observations, rows: Ints | list[int]) -> Floats:
    return np.column_stack([seen.value[rows], seen.excess[rows]])
