"""Which points lie in different basins, judged by the distance to the nearest better point (Preuss, 2010).

Value alone is a poor guide: the many good points of one wide funnel would crowd out a narrow, deeper one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.methods.auto.stages.records import Fields, ScoredPoints, holds


class Points(NamedTuple):
    z: Floats
    scores: Floats

    def take(self, rows: Ints) -> "Points":
        return Points(self.z[rows], self.scores[rows])

    def first(self, count: int) -> "Points":
        return Points(self.z[:count], self.scores[:count])

    def best_first(self) -> "Points":
        return self.take(self.scores.argsort(kind="stable"))

    def as_fields(self) -> ScoredPoints:
        return {"z": self.z, "scores": self.scores}


def joined(records: Sequence[Fields]) -> Points:
    """Return the points of all records that have any. At least one must."""
    parts = [record for record in records if holds(record, ScoredPoints)]
    return Points(np.concatenate([p["z"] for p in parts]), np.concatenate([p["scores"] for p in parts]))


def isolation(points: Points, box: Floats, rows: Ints) -> Floats:
    """Return how far each of `rows` is from any better point, as a root mean square share of the box."""
    order = points.scores.argsort(kind="stable")
    unit = ((points.z - box[0]) / np.ptp(box, axis=0))[order].T.astype(np.float32, order="C")
    distances = np.empty(len(rows))
    for position, rank in enumerate(order.argsort()[rows].tolist()):
        gaps = unit[:, :rank] - unit[:, rank, None]
        distances[position] = np.einsum("ij,ij->j", gaps, gaps).min(initial=np.inf)
    return np.sqrt(distances / len(unit))


def most_isolated(points: Points, box: Floats, rows: Ints | None = None) -> Points:
    """Sort `rows`, or all the points, by their distance to a better point. The best of all comes first."""
    rows = np.arange(len(points.z)) if rows is None else rows
    return points.take(rows[np.argsort(-isolation(points, box, rows), kind="stable")])


def best_apart(points: Points, box: Floats, distance: float) -> Points:
    """Return the points that have no better one within `distance`, the best first."""
    rows = np.arange(len(points.z))
    return points.take(rows[isolation(points, box, rows) > distance]).best_first()
