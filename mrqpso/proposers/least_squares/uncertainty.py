"""The Jacobian at the best point, from central differences, and the covariance that follows from it."""

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.least_squares.model import Linearization
from mrqpso.proposers.least_squares.request import Query
from mrqpso.proposers.observations import Observations

_DEPENDENT = 1e-9  # a smaller singular value, of columns of unit length, cannot be told from zero
_HELD, _UNDETERMINED = 0.01, 1e-4  # shares: of a move that a constraint lets pass, and of a null direction


def central_model(stencil: Query, along: Ints, seen: Observations) -> tuple[Linearization, Floats] | None:
    """Return the model at the centre of a stencil, which is a point and then two neighbours on each axis.

    In noise, further rows repeat those points. The second result has a column for each axis: how the point
    really moved, which an equality constraint may have changed.
    """
    size, (points, calls) = 2 * len(along) + 1, stencil.answers(seen)
    is_finite = np.isfinite(calls).all(axis=1)
    repeats = [(stencil.points == point).all(axis=1) & is_finite for point in stencil.points[:size]]
    works = np.any(repeats, axis=1)
    outputs = np.array([calls[rows].sum(axis=0) / max(rows.sum(), 1) for rows in repeats])
    evaluated, pairs = seen.u[stencil.answering_rows(seen)], np.arange(1, size).reshape(2, -1)
    ahead, behind = np.where(works[pairs], pairs, 0)  # the centre stands in for a failed call
    steps = points[ahead, along] - points[behind, along]
    if not works[0] or not steps.all():
        return None
    jacobian, moves = np.zeros((outputs.shape[1], points.shape[1])), np.zeros((points.shape[1],) * 2)
    jacobian[:, along] = (outputs[ahead] - outputs[behind]).T / steps
    moves[:, along] = (evaluated[ahead] - evaluated[behind]).T / steps
    return Linearization(points[0], outputs[0], jacobian, seen.residuals.count), moves


def covariance(jacobian: Floats, moves: Floats, residuals: Floats | None) -> Floats:
    """Return s²(JᵀJ)⁻¹, where s² is the sum of squares per degree of freedom, or 1 without `residuals`.

    A variable that the residuals do not determine has infinite variance, and NaN for its covariances.
    """
    dim = jacobian.shape[1]
    _, lengths, directions = np.linalg.svd(moves)
    free = np.eye(dim) if lengths[-1] > _HELD else directions[lengths > _HELD].T
    jacobian, moves = jacobian @ free, moves @ free
    norms = np.linalg.norm(jacobian, axis=0)
    norms[norms == 0] = 1
    padded = np.vstack([jacobian / norms, np.zeros((len(norms),) * 2)])
    _, values, right = np.linalg.svd(padded, full_matrices=False)
    kept, freedom, variance = values > _DEPENDENT, 1, 1.0
    if residuals is not None:  # one that is always 0, as under a weight of 0, is no measurement
        freedom = int(np.count_nonzero(jacobian.any(axis=1) | (residuals != 0))) - len(norms)
        variance = float(residuals @ residuals) / max(freedom, 1)
    factor = (right[kept] / values[kept, None] / norms) @ moves.T
    result = factor.T @ factor * variance
    unknown = (np.abs(right[~kept] @ moves.T) > _UNDETERMINED).any(axis=0) | (freedom <= 0)
    result[unknown], result[:, unknown] = np.nan, np.nan
    result[unknown, unknown] = np.inf
    return result
