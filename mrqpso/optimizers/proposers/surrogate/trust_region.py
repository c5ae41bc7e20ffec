"""A local search: steps to a model's minimum within a region whose shape follows the model's Hessian."""

from dataclasses import dataclass

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.optimizers.proposers.base import Domain, Observations
from mrqpso.optimizers.proposers.surrogate.descent import Descent
from mrqpso.optimizers.proposers.surrogate.model import Model, first_kernel_weights, model_size, standing
from mrqpso.storable import storable

_REACHES = {1: [1], 2: [0.7, 2], 3: [0.4, 1, 2.5], 4: [0.3, 0.7, 1.5, 3], 5: [0.2, 0.5, 1, 2, 4]}


@storable("surrogate.region")
@dataclass
class Region:
    """The points centre + z @ shape with |z| ≤ radius."""

    centre: Floats
    standing: list[float]  # the centre's violation and value
    shape: Floats
    radius: float
    weights: Floats  # of the model's kernels
    steps: int = 0  # how many rows of the last batch were steps; the others were samples around them
    failures: int = 0  # evaluations since the centre moved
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

    def distance(self, u: Floats) -> float:
        return float(np.linalg.norm(np.linalg.solve(self.shape.T, u - self.centre)))

    def learn(self, batch: Observations) -> None:
        """Move to the best of the last batch, and set the radius by how far away that was."""
        best, dim = int(batch.best_first()[0]), len(self.centre)
        if self.steps:
            infeasible = (batch.violation[: self.steps] > 0).mean() > 0.5
            self.caution = float(np.clip(self.caution * (2 if infeasible else 0.6), 0.01, 3))
        pace = min(1, len(batch) / (1.0 * dim + 2))
        gained = standing(batch, best) < self.standing
        self.missed = not gained and self.steps > 0
        if gained:
            length = self.distance(batch.u[best])
            aim = max(length * 1.5 / self.radius, 0.2)
            if best < self.steps or len(batch) > 1:
                self.radius *= aim ** (pace if aim < 1 else 1)
            self.centre, self.standing, self.failures = batch.u[best].copy(), standing(batch, best), 0
        else:
            self.radius *= 0.3**pace
            self.failures += len(batch)
        self.radius *= min(1, 0.4 * dim**0.5 / self.extent)

    def propose(self, seen: Observations, domain: Domain, count: int, rng: np.random.Generator) -> Floats:
        dim = domain.dim
        size = int(1 * model_size(dim, count))
        model = Model(seen, self.centre, self.shape, size, self.weights, 1 + (count > 7))
        descent, ends, gone = Descent(model), [], 0.0
        for reach in _REACHES[min(5, (count + 2) // 3 if count != 3 else 2)]:
            ends.append(descent.walk((reach - gone) * self.radius, self.caution, 3 if model.limits else 2))
            if gone < 1:
                curvature = descent.curvature
            gone = reach
        steps = domain.snap(np.array(ends))
        if 0 < np.count_nonzero(domain.levels) < dim:
            for step in steps:
                descent.hold(domain.levels > 0, step)
                step[:] = descent.walk(self.radius / 2, self.caution)
        self._reshape(*curvature, rate=min(0.7, 1 * count / (dim + 2)))

        inverse = np.linalg.inv(self.shape)
        lengths = np.linalg.norm((steps - self.centre) @ inverse, axis=1)
        gaps = np.linalg.norm(np.diff(steps, axis=0, prepend=self.centre[None]) @ inverse, axis=1)
        distinct = gaps > 0.05 * lengths + 1e-4 * self.radius
        if count == 1 and self.missed:
            distinct[:] = False
        self.steps = int(distinct.sum())
        around = rng.integers(len(steps), size=count - self.steps)
        spread = 0.5 * np.clip(lengths[around], 0.3 * self.radius, None)
        z = rng.standard_normal((len(around), dim))
        z *= (spread / np.linalg.norm(z, axis=1))[:, None]
        origins = self.centre if count == 1 else steps[around]
        return np.vstack([steps[distinct], _reflect(origins + z @ self.shape)])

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
