"""One Levenberg–Marquardt descent, which asks for points and goes on when they have been evaluated.

It alternates between two requests. A *trial* is one or more candidates, each with its differences along the
linear axes, so that it is judged with those variables at their best. A *Jacobian* is the remaining
differences at the candidate that was accepted.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.least_squares.axes import Axes
from mrqpso.proposers.least_squares.model import Linearization
from mrqpso.proposers.least_squares.probes import NoiseProbe
from mrqpso.proposers.least_squares.request import Asker, Query
from mrqpso.proposers.numerics import TINY
from mrqpso.proposers.observations import Observations
from mrqpso.storable import storable

_LARGEST_RADIUS, _RADII = 4, np.array([1, 0.3, 3, 0.1])  # a wide trial tries these multiples of the radius
_GOOD, _POOR = 0.7, 0.25  # shares of the promised gain, above and below which the radius changes
_GROWTH, _CORRECTED_GROWTH, _SHRINK, _WIDE_SHRINK = 2.5, 1.2, 0.3, 0.1  # the new radius, in lengths of a step
_CARRIED, _PROJECTED = 0.1, 0.1  # the Jacobian is kept if a step gains, or a projection leaves, this share
_MOST_REJECTIONS, _KEPT_PENALTY = 7, 0.7
_LEAST_STEP, _LEAST_LINEAR_DIFFERENCE = 1e-13, 1e-3
_SLOW = 0.01  # a smaller fall in log(merit) between Jacobians
_CONVERGED = 1e-9  # a smaller promised gain, as a share of the merit, ends the descent


class Fitting(NamedTuple):
    """What all descents share during one batch."""

    axes: Axes
    seen: Observations
    linear: Mask
    noise: NoiseProbe
    breadth: int  # candidates to a trial if rounds are scarce, so that each brings its whole Jacobian; else 0


@storable("least-squares-descent")
@dataclass
class SmoothDescent(Asker):
    request: Query | None  # None once it has ended
    along: Ints  # the axes of the request's differences
    scale: Floats  # of each axis, in which `radius` is measured
    sides: Floats  # +1 or −1: the direction of each axis's differences
    radius: float = 0.5
    model: Linearization | None = None
    is_trial: bool = True
    is_fresh: bool = False  # whether the Jacobian was measured at this point, and not carried here
    is_corrected: bool = False  # whether the trial is a second attempt that allows for curvature
    penalty: float = 0.0  # the weight of violation in the merit
    jacobians: int = 0
    rejections: int = 0  # in a row
    pace: float = 1.0  # the recent fall in log(merit) from one Jacobian to the next
    last: float = np.inf  # the merit at the last Jacobian

    @classmethod
    def starting(cls, candidates: Floats, fit: Fitting, batch: Batch) -> "SmoothDescent":
        """Return a new descent, whose first request has gone into the batch."""
        dim = candidates.shape[1]
        descent = cls(None, np.zeros(0, np.int64), np.zeros(dim), np.ones(dim))
        descent._ask_trial(fit.axes.domain.snap(candidates), fit).send(batch, "descent")
        return descent

    @property
    def merit(self) -> float:
        return self.model.merit(self.penalty) if self.model else np.inf

    @property
    def is_slow(self) -> bool:
        return self.pace < _SLOW

    def advance(self, points: Floats, outputs: Floats, fit: Fitting) -> None:
        """Take in the answers to the request, and make the next one or end."""
        if self.is_trial:
            groups = len(points) // (len(self.along) + 1)
            parts = zip(np.split(points, groups), np.split(outputs, groups), strict=True)
            self._judge([self._measured(*part, fit) for part in parts], fit)
            return
        if self.model and len(points) == len(self.along):  # the centre was known
            points, outputs = np.vstack([self.model.u, points]), np.vstack([self.model.outputs, outputs])
        if np.isfinite(outputs[0]).all():
            self.model = self._measured(points, outputs, fit)
            self._begin_iteration(self.model, fit)

    def _measured(self, points: Floats, outputs: Floats, fit: Fitting) -> Linearization:
        """Return the model at the first point, with new columns from the differences that follow it."""
        jacobian = self.model.jacobian.copy() if self.model else np.zeros((outputs.shape[1], points.shape[1]))
        steps = (points[1:] - points[0])[np.arange(len(self.along)), self.along]
        columns = (outputs[1:] - outputs[0]).T / np.where(steps == 0, np.nan, steps)
        failed = ~np.isfinite(columns).all(axis=0)
        if np.isfinite(outputs[0]).all():
            self.sides[self.along[failed]] *= -1
        jacobian[:, self.along[~failed]] = columns[:, ~failed]
        return Linearization(points[0], outputs[0], jacobian, fit.seen.residuals.count)

    def _judge(self, tried: list[Linearization], fit: Fitting) -> None:
        """Accept the best candidate or reject them all, and adapt the radius."""
        linear, old = fit.linear & np.isin(np.arange(len(self.scale)), self.along), self.model
        pairs = [(m, m.projected(linear)) for m in tried if m.residuals and np.isfinite(m.outputs).all()]
        if old is None:
            if pairs:
                self._accept(*min(pairs, key=lambda pair: (pair[1].violation, pair[1].merit(0))), fit)
            return
        raw, new = min(pairs, key=lambda pair: pair[1].merit(self.penalty), default=(tried[-1], None))
        length = float(np.linalg.norm(((raw.u - old.u) / self.scale)[~fit.linear]))
        promised = self.merit - old.at(raw.u).merit(self.penalty)
        gain = self.merit - new.merit(self.penalty) if new else -np.inf
        if new is None or not gain > 0:
            self._reject(old, new, length, fit)
            return
        if gain > _GOOD * promised or (self.is_corrected and gain > 0):
            growth = _CORRECTED_GROWTH if self.is_corrected else _GROWTH
            self.radius = min(max(self.radius, growth * length), _LARGEST_RADIUS)
        elif gain < _POOR * promised and self.is_fresh:
            self.radius = 0.5 * length or self.radius
        if not fit.breadth and gain > 0.5 * promised and gain > _CARRIED * self.merit and length:
            # Broyden's update carries the Jacobian along for as long as it keeps its promises.
            step = (new.u - old.u) * ~linear
            error = new.outputs - old.at(new.u).outputs
            direction = step / self.scale**2
            new.jacobian = new.jacobian + np.outer(error, direction / (direction @ step))
            self._step(self._move(new, fit), fit)
        else:
            self._accept(raw, new, fit)

    def _reject(self, old: Linearization, new: Linearization | None, length: float, fit: Fitting) -> None:
        if not self.is_fresh:
            self._ask_jacobian(old, fit, known=False)
            return
        if new and not self.is_corrected and not fit.breadth:
            # The miss is the second-order term along the step, which a second step can allow for.
            curved = replace(old, outputs=new.outputs - old.jacobian @ (new.u - old.u))
            u = self._candidate(curved, self.radius, fit)
            shift = np.linalg.norm(((u - new.u) / self.scale)[~fit.linear])
            if shift < 0.5 * length and curved.at(u).merit(self.penalty) < self.merit:
                self._ask_trial(u[None], fit, is_corrected=True)
                return
        self.rejections += 1
        self.radius = min(self.radius, length) * (_WIDE_SHRINK if fit.breadth > 1 else _SHRINK)
        if self.rejections < _MOST_REJECTIONS:
            self._step(old, fit)

    def _move(self, model: Linearization, fit: Fitting) -> Linearization:
        self.model, self.rejections, self.is_fresh = model, 0, False
        self.scale = fit.axes.moved_scale(model.u, self.scale)
        return model

    def _accept(self, raw: Linearization, new: Linearization, fit: Fitting) -> None:
        complete = len(self.along) == np.count_nonzero(~fit.axes.domain.unordered)
        if complete and new.merit(0) >= _PROJECTED * raw.merit(0):
            self._begin_iteration(self._move(raw, fit), fit)
        else:
            self._ask_jacobian(self._move(new, fit), fit, known=new is raw)

    def _ask_jacobian(self, model: Linearization, fit: Fitting, *, known: bool) -> None:
        """`known` says that the model's outputs were evaluated, and not predicted by a projection."""
        wanted = ~fit.axes.domain.unordered
        wanted[self.along[fit.linear[self.along]]] = False
        self.along, self.is_trial = np.flatnonzero(wanted), False
        if len(points := self._stencil(model.u, fit)[int(known or not fit.linear.any()) :]):
            self.request = Query(points)

    def _begin_iteration(self, model: Linearization, fit: Fitting) -> None:
        if self.jacobians:
            fall = abs(np.log((self.last + TINY) / (self.merit + TINY)))
            self.pace = fall if self.jacobians == 1 else (self.pace + 2 * fall) / 3
        self.scale = np.maximum(
            self.scale, fit.axes.widened(fit.axes.scale(model.u), model.size / model.slopes)
        )
        self.jacobians, self.last, self.is_fresh = self.jacobians + 1, self.merit, True
        self._step(model, fit)

    def _step(self, model: Linearization, fit: Fitting) -> None:
        radii = self.radius * _RADII[: max(1, fit.breadth)]
        candidates = np.array([self._candidate(model, radius, fit) for radius in radii])
        promised = self.merit - model.at(candidates[0]).merit(self.penalty)
        moves = np.abs((candidates[0] - model.u) / self.scale).max() > _LEAST_STEP
        if moves and (promised > _CONVERGED * self.merit or (model.violation and promised > 0)):
            self._ask_trial(np.array(list({u.tobytes(): u for u in candidates}.values())), fit)
        elif not self.is_fresh:
            self._ask_jacobian(model, fit, known=False)

    def _candidate(self, model: Linearization, radius: float, fit: Fitting) -> Floats:
        axes, linear, u = fit.axes, fit.linear, model.u
        reach = np.where(linear, 1, np.maximum(radius * self.scale, axes.level))
        lower, upper = np.clip([u - reach, u + reach], *axes.walls(u, linear))
        free = np.asarray(model.jacobian.any(axis=0))
        damping = model.damping(free, linear, self.scale, radius)
        u, multiplier = model.minimum(free, damping, lower, upper)
        if not axes.continuous.all():  # the continuous variables make up for the rounding of the others
            rounded = model.at(np.where(axes.continuous, model.u, axes.domain.snap(u[None])[0]))
            u, multiplier = rounded.minimum(free & axes.continuous, damping, lower, upper)
        self.penalty = max(2 * multiplier, _KEPT_PENALTY * self.penalty)
        return u

    def _ask_trial(self, candidates: Floats, fit: Fitting, *, is_corrected: bool = False) -> Query:
        whole = fit.breadth and (self.model or len(candidates) == 1)
        self.along = np.flatnonzero(~fit.axes.domain.unordered if whole else fit.linear)
        self.request = Query(np.vstack([self._stencil(u, fit) for u in candidates]))
        self.is_trial, self.is_corrected = True, is_corrected
        return self.request

    def _stencil(self, u: Floats, fit: Fitting) -> Floats:
        """Return `u` and its differences. A line is measured best over a long way."""
        if not len(self.along):
            return fit.axes.snap(u[None])
        scale = fit.axes.moved_scale(u, self.scale)
        slopes, size = (self.model.slopes, self.model.size) if self.model else (0 * u, fit.noise.size)
        short = fit.noise.differences(scale, slopes, size, 1 / 2)
        lengths = np.where(fit.linear, np.maximum(scale, _LEAST_LINEAR_DIFFERENCE), short)
        points = np.vstack([u, fit.axes.neighbours(u, self.along, self.sides * lengths)])
        return fit.axes.snap(points)
