"""The covariance of fitted parameters, from differences that are already among the observations."""

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.optimizers.proposers.base import Domain, Observations

_DEPENDENT = 1e-9  # a smaller singular value, of columns of unit length, cannot be told from zero


@np.errstate(all="ignore")
def covariance(seen: Observations, domain: Domain, row: int) -> Floats | None:
    """Return s²(JᵀJ)⁻¹ at `row`, in unit coordinates, where s² is the sum of squares per degree of freedom.

    Discrete axes get NaN. A variable that the residuals do not determine has infinite variance, and NaN for
    its covariances. The result is None if no differences were taken near that row.
    """
    along = np.flatnonzero(domain.levels == 0)
    if not len(along) or not seen.residuals.shape[1] or not np.isfinite(seen.residuals[row]).all():
        return None
    distance = np.where(np.isfinite(seen.value), np.abs(seen.u - seen.u[row]).max(axis=1), np.inf)
    distance[(seen.u != seen.u[row])[:, domain.levels > 0].any(axis=1)] = np.inf
    last = np.arange(max(0, len(seen) - 2 * len(along) - 1024), len(seen))
    near = np.union1d(np.argsort(distance, kind="stable")[: 20 * len(along)], last)
    near = near[np.isfinite(distance[near]) & np.isfinite(seen.residuals[near]).all(axis=1)]
    columns = [_column(seen, near, row, axis) for axis in along]
    if any(column is None for column in columns):
        return None
    result = np.full((domain.dim, domain.dim), np.nan)
    result[np.ix_(along, along)] = _inverse(np.array(columns).T, seen.residuals[row])
    return result


def _column(seen: Observations, near: Ints, row: int, axis: int) -> Floats | None:
    """Return the slope between the two points, differing on `axis` alone, that lie best about `row`."""
    others = np.delete(seen.u[near], axis, axis=1)
    groups: dict[bytes, list[int]] = {}
    for index, key in zip(near.tolist(), others, strict=True):
        groups.setdefault(key.tobytes(), []).append(index)
    pairs = np.array([(a, b) for rows in groups.values() for a in rows[-8:] for b in rows[-8:] if a < b])
    if not len(pairs):
        return None
    pairs = pairs[seen.u[pairs[:, 0], axis] != seen.u[pairs[:, 1], axis]]
    offsets = np.abs(seen.u[pairs].mean(axis=1) - seen.u[row]).max(axis=1, initial=0)
    if not len(pairs) or offsets.min() > 0.01:
        return None
    a, b = pairs[offsets.argmin()]
    return (seen.residuals[a] - seen.residuals[b]) / (seen.u[a, axis] - seen.u[b, axis])


def _inverse(jacobian: Floats, residuals: Floats) -> Floats:
    count, dim = jacobian.shape
    norms = np.linalg.norm(jacobian, axis=0)
    norms[norms == 0] = 1
    _, values, right = np.linalg.svd(np.vstack([jacobian / norms, np.zeros((dim, dim))]), full_matrices=False)
    kept = values > _DEPENDENT
    factor = right[kept] / values[kept, None] / norms
    result = factor.T @ factor * (residuals @ residuals / max(count - dim, 1))
    unknown = (np.abs(right[~kept]) > 1e-4).any(axis=0) | (count <= dim)
    result[unknown], result[:, unknown] = np.nan, np.nan
    result[unknown, unknown] = np.inf
    return result
