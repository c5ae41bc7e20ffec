"""The survey: a very short run of the optimizer in each of many cells, as in MRQPSO, to find basins."""

from typing import NotRequired, TypedDict

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.methods.auto.stages.basins import Points, most_isolated
from mrqpso.methods.auto.stages.context import StageContext
from mrqpso.methods.auto.stages.populations import cma_about_best
from mrqpso.methods.auto.stages.records import ScoredPoints
from mrqpso.methods.cells import MAP_BINS
from mrqpso.methods.partition import Partition

_MOST_CELLS, _MOST_VALUES = 2**16, 2**20  # every cell's best point goes to one reducer
_BATCH_VALUES = 20_000


class CellRange(TypedDict):
    cells: int  # of the whole partition
    cell_range: list[int]  # the record's first cell, and the next record's


class Surveyed(TypedDict):
    cell_count: int


class Basins(ScoredPoints):
    cells: NotRequired[Floats]  # the best score in each region, for the report


def cell_count(budget: int, dim: int, population: int) -> int:
    """Many small cells find a narrow basin better than long runs in few cells do."""
    most = min(budget // max(7 * dim, 4 * population), _MOST_CELLS, _MOST_VALUES // dim)
    return int(2 ** (max(most, 1).bit_length() - 1))


def survey(context: StageContext[CellRange]) -> Surveyed:
    optimizer, partition = context.task.spec.optimizer, Partition(context.box, context.part["cells"])
    cells = np.arange(*context.part["cell_range"])
    bests: list[tuple[Floats, float]] = []
    batches = min(-(-len(cells) * optimizer.population * context.dim // _BATCH_VALUES), len(cells))
    for batch in np.array_split(cells, batches) if batches else ():
        if not context.left:
            break
        budget = context.left * len(batch) // (cells[-1] + 1 - batch[0])
        search = context.populations(budget, *partition.walls(batch))
        optimizer.run(optimizer.start(search), search)
        bests.extend(zip(search.best_x, search.best_f.tolist(), strict=True))
    if context.task.spec.slots and context.left:  # what is left must not add points that belong to no cell
        cma_about_best(context)
    context.finds = bests
    return {"cell_count": partition.cells}


def survey_findings(bests: Points, cells: int, box: Floats, most: int) -> Basins:
    """Return the likeliest basins, and the map of the cells for reports, from every cell's best point."""
    if len(bests.z) < cells:  # the target or the time limit ended it
        return {**bests.first(0).as_fields()}
    beaten = _better_neighbours(bests.scores, Partition(box, cells))
    basins = most_isolated(bests, box, np.lexsort((bests.scores, beaten))[: 2 * most]).first(most)
    return {**basins.as_fields(), "cells": bests.scores.reshape(min(cells, MAP_BINS), -1).min(axis=1)}


def _better_neighbours(scores: Floats, partition: Partition) -> Ints:
    grid = scores.reshape(partition.parts[::-1])
    count = np.zeros(grid.shape, np.int64)
    for axis in range(grid.ndim):
        along, tally = np.moveaxis(grid, axis, 0), np.moveaxis(count, axis, 0)
        tally[1:] += along[:-1] <= along[1:]
        tally[:-1] += along[1:] < along[:-1]
    return count.ravel()
