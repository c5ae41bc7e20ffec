"""A global search along each axis through one point, whose best coordinates are then combined.

An axis is searched by parabolas through its dips and by STEP (Langerman, Seront and Bersini, 1994).
"""

from dataclasses import dataclass

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.proposers.numerics import HUGE
from mrqpso.proposers.observations import Observations
from mrqpso.storable import storable

_ADDITIVE = 0.01  # the share of the values' range by which sums may differ, and still count as equal
_FEWEST_ON_LINE, _OPTIMISM, _PROMISING, _LEAST_GAIN = 6, 4, 0.01, 1e-5  # for a parabola; values span 0 to 1
_UNDERCUT, _LEAST_UNDERCUT, _SPLIT = 0.1, 1e-9, (0.4, 0.6)  # STEP aims so many medians below the best value


def crossings(a: Floats, b: Floats, rng: np.random.Generator) -> Floats:
    """Return two pairs of points that share out the coordinates of `a` and `b`, for `is_additive`."""
    first, second = (rng.permutation(len(a)) < len(a) / 2 for _ in range(2))
    return np.array([np.where(mask, a, b) for mask in (first, ~first, second, ~second)])


def is_additive(parents: Floats, children: Floats) -> bool:
    """Say whether each pair of `crossings` sums to what its parents do, as in a sum of one term an axis."""
    values = np.append(parents, children)
    if not (np.abs(values) < HUGE).all():
        return False
    return bool(np.abs(children.reshape(2, 2).sum(axis=1) - parents.sum()).max() < _ADDITIVE * np.ptp(values))


@storable("surrogate.scan")
@dataclass
class Scan:
    rows: list[int]  # its observations, of which the first is the point that the axes pass through

    def propose(self, seen: Observations, count: int, rng: np.random.Generator) -> Floats:
        told, untold = seen.split(self.rows)
        own, pending = seen.take(told), seen.take(untold)
        base, dim = own.u[0], own.u.shape[1]
        moved = own.u != base
        good = (np.abs(own.value) < HUGE) & (own.violation <= own.violation[0])
        values = np.where(good, own.value, own.value[good].max(initial=0))
        on_axis = (moved.sum(axis=1) == 1)[:, None] & moved
        on_axis[0] = True
        awaited = ((pending.u != base).sum(axis=1) == 1)[:, None] & (pending.u != base)
        # The axes with the fewest points go first.
        turns = np.resize(np.lexsort((rng.random(dim), on_axis.sum(axis=0) + awaited.sum(axis=0))), count)
        batch, combined = np.tile(base, (count, 1)), base.copy()
        for axis in range(dim):
            t, first = np.unique(own.u[on_axis[:, axis], axis], return_index=True)
            y = values[on_axis[:, axis]][first]
            combined[axis] = t[y.argmin()]
            if wanted := int((turns == axis).sum()):
                batch[turns == axis, axis] = _next_on_line(
                    t, y, pending.u[awaited[:, axis], axis], wanted, rng
                )
        is_due = count >= dim or rng.random() < count / dim
        is_new = not (seen.u[self.rows] == combined).all(axis=1).any()
        if is_due and is_new and (combined != base).sum() > 1:
            batch[-1] = combined
        return batch


def _next_on_line(t: Floats, y: Floats, pending: Floats, count: int, rng: np.random.Generator) -> list[float]:
    if len(t) < _FEWEST_ON_LINE or not np.ptp(y):
        return list((np.arange(count) + rng.random(count)) / count)
    y = (y - y.min()) / np.ptp(y)
    slopes = np.diff(y) / np.diff(t)
    dips = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] > 0))
    bend = (slopes[dips + 1] - slopes[dips]) / (t[dips + 2] - t[dips])
    vertex = (t[dips] + t[dips + 1] - slopes[dips] / bend) / 2
    gain = bend * (vertex - t[dips + 1]) ** 2
    promise = y[dips + 1] - _OPTIMISM * gain
    order = [i for i in promise.argsort() if promise[i] < _PROMISING and gain[i] > _LEAST_GAIN]
    order = [i for i in order if not ((t[dips[i]] < pending) & (pending < t[dips[i] + 2])).any()]
    chosen = list(vertex[order[: int(count / 2 + rng.random())]])

    # STEP splits the interval in which the flattest parabola would reach below the best value.
    edges = np.concatenate([[0], t, [1]])
    depth = np.sqrt(np.concatenate([y[:1], y, y[-1:]]) + _UNDERCUT * np.median(y) + _LEAST_UNDERCUT)
    for at in pending:
        edges, depth = _split(edges, depth, max(int(np.searchsorted(edges, at)) - 1, 0), at)
    while len(chosen) < count:
        i = int((np.diff(edges) / (depth[:-1] + depth[1:])).argmax())
        chosen.append(edges[i] + (edges[i + 1] - edges[i]) * rng.uniform(*_SPLIT))
        edges, depth = _split(edges, depth, i, chosen[-1])
    return chosen


def _split(edges: Floats, depth: Floats, i: int, at: float) -> tuple[Floats, Floats]:
    """Cut interval i at a point whose value is not known yet."""
    return np.insert(edges, i + 1, at), np.insert(depth, i + 1, (depth[i] + depth[i + 1]) / 2)
