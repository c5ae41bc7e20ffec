"""The points that a noisy run must not do worse than: the user's guess, and the best of a prior."""

from math import log, sqrt

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.proposers.observations import Observations

_CLEARLY = 2.0  # standard errors


def best_supported(seen: Observations) -> list[int]:
    """Return a row of the point whose mean is least, once each mean is raised by what luck may explain."""
    rows = np.flatnonzero(np.isfinite(seen.value) & (seen.violation == 0))
    if not len(rows):
        return []
    _, first, group, counts = np.unique(seen.u[rows], True, True, True, axis=0)
    means = np.bincount(group.ravel(), seen.value[rows]) / counts
    variance = np.square(seen.value[rows] - means[group.ravel()]).sum() / max(len(rows) - len(counts), 1)
    luck = np.sqrt(2 * log(len(counts)) * variance / counts)
    return [int(rows[first[(means + _CLEARLY * luck).argmin()]])]


def level_at(u: Floats, seen: Observations) -> tuple[float, int]:
    """Return the mean of the calls at a point, which is infinite unless it is feasible, and their number."""
    calls = seen.take((np.abs(seen.u - u) < 1e-12).all(axis=1) & np.isfinite(seen.value))
    is_feasible = len(calls) and (calls.excess.mean(axis=0) <= 0).all()
    return float(calls.value.mean()) if is_feasible else np.inf, max(len(calls), 1)


def is_clearly_lower(a: tuple[float, int], b: tuple[float, int], noise: float) -> bool:
    """Compare two means, each with its number of calls."""
    return a[0] + _CLEARLY * noise * sqrt(1 / a[1] + 1 / b[1]) < b[0]
