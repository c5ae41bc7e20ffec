"""One Levenberg–Marquardt descent, which asks for points and goes on when they have been evaluated.

It alternates between two requests. A *trial* is one or more candidates, each with its differences along the
linear axes, so that it is judged with those variables at their best. A *Jacobian* is the remaining
differences at the candidate that was accepted.
"""

from dataclasses import dataclass, replace

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.least_squares.axes import LARGEST_SCALE, Axes
from mrqpso.proposers.least_squares.model import Model
from mrqpso.proposers.least_squares.noise import Noise
from mrqpso.proposers.least_squares.request import Request
from mrqpso.proposers.observations import Observations
from mrqpso.storable import storable

_LARGEST_RADIUS = 4
_SLOW = 0.01  # a smaller fall in log(merit) between Jacobians
_CONVERGED = 1e-9  # a smaller promised gain, as a share of the merit, ends the descent
_KEPT_SCALE = 0.5  # a variable that passes through zero keeps this share of its scale at each step
_MOST_REJECTIONS = 7


@dataclass(frozen=True)
class Setting:
    """What all descents share during one batch."""

    axes: Axes
    seen: Observations
    linear: Mask
    noise: Noise
    breadth: int  # candidates to a trial if rounds are scarce, so that each brings its whole Jacobian; else 0


@storable("least-squares-descent")
@dataclass
class Descent:
    request: Request | None  # None once it has ended
    along: Ints  # the axes of the request's differences
    scale: Floats  # of each axis, in which `radius` is measured
    sides: Floats  # +1 or −1: the direction of each axis's differences
    radius: float = 0.5
    model: Model | None = None
    is_trial: bool = True
    is_fresh: bool = False  # whether the Jacobian was measured at this point, and not carried here
    is_corrected: bool = False  # whether the trial is a second attempt that allows for curvature
    penalty: float = 0.0  # the weight of violation in the merit
    jacobians: int = 0
    rejections: int = 0  # in a row
    pace: float = 1.0  # the recent fall in log(merit) from one Jacobian to the next
    last: float = np.inf  # the merit at the last Jacobian

    @classmethod
    def starting(cls, candidates: Floats, setting: Setting, batch: Batch) -> "Descent":
        """Return a new descent, whose first request has gone into the batch."""
        dim = candidates.shape[1]
        descent = cls(None, np.zeros(0, np.int64), np.zeros(dim), np.ones(dim))
        descent._ask_trial(setting.axes.domain.snap(candidates), setting)
        assert descent.request is not None
        descent.request.send(batch, "descent")
        return descent

    @property
    def merit(self) -> float:
        return self.model.merit(self.penalty) if self.model else np.inf

    @property
    def is_slow(self) -> bool:
        return self.pace < _SLOW

    @property
    def idle(self) -> Mask:
        """The axes that have next to no effect here, such as the place of a peak outside the data."""
        assert self.model is not None
        return self.model.slopes * self.scale < 0.11 * self.model.size

    def advance(self, setting: Setting) -> None:
        """Take in the answers to the request, and make the next one or end."""
        assert self.request is not None
        points, outputs = self.request.answers(setting.seen)
        self.request = None
        if self.is_trial:
            groups = len(points) // (len(self.along) + 1)
            parts = zip(np.split(points, groups), np.split(outputs, groups), strict=True)
            self._judge([self._measured(*part, setting) for part in parts], setting)
        else:
            self._take_jacobian(points, outputs, setting)

    def _measured(self, points: Floats, outputs: Floats, setting: Setting) -> Model:
        """Return the model at the first point, with new columns from the differences that follow it."""
        jacobian = self.model.jacobian.copy() if self.model else np.zeros((outputs.shape[1], points.shape[1]))
        steps = (points[1:] - points[0])[np.arange(len(self.along)), self.along]
        columns = (outputs[1:] - outputs[0]).T / np.where(steps == 0, np.nan, steps)
        failed = ~np.isfinite(columns).all(axis=0)
        if np.isfinite(outputs[0]).all():
            self.sides[self.along[failed]] *= -1
        jacobian[:, self.along[~failed]] = columns[:, ~failed]
        return Model(points[0], outputs[0], jacobian, setting.seen.residuals.count)

    def _judge(self, tried: list[Model], setting: Setting) -> None:
        """Accept the best candidate or reject them all, and adapt the radius."""
        linear, old = setting.linear & np.isin(np.arange(len(self.scale)), self.along), self.model
        pairs = [(m, m.projected(linear)) for m in tried if m.residuals and np.isfinite(m.outputs).all()]
        if old is None:
            if pairs:
                self._accept(*min(pairs, key=lambda pair: (pair[1].violation, pair[1].merit(0))), setting)
            return
        raw, new = min(pairs, key=lambda pair: pair[1].merit(self.penalty), default=(tried[-1], None))
        length = float(np.linalg.norm(((raw.u - old.u) / self.scale)[~setting.linear]))
        promised = self.merit - old.at(raw.u).merit(self.penalty)
        gain = self.merit - new.merit(self.penalty) if new else -np.inf
        if new is None or not gain > 0:
            self._reject(new, length, setting)
            return
        if gain > 0.7 * promised or (self.is_corrected and gain > 0):
            self.radius = min(max(self.radius, (1.2 if self.is_corrected else 2.5) * length), _LARGEST_RADIUS)
        elif gain < 0.25 * promised and self.is_fresh:
            self.radius = 0.5 * length or self.radius
        if not setting.breadth and gain > 0.5 * promised and gain > 0.1 * self.merit and length:
            # Broyden's update carries the Jacobian along for as long as it keeps its promises.
            step = (new.u - old.u) * ~linear
            error = new.outputs - old.at(new.u).outputs
            direction = step / self.scale**2
            new.jacobian = new.jacobian + np.outer(error, direction / (direction @ step))
            self._move(new, setting)
            self._step(setting)
        else:
            self._accept(raw, new, setting)

    def _reject(self, new: Model | None, length: float, setting: Setting) -> None:
        assert self.model is not None
        if not self.is_fresh:
            self._ask_jacobian(setting, known=False)
            return
        if new and not self.is_corrected and not setting.breadth:
            # The miss is the second-order term along the step, which a second step can allow for.
            curved = replace(self.model, outputs=new.outputs - self.model.jacobian @ (new.u - self.model.u))
            u = self._candidate(curved, self.radius, setting)
            shift = np.linalg.norm(((u - new.u) / self.scale)[~setting.linear])
            if shift < 0.5 * length and curved.at(u).merit(self.penalty) < self.merit:
                self._ask_trial(u[None], setting)
                self.is_corrected = True
                return
        self.rejections += 1
        self.radius = min(self.radius, length) * (0.1 if setting.breadth > 1 else 0.3)
        if self.rejections < _MOST_REJECTIONS:
            self._step(setting)

    def _move(self, model: Model, setting: Setting) -> None:
        self.model, self.rejections, self.is_fresh = model, 0, False
        self.scale = np.maximum(setting.axes.scale(model.u), _KEPT_SCALE * self.scale)

    def _accept(self, raw: Model, new: Model, setting: Setting) -> None:
        complete = len(self.along) == np.count_nonzero(~setting.axes.domain.unordered)
        if complete and new.merit(0) >= 0.1 * raw.merit(0):
            self._move(raw, setting)
            self._begin_iteration(setting)
        else:
            self._move(new, setting)
            self._ask_jacobian(setting, known=new is raw)

    def _ask_jacobian(self, setting: Setting, *, known: bool) -> None:
        """`known` says that the model's outputs were evaluated, and not predicted by a projection."""
        assert self.model is not None
        known = known or not setting.linear.any()
        wanted = ~setting.axes.domain.unordered
        wanted[self.along[setting.linear[self.along]]] = False
        self.along, self.is_trial = np.flatnonzero(wanted), False
        points = self._stencil(self.model.u, setting)[int(known) :]
        if len(points):
            self.request = Request(points)

    def _take_jacobian(self, points: Floats, outputs: Floats, setting: Setting) -> None:
        assert self.model is not None
        if len(points) == len(self.along):
            points, outputs = np.vstack([self.model.u, points]), np.vstack([self.model.outputs, outputs])
        if np.isfinite(outputs[0]).all():
            self.model = self._measured(points, outputs, setting)
            self._begin_iteration(setting)

    def _begin_iteration(self, setting: Setting) -> None:
        if self.jacobians:
            fall = abs(np.log((self.last + 1e-300) / (self.merit + 1e-300)))
            self.pace = fall if self.jacobians == 1 else (self.pace + 2 * fall) / 3
        # A variable with little effect, as one near zero has, may move by up to ten times its magnitude.
        assert self.model is not None
        most = np.minimum(10 * setting.axes.scale(self.model.u), LARGEST_SCALE)
        self.scale = np.maximum(self.scale, np.fmin(0.1 * self.model.size / self.model.slopes, most))
        self.jacobians, self.last, self.is_fresh = self.jacobians + 1, self.merit, True
        self._step(setting)

    def _step(self, setting: Setting) -> None:
        assert self.model is not None
        radii = self.radius * np.array([1, 0.3, 3, 0.1])[: max(1, setting.breadth)]
        candidates = np.array([self._candidate(self.model, radius, setting) for radius in radii])
        promised = self.merit - self.model.at(candidates[0]).merit(self.penalty)
        moves = np.abs((candidates[0] - self.model.u) / self.scale).max() > 1e-13
        if moves and (promised > _CONVERGED * self.merit or (self.model.violation and promised > 0)):
            self._ask_trial(np.array(list({u.tobytes(): u for u in candidates}.values())), setting)
        elif not self.is_fresh:
            self._ask_jacobian(setting, known=False)

    def _candidate(self, model: Model, radius: float, setting: Setting) -> Floats:
        axes, linear, u = setting.axes, setting.linear, model.u
        reach = np.where(linear, 1, np.maximum(radius * self.scale, axes.level))
        lower, upper = np.maximum(u - reach, 0), np.minimum(u + reach, 1)
        # A rate or a width tends to lose its effect at zero, so it goes there a decade at a time.
        limit = np.where(linear | ~axes.continuous, np.nan, axes.zero + 0.1 * (u - axes.zero))
        lower = np.where(axes.zero <= 0, np.fmax(lower, limit), lower)
        upper = np.where(axes.zero >= 1, np.fmin(upper, limit), upper)
        free = np.asarray(model.jacobian.any(axis=0))
        slope = model.outputs[: model.residuals] @ model.jacobian[: model.residuals]
        pinned = ((u <= 1e-15) & (slope > 0)) | ((u >= 1 - 1e-15) & (slope < 0))
        damping = model.damping(free & ~pinned, linear, self.scale, radius)
        u, multiplier = model.minimum(free, damping, lower, upper)
        if not axes.continuous.all():  # the continuous variables make up for the rounding of the others
            rounded = model.at(np.where(axes.continuous, model.u, axes.domain.snap(u[None])[0]))
            u, multiplier = rounded.minimum(free & axes.continuous, damping, lower, upper)
        self.penalty = max(2 * multiplier, 0.7 * self.penalty)
        return u

    def _ask_trial(self, candidates: Floats, setting: Setting) -> None:
        whole = setting.breadth and (self.model or len(candidates) == 1)
        self.along = np.flatnonzero(~setting.axes.domain.unordered if whole else setting.linear)
        self.request = Request(np.vstack([self._stencil(u, setting) for u in candidates]))
        self.is_trial, self.is_corrected = True, False

    def _stencil(self, u: Floats, setting: Setting) -> Floats:
        """Return `u` and its differences. A line is measured best over a long way."""
        if not len(self.along):
            return u[None] if setting.axes.continuous.all() else setting.axes.domain.snap(u[None])
        scale = np.maximum(setting.axes.scale(u), _KEPT_SCALE * self.scale)
        slopes, size = (self.model.slopes, self.model.size) if self.model else (0 * u, setting.noise.size)
        short = setting.noise.differences(scale, slopes, size, 1 / 2)
        lengths = np.where(setting.linear, np.maximum(scale, 1e-3), short)
        points = np.vstack([u, setting.axes.neighbours(u, self.along, self.sides * lengths)])
        return points if setting.axes.continuous.all() else setting.axes.domain.snap(points)
