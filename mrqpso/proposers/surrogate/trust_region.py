"""A local search: steps to a model's minimum within a region whose shape follows the model's Hessian."""

import math
from dataclasses import dataclass, field

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.proposers.numerics import HUGE, TINY
from mrqpso.proposers.observations import Observations
from mrqpso.proposers.surrogate.descent import ModelWalk
from mrqpso.proposers.surrogate.model import LocalModel, first_kernel_weights, model_size, usable
from mrqpso.proposers.turn import Turn
from mrqpso.storable import storable

# The lengths of a batch's steps, in radii, by how many steps it has room for.
_REACHES = (1.0,), (0.7, 2.0), (0.4, 1.0, 2.5), (0.3, 0.7, 1.5, 3.0), (0.2, 0.5, 1.0, 2.0, 4.0)
_STEP_SHARE, _WIDE_BATCH = 0.34, 7  # the share of a batch that goes to steps; more slots pay for spare ones
_LEAST_GAP, _LEAST_STEP = 0.05, 1e-4  # steps are distinct so far apart, in their lengths and in radii
_PENDING_GAP = 0.3  # and so far, in their lengths, from a pending one
_PATIENCE, _INFEASIBLE_AGE, _TRIAL_AGE, _HORIZON = 5, 6, 2.5, 5  # times, in the unit of `Region.idle`
_MEMORY, _LEVEL = 0.4, 1e-13  # shares: of a gain that is recalled after one unit, and of a value that is none
_LEAST_EXTENT, _MOST_EXTENT, _MISLEADING = 1e-12, 0.4, 20  # an idle region ignores points so many radii away
_GROWTH, _LEAST_AIM, _AFTER_BREACH, _AFTER_MISS = 1.5, 0.2, 0.7, 0.3  # factors on the radius
_BOLDER, _SPARE_CAUTION, _CAUTIONS = 0.7, 5, (0.05, 10)  # factors on `Region.caution`, and its range
_SAMPLE_AFTER_MISS, _JUMP_CHANCE = 0.8, 0.4  # chances: of a sample after a failed step, and of a new integer
_OVERSAMPLING, _LEAST_SPREAD, _LEAN_RIDGE = 8, 0.3, 0.1  # for the samples around the steps
_MOST_RATE, _MOST_LOG_CURVATURE, _THINNEST = 0.7, 5, 1e-6  # limits on how the region is reshaped


@storable("surrogate.region")
@dataclass
class Region:
    """The points centre + z @ shape with |z| ≤ radius."""

    centre: Floats
    standing: list[float]  # the centre's violation and value
    shape: Floats
    radius: float
    weights: Floats  # of the model's kernels
    step_rows: list[int] = field(default_factory=list)  # of the steps that it has not yet learned from
    sample_rows: list[int] = field(default_factory=list)  # and of the samples around them
    idle: float = 0.0  # how long the centre has not improved, where a wide batch counts 1
    age: float = 0.0  # in the same unit
    gain: float = 0.0  # the recent fall in value, in one such unit of time
    caution: float = 1.0  # how many of their errors a step keeps inside the limits
    missed: bool = False  # whether the last batch was a step that failed

    @classmethod
    def around(cls, seen: Observations, row: int, radius: float) -> "Region":
        shape = np.eye(seen.u.shape[1])
        return cls(seen.u[row].copy(), standing(seen, row), shape, radius, first_kernel_weights())

    @property
    def extent(self) -> float:
        """The region's largest reach along an axis."""
        return self.radius * float(np.linalg.norm(self.shape, axis=0).max())

    @property
    def settled(self) -> bool:
        return self.idle > _PATIENCE or self.extent < _LEAST_EXTENT

    def is_behind(self, other: "Region") -> bool:
        """Say whether this search gains too slowly to reach the other's value."""
        if self.standing[0] > 0:
            return self.age > _INFEASIBLE_AGE
        return self.age > _TRIAL_AGE and _HORIZON * self.gain < self.standing[1] - other.standing[1]

    def move(self, seen: Observations, row: int) -> None:
        """Go to a better point that another search has found."""
        if not self._is_level_with(standing(seen, row)):
            self.radius = max(self.radius, 0.5 * self.distance(seen.u[row]))
            self.radius *= min(1, _MOST_EXTENT * len(self.centre) ** 0.5 / self.extent)
            self.idle = 0
        self.centre, self.standing = seen.u[row].copy(), standing(seen, row)

    def _is_level_with(self, other: list[float]) -> bool:
        return all(math.isclose(a, b, rel_tol=_LEVEL) for a, b in zip(self.standing, other, strict=True))

    def distance(self, u: Floats) -> float:
        return float(np.linalg.norm(np.linalg.solve(self.shape.T, u - self.centre)))

    def learn(self, seen: Observations) -> None:
        """Move to the best of its points that were told, and set the radius by how far away that was."""
        step_rows, self.step_rows = seen.split(self.step_rows)
        sample_rows, self.sample_rows = seen.split(self.sample_rows)
        batch, steps = seen.take(np.concatenate([step_rows, sample_rows])), len(step_rows)
        if not len(batch):
            return
        best, dim = int(batch.best_first()[0]), len(self.centre)
        if steps:
            infeasible = (batch.violation[:steps] > 0).mean() > 0.5
            self.caution = float(np.clip(self.caution * (2 if infeasible else _BOLDER), *_CAUTIONS))
        # Outcomes that come in parts count as much together as they would in one batch.
        pace = len(batch) / max(dim + 2, len(batch) + len(self.step_rows) + len(self.sample_rows))
        gained = standing(batch, best) < self.standing
        self.missed = not gained and steps > 0
        self.age, self.idle, self.gain = self.age + pace, self.idle + pace, self.gain * _MEMORY**pace
        if gained:
            if not self._is_level_with(standing(batch, best)):
                self.idle = 0
                self.gain += min(abs(self.standing[1] - float(batch.value[best])), HUGE)
            aim = max(self.distance(batch.u[best]) * _GROWTH / self.radius, _LEAST_AIM)
            if best < steps or len(batch) > 1:
                self.radius *= aim ** (pace if aim < 1 else 1)
            self.centre, self.standing = batch.u[best].copy(), standing(batch, best)
        else:
            # A step that only broke a limit is worth another try, for which the limit's model is better.
            lower = (batch.value[:steps] < self.standing[1]).any()
            self.radius *= (_AFTER_BREACH if lower else _AFTER_MISS ** min(max(1, self.idle), 2)) ** pace
        self.radius *= min(1, _MOST_EXTENT * dim**0.5 / self.extent)

    def propose(self, turn: Turn, count: int, most_points: int, pending: Floats) -> tuple[Floats, Floats]:
        """Return steps of several lengths, and then more cautious copies and samples that feed the model.

        A step that would end near one of its `pending` ones gives way to a sample.
        """
        domain, dim, rng = turn.domain, turn.domain.dim, turn.rng
        model = self._model(turn.seen, min(model_size(dim, count), most_points), rehearse=count > _WIDE_BATCH)
        descent, ends, spares, gone = ModelWalk(model), [], [], 0.0
        for reach in _REACHES[min(len(_REACHES) - 1, int(count * _STEP_SHARE))]:
            descent.walk((reach - gone) * self.radius, 2 + bool(model.limits))
            ends.append(descent.point(self.caution))
            if model.limits and count > _WIDE_BATCH:
                spares.append(descent.point(self.caution * _SPARE_CAUTION))
            if gone < 1:
                curvature = descent.curvature
            gone = reach
        steps = domain.snap(np.array(ends))
        if 0 < np.count_nonzero(domain.levels) < dim:
            for i in range(len(steps)):
                descent.hold(domain.levels > 0, steps[i])
                descent.walk(self.radius / 2)
                steps[i] = descent.point(self.caution)
        self._reshape(*curvature, rate=min(_MOST_RATE, count / (dim + 2)))

        inverse = np.linalg.inv(self.shape)
        lengths = np.linalg.norm((steps - self.centre) @ inverse, axis=1)
        gaps = np.linalg.norm(np.diff(steps, axis=0, prepend=self.centre[None]) @ inverse, axis=1)
        distinct = gaps > _LEAST_GAP * lengths + _LEAST_STEP * self.radius
        to_pending = np.linalg.norm((steps[:, None] - pending) @ inverse, axis=2).min(axis=1, initial=np.inf)
        distinct &= to_pending > _PENDING_GAP * lengths
        if count == 1 and self.missed and rng.random() < _SAMPLE_AFTER_MISS:
            distinct[:] = False
        spares = [u for u, end, new in zip(spares, ends, distinct, strict=False) if new and (u != end).any()]

        wanted = count - int(distinct.sum()) - len(spares)
        around = rng.integers(len(steps), size=wanted * (_OVERSAMPLING if model.has_gaps else 1))
        origins = steps[around]
        if count == 1 or self.idle >= 1:
            origins[::2] = self.centre
        distances = 0.5 * np.maximum(lengths[around], _LEAST_SPREAD * self.radius)
        samples = self._sample(turn, model, origins, distances)
        if model.has_gaps:
            samples = samples[model.violation(samples).argsort(kind="stable")[:wanted]]
        return steps[distinct], np.vstack([*spares, samples])

    def _model(self, seen: Observations, size: int, *, rehearse: bool) -> LocalModel:
        if self.idle >= 1:  # distant points may be what misleads the model
            z = (seen.u[usable(seen)] - self.centre) @ np.linalg.inv(self.shape)
            distances = np.sort(np.linalg.norm(z, axis=1))
            near = max(distances[: len(self.centre) + 2][-1], self.radius)
            size = min(size, int((distances <= _MISLEADING * near).sum()))
        return LocalModel(seen, self.centre, self.shape, size, self.weights, rehearse)

    def _sample(self, turn: Turn, model: LocalModel, origins: Floats, distances: Floats) -> Floats:
        domain, rng, z = turn.domain, turn.rng, turn.rng.standard_normal(origins.shape)
        if 0 < len(z) < domain.dim:
            # Samples lean to the directions in which the nearest points say least.
            near = model.objective.z[1 : 2 * domain.dim + 1]
            near = near / (np.linalg.norm(near, axis=1, keepdims=True) + TINY)
            z = np.linalg.solve(near.T @ near + _LEAN_RIDGE * np.eye(domain.dim), z.T).T
        z *= (distances / np.linalg.norm(z, axis=1))[:, None]
        samples = origins + z @ self.shape
        if stepped := np.count_nonzero(domain.levels):
            # A region may be too narrow to reach the next value of an integer.
            jumps = rng.choice([-1, 1], z.shape) * (rng.random(z.shape) < _JUMP_CHANCE / stepped)
            samples += jumps * (domain.levels > 0) / np.maximum(domain.levels, 1)
        return _reflect(samples)

    def _reshape(self, values: Floats, vectors: Floats, rate: float) -> None:
        """Stretch the region where the model is flat, at a constant volume."""
        logs = np.log(values)
        logs = np.clip(logs - np.median(logs), -_MOST_LOG_CURVATURE, _MOST_LOG_CURVATURE)
        shape = (vectors * np.exp(-0.5 * rate * (logs - logs.mean()))).T @ self.shape
        _, lengths, directions = np.linalg.svd(shape)
        self.shape = np.maximum(lengths, _THINNEST * lengths[0])[:, None] * directions


def standing(seen: Observations, row: int) -> list[float]:
    """Return a key by which the better of two evaluations is the lesser."""
    if np.isnan(seen.value[row]):
        return [np.inf, np.inf]
    return [float(seen.take(slice(row, row + 1)).violation[0]), float(seen.value[row])]


def _reflect(u: Floats) -> Floats:
    """Mirror points at the walls, since clipped ones would tell a model nothing about leaving a wall."""
    return np.abs((u + 1) % 2 - 1) if ((u < 0) | (u > 1)).any() else u
