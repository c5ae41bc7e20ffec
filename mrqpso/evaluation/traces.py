"""Convergence traces: (n, 2) arrays of evaluations made and the best score by then."""

import numpy as np

from mrqpso.arrays import Floats

_POINTS = 60


def thinned(trace: Floats) -> Floats:
    """Enough of a trace to draw it on a linear or a logarithmic axis. The ends stay."""
    if len(trace) <= 2 * _POINTS:
        return trace
    first, last = trace[0, 0], trace[-1, 0]
    marks = np.concatenate([np.linspace(first, last, _POINTS), np.geomspace(first, last, _POINTS), [last]])
    return trace[np.unique(np.searchsorted(trace[:, 0], np.rint(marks), side="right") - 1)]


def merged(traces: list[Floats], lengths: list[int]) -> Floats:
    return thinned(side_by_side(traces, lengths))


def side_by_side(traces: list[Floats], lengths: list[int]) -> Floats:
    """One trace for records that ran side by side, as if each spent its `length` over the same time."""
    total = sum(lengths)
    stretched = [trace * [total / max(length, 1), 1] for trace, length in zip(traces, lengths, strict=True)]
    points = np.concatenate([np.empty((0, 2)), *stretched])
    points[:, 0] = np.rint(points[:, 0])
    points = points[np.lexsort(points.T[::-1])]
    return improvements(points)


def improvements(trace: Floats) -> Floats:
    """The rows that beat all before them."""
    best_before = np.minimum.accumulate(np.concatenate([[np.inf], trace[:-1, 1]]))
    return trace[trace[:, 1] < best_before[: len(trace)]]
