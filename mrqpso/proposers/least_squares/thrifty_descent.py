"""The descent with which a fit begins. A step costs one call, since earlier calls give its Jacobian.

The radius follows the rules of DFO-LS. After a failed step, and in slots that are spare, it samples the
directions in which the slopes are least certain. Discrete axes keep their values.
"""

from dataclasses import dataclass, field

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.proposers.least_squares.axes import LARGEST_SCALE, Axes
from mrqpso.proposers.least_squares.interpolation import Interpolation
from mrqpso.proposers.least_squares.model import Linearization
from mrqpso.proposers.numerics import LARGE, TINY
from mrqpso.proposers.observations import Observations
from mrqpso.proposers.turn import Turn
from mrqpso.storable import storable

_FIRST_RADIUS, _SETTLED_RADIUS, _LEAST_RADIUS, _MOST_RADIUS = 1.5, 1e-2, 1e-10, 4  # in the axes' scales
_GOOD, _POOR, _GROWTH, _SHRINK, _LEVEL_SHRINK = 0.7, 0.1, 2.0, 0.5, 0.1  # shares of a promise; factors
_RADII, _SLOTS_PER_STEP, _DISTINCT = (1, 0.35, 2.5), 3, 0.2  # for several steps at once
_SAMPLE, _DOUBTFUL, _BLIND = 0.3, 3.0, 1e6  # a sample's distance in radii, and variances of a slope
_MODELLED_PER_AXIS, _LEVEL, _AT_ZERO = 3, 1e-6, 1e-9  # calls; a share of the value; and one of the box
_BOLDNESS = 5  # by which it widens an axis further than a smooth descent would
_GAIN, _IDLE_PER_AXIS, _IDLE_ROUNDS = 0.01, 2, 5  # it ends after so many calls without such a gain


@storable("least-squares-thrifty-step")
@dataclass
class Step:
    row: int
    base: int  # the row from which it went
    promise: float  # the sum of squares that the model gave it


@storable("least-squares-thrifty-descent")
@dataclass
class ThriftyDescent:
    centre: int
    scale: Floats  # of each axis
    rows: list[int] = field(default_factory=list)  # of its other calls, told or not
    steps: list[Step] = field(default_factory=list)  # that are yet to be judged
    radius: float = _FIRST_RADIUS
    has_missed: bool = False  # whether a step has failed since the last sample
    record: float = np.inf  # the value at the last gain
    idle: int = 0  # calls since then
    is_over: bool = False

    @classmethod
    def starting(cls, row: int, axes: Axes, turn: Turn) -> "ThriftyDescent":
        [u] = _points(turn, [row])
        return cls(row, np.where(np.abs(u - axes.zero) < _AT_ZERO, LARGEST_SCALE, axes.scale(u)))

    def is_gaining(self, seen: Observations) -> bool:
        """Say whether it holds the best point, and has lately improved on it."""
        return self.idle <= len(self.scale) and seen.best in (self.centre, *self.rows)

    def propose(self, axes: Axes, turn: Turn, slots: int) -> None:
        """Keep up to `slots` calls under way, as far as they are of use."""
        seen, dim = turn.seen, int(axes.continuous.sum())
        if not seen.are_told([self.centre]):
            self._sample(axes, turn, self.centre, dim - len(self.rows))
            return
        self._judge(axes, seen)
        slots, first = min(slots, dim + len(_RADII)), turn.batch.next_row
        self.is_over |= self.idle > _IDLE_PER_AXIS * dim + _IDLE_ROUNDS * slots
        while not self.is_over:
            model, doubts = self._model(axes, seen)
            pending = seen.split(self.rows)[1]
            if blind := int((doubts > _BLIND).sum()):
                self._sample(axes, turn, self.centre, blind - len(pending))
                break
            self._move_to_best(axes, seen)
            if (seen.u[self.centre] != model.u).any():
                continue
            self.scale = axes.widened(self.scale, _BOLDNESS * model.size / model.slopes)
            is_level = not self._promises(model, self._step(axes, model, 1))
            if doubts[0] > _DOUBTFUL and (self.has_missed or is_level) and not pending:
                self._sample(axes, turn, self.centre, slots if is_level else 1)
            elif is_level and not pending:
                self.is_over, self.radius = self.radius < _SETTLED_RADIUS, _LEVEL_SHRINK * self.radius
                continue
            for multiple in _RADII[: 1 + (slots - 1) // _SLOTS_PER_STEP]:
                self._try(model, self._step(axes, model, multiple), turn)
            # The samples around a step are the next Jacobian, if it succeeds.
            spare = slots - len(pending) - (turn.batch.next_row - first)
            self._sample(axes, turn, self.steps[0].row if self.steps else self.centre, spare)
            break
        self.idle += turn.batch.next_row - first

    def _model(self, axes: Axes, seen: Observations) -> tuple[Linearization, Floats]:
        """Return the model at the centre, and the variances of its slopes, the largest first."""
        u, here, along = seen.u[self.centre], seen.residuals.of(self.centre), axes.continuous
        rows, unit = seen.split(self.rows)[0], self.radius * self.scale[along]
        rows = rows[seen.value[rows] < LARGE**2]
        fit = Interpolation((seen.u[rows] - u)[:, along] / unit, self.radius)
        jacobian = np.zeros((len(here), len(u)))
        jacobian[:, along] = (fit.weights @ (seen.residuals.matrix(rows.tolist()) - here)).T / unit
        return Linearization(u, here, jacobian, len(here)), fit.doubts

    def _judge(self, axes: Axes, seen: Observations) -> None:
        """Adapt the radius to the best step that was told, unless the search has left it behind."""
        value, told = seen.value, [step for step in self.steps if not seen.pending[step.row]]
        self.steps = [step for step in self.steps if seen.pending[step.row]]
        told = [step for step in told if step.base == self.centre or value[step.row] < value[self.centre]]
        if told:
            step = told[int(seen.take([step.row for step in told]).best_first()[0])]
            length = float(np.linalg.norm((seen.u[step.row] - seen.u[step.base]) / self.scale))
            share = (value[step.base] - value[step.row]) / (value[step.base] - step.promise + TINY)
            self.has_missed = not share > _POOR
            if self.has_missed:
                self.radius = min(self.radius, _SHRINK * length)
            else:
                self.radius = max(_SHRINK * self.radius, length * (_GROWTH if share > _GOOD else 1))
        self.radius = min(self.radius, _MOST_RADIUS)
        self.is_over = self.radius < _LEAST_RADIUS or not value[self.centre] < LARGE**2

    def _move_to_best(self, axes: Axes, seen: Observations) -> None:
        """Also forget the calls that are too far away to matter."""
        rows, pending = seen.split([self.centre, *self.rows])
        if (best := int(rows[seen.take(rows).best_first()[0]])) != self.centre:
            self.centre, self.scale = best, axes.moved_scale(seen.u[best], self.scale)
        rows = rows[(rows != best) & ~np.isnan(seen.value[rows])]
        distances = np.linalg.norm((seen.u[rows] - seen.u[best]) / self.scale, axis=1)
        self.rows = rows[distances.argsort()[: _MODELLED_PER_AXIS * len(self.scale) + 2]].tolist() + pending
        if seen.value[best] < (1 - _GAIN) * self.record:
            self.idle, self.record = 0, float(seen.value[best])

    def _step(self, axes: Axes, model: Linearization, multiple: float) -> Floats:
        free, linear = np.asarray(model.jacobian.any(axis=0)), np.zeros(len(model.u), bool)
        damping = model.damping(free, linear, self.scale, multiple * self.radius)
        step = model.minimum(free, damping, *axes.walls(model.u, linear))[0] - model.u
        # It is too long if it leaves a wall that the damping took to hold it.
        return model.u + step / max(1, float(np.linalg.norm(step / self.scale)) / (multiple * self.radius))

    def _promises(self, model: Linearization, u: Floats) -> bool:
        return model.at(u).merit(0) < (1 - _LEVEL) * model.merit(0)

    def _try(self, model: Linearization, u: Floats, turn: Turn) -> None:
        """Ask for a step, unless one much like it is under way."""
        others = _points(turn, [step.row for step in self.steps])
        gaps = np.linalg.norm((np.vstack([model.u, others]) - u) / self.scale, axis=1)
        if turn.batch.room and gaps.min() > _DISTINCT * gaps[0] and self._promises(model, u):
            self.rows += turn.batch.add(u[None], "descent")
            self.steps.append(Step(self.rows[-1], self.centre, model.at(u).merit(0)))

    def _sample(self, axes: Axes, turn: Turn, row: int, count: int) -> None:
        """Ask for points around a row, along which its slopes would be least certain once all is told."""
        if min(count, turn.batch.room) <= 0:
            return
        along, unit, [u] = axes.continuous, self.radius * self.scale, _points(turn, [row])
        failed = [r for r in self.rows if turn.seen.are_told([r]) and not turn.seen.value[r] < LARGE**2]
        others = _points(turn, [r for r in (self.centre, *self.rows) if r != row and r not in failed])
        directions = Interpolation(((others - u) / unit)[:, along], self.radius).directions[:count]
        moves = np.zeros((len(directions), len(u)))
        moves[:, along] = _SAMPLE * unit[along] * directions * turn.rng.choice([-1, 1], (len(moves), 1))
        ahead, behind = (u + moves).clip(0, 1), (u - moves).clip(0, 1)
        is_ahead = np.abs((ahead - u) / unit).sum(axis=1) >= np.abs((behind - u) / unit).sum(axis=1) - 1e-9
        self.rows += turn.batch.add(np.where(is_ahead[:, None], ahead, behind), "descent")
        self.has_missed = False


def _points(turn: Turn, rows: list[int]) -> Floats:
    """The rows may lie in the batch that is being filled."""
    u, known = turn.seen.u, len(turn.seen)
    return np.array([u[r] if r < known else turn.batch.points[r - known] for r in rows]).reshape(
        -1, u.shape[1]
    )
