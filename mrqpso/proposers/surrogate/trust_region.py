"""A local search: steps to a model's minimum within a region whose shape follows the model's Hessian."""

import math
from dataclasses import dataclass, field

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.proposers.domain import Domain
from mrqpso.proposers.observations import Observations
from mrqpso.proposers.surrogate.descent import Descent
from mrqpso.proposers.surrogate.model import (
    Model,
    first_kernel_weights,
    model_size,
    standing,
    usable,
)
from mrqpso.storable import storable

# The lengths of a batch's steps, in radii, by how many steps it has room for.
_REACHES: dict[int, list[float]] = {
    1: [1],
    2: [0.7, 2],
    3: [0.4, 1, 2.5],
    4: [0.3, 0.7, 1.5, 3],
    5: [0.2, 0.5, 1, 2, 4],
}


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
        return self.idle > 5 or self.extent < 1e-12

    def is_behind(self, other: "Region") -> bool:
        """Say whether this search gains too slowly to reach the other's value."""
        if self.standing[0] > 0:
            return self.age > 6
        return self.age > 2.5 and 5 * self.gain < self.standing[1] - other.standing[1]

    def move(self, seen: Observations, row: int) -> None:
        """Go to a better point that another search has found."""
        if not self._is_level_with(standing(seen, row)):
            self.radius = max(self.radius, 0.5 * self.distance(seen.u[row]))
            self.radius *= min(1, 0.4 * len(self.centre) ** 0.5 / self.extent)
            self.idle = 0
        self.centre, self.standing = seen.u[row].copy(), standing(seen, row)

    def _is_level_with(self, other: list[float]) -> bool:
        return all(math.isclose(a, b, rel_tol=1e-13) for a, b in zip(self.standing, other, strict=True))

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
            self.caution = float(np.clip(self.caution * (2 if infeasible else 0.7), 0.05, 10))
        pace = min(1, len(batch) / (dim + 2))
        gained = standing(batch, best) < self.standing
        self.missed = not gained and steps > 0
        self.age, self.idle, self.gain = self.age + pace, self.idle + pace, self.gain * 0.4**pace
        if gained:
            if not self._is_level_with(standing(batch, best)):
                self.idle = 0
                self.gain += min(abs(self.standing[1] - float(batch.value[best])), 1e300)
            length = self.distance(batch.u[best])
            aim = max(length * 1.5 / self.radius, 0.2)
            if best < steps or len(batch) > 1:
                self.radius *= aim ** (pace if aim < 1 else 1)
            self.centre, self.standing = batch.u[best].copy(), standing(batch, best)
        else:
            # A step that only broke a limit is worth another try, for which the limit's model is better.
            lower = (batch.value[:steps] < self.standing[1]).any()
            self.radius *= (0.7 if lower else 0.3 ** min(max(1, self.idle), 2)) ** pace
        self.radius *= min(1, 0.4 * dim**0.5 / self.extent)

    def propose(
        self, seen: Observations, domain: Domain, count: int, most_points: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return steps of several lengths, and then more cautious copies and samples that feed the model."""
        dim = domain.dim
        model = self._model(seen, min(model_size(dim, count), most_points), rehearse=count > 7)
        descent, ends, spares, gone = Descent(model), [], [], 0.0
        for reach in _REACHES[min(5, 1 + int(count * 0.34))]:
            descent.walk((reach - gone) * self.radius, 2 + bool(model.limits))
            ends.append(descent.point(self.caution))
            if model.limits and count > 7:
                spares.append(descent.point(self.caution * 5))
            if gone < 1:
                curvature = descent.curvature
            gone = reach
        steps = domain.snap(np.array(ends))
        if 0 < np.count_nonzero(domain.levels) < dim:
            for i in range(len(steps)):
                descent.hold(domain.levels > 0, steps[i])
                descent.walk(self.radius / 2)
                steps[i] = descent.point(self.caution)
        self._reshape(*curvature, rate=min(0.7, count / (dim + 2)))

        inverse = np.linalg.inv(self.shape)
        lengths = np.linalg.norm((steps - self.centre) @ inverse, axis=1)
        gaps = np.linalg.norm(np.diff(steps, axis=0, prepend=self.centre[None]) @ inverse, axis=1)
        distinct = gaps > 0.05 * lengths + 1e-4 * self.radius
        if count == 1 and self.missed and rng.random() < 0.8:
            distinct[:] = False
        spares = [u for u, end, new in zip(spares, ends, distinct, strict=False) if new and (u != end).any()]

        wanted = count - int(distinct.sum()) - len(spares)
        around = rng.integers(len(steps), size=wanted * (8 if model.has_gaps else 1))
        origins = steps[around]
        if count == 1 or self.idle >= 1:
            origins[::2] = self.centre
        samples = self._sample(
            model, domain, origins, 0.5 * np.maximum(lengths[around], 0.3 * self.radius), rng
        )
        if model.has_gaps:
            samples = samples[model.violation(samples).argsort(kind="stable")[:wanted]]
        return steps[distinct], np.vstack([*spares, samples])

    def _model(self, seen: Observations, size: int, *, rehearse: bool) -> Model:
        if self.idle >= 1:  # distant points may be what misleads the model
            z = (seen.u[usable(seen)] - self.centre) @ np.linalg.inv(self.shape)
            distances = np.sort(np.linalg.norm(z, axis=1))
            near = max(distances[: len(self.centre) + 2][-1], self.radius)
            size = min(size, int((distances <= 20 * near).sum()))
        return Model(seen, self.centre, self.shape, size, self.weights, rehearse)

    def _sample(
        self, model: Model, domain: Domain, origins: Floats, distances: Floats, rng: np.random.Generator
    ) -> Floats:
        z = rng.standard_normal(origins.shape)
        if 0 < len(z) < domain.dim:
            # Samples lean to the directions in which the nearest points say least.
            near = model.objective.z[1 : 2 * domain.dim + 1]
            near = near / (np.linalg.norm(near, axis=1, keepdims=True) + 1e-300)
            z = np.linalg.solve(near.T @ near + 0.1 * np.eye(domain.dim), z.T).T
        z *= (distances / np.linalg.norm(z, axis=1))[:, None]
        samples = origins + z @ self.shape
        if stepped := np.count_nonzero(domain.levels):
            # A region may be too narrow to reach the next value of an integer.
            jumps = rng.choice([-1, 1], z.shape) * (rng.random(z.shape) < 0.4 / stepped) * (domain.levels > 0)
            samples += jumps / np.maximum(domain.levels, 1)
        return _reflect(samples)

    def _reshape(self, values: Floats, vectors: Floats, rate: float) -> None:
        """Stretch the region where the model is flat, at a constant volume."""
        logs = np.log(values)
        logs = np.clip(logs - np.median(logs), -5, 5)
        shape = (vectors * np.exp(-0.5 * rate * (logs - logs.mean()))).T @ self.shape
        _, lengths, directions = np.linalg.svd(shape)
        self.shape = np.maximum(lengths, 1e-6 * lengths[0])[:, None] * directions


def _reflect(u: Floats) -> Floats:
    """Mirror points at the walls, since clipped ones would tell a model nothing about leaving a wall."""
    return np.abs((u + 1) % 2 - 1) if ((u < 0) | (u > 1)).any() else u
