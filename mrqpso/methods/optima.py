"""Which of many good points are distinct optima."""

import numpy as np

from mrqpso.evaluation.ranking import is_feasible
from mrqpso.methods.partition import Partition
from mrqpso.methods.records import LocalOptimum
from mrqpso.problems.space import Space

_MOST_OPTIMA = 20
SAME_POINT = 0.01  # points nearer than this share of the box on every axis are one optimum
AT_WALL = 1e-3  # share of the box


def best_first(points: list[LocalOptimum], most: int) -> list[LocalOptimum]:
    """The feasible ones. Ties keep their order."""
    return sorted((point for point in points if is_feasible(point["score"])), key=lambda p: p["score"])[:most]


def distinct(points: list[LocalOptimum], space: Space) -> list[LocalOptimum]:
    """Best first, without any that lie next to a better one."""
    points = best_first(points, len(points))
    if not points:
        return []
    unit = space.encode(np.array([point["x"] for point in points])) / np.ptp(space.box, axis=0)
    kept: list[int] = []
    for index in range(len(points)):
        if len(kept) < _MOST_OPTIMA and (np.abs(unit[kept] - unit[index]).max(axis=1) > SAME_POINT).all():
            kept.append(index)
    return [points[index] for index in kept]


def off_inner_walls(points: list[LocalOptimum], partition: Partition, space: Space) -> list[LocalOptimum]:
    """Drop each cell's best point that presses on a wall, unless a cell beyond the wall ends there too."""
    if not points:
        return []
    cells, cut = np.array([point["cell"] for point in points]), len(partition.parts)
    z, width = space.encode(np.array([point["x"] for point in points])), np.ptp(space.box, axis=0)
    place = partition.place(cells)
    lower, upper = partition.walls(cells)
    integer = space.integer[space.free][:cut]
    below = (z - lower <= AT_WALL * width)[:, :cut] & (place > 0) & ~integer
    above = (upper - z <= AT_WALL * width)[:, :cut] & (place < partition.parts - 1) & ~integer
    unit_steps = np.eye(cut, space.dim)[integer]
    scores = {point["cell"]: point["score"] for point in points}

    def is_optimum(row: int) -> bool:
        twins = place[(np.abs(z - z[row]) <= SAME_POINT * width).all(axis=1)]
        unmet = (below[row] & (twins >= place[row]).all(0)) | (above[row] & (twins <= place[row]).all(0))
        # An integer's next value may lie in another cell, which must then have found nothing better.
        next_cells = (partition.cell_of(z[row] + step) for step in (*unit_steps, *-unit_steps))
        beyond = (scores.get(cell, np.inf) for cell in next_cells)
        return not unmet.any() and all(score >= points[row]["score"] for score in beyond)

    return [point for row, point in enumerate(points) if is_optimum(row)]
