"""The survey: a very short run of the optimizer in each of many cells, as in MRQPSO, to find basins."""

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.methods.auto.basins import Points, most_isolated
from mrqpso.methods.auto.site import Site
from mrqpso.methods.cells import MAP_BINS
from mrqpso.methods.partition import Partition
from mrqpso.methods.work import Payload

_MOST_CELLS, _MOST_VALUES = 2**16, 2**20  # every cell's best point goes to one reducer
_BATCH_VALUES = 20_000


def cell_count(budget: int, dim: int, population: int) -> int:
    """Many small cells find a narrow basin better than long runs in few cells do."""
    most = min(budget // max(7 * dim, 4 * population), _MOST_CELLS, _MOST_VALUES // dim)
    return int(2 ** (max(most, 1).bit_length() - 1))


def survey(site: Site) -> None:
    optimizer, partition = site.task.spec.optimizer, Partition(site.box, site.order["cells"])
    cells = np.arange(*site.order["range"])
    site.task.details["cells"] = partition.cells
    batches = min(-(-len(cells) * optimizer.population * site.dim // _BATCH_VALUES), len(cells))
    for batch in np.array_split(cells, batches):
        if not site.left:
            break
        search = site.populations(
            site.left * len(batch) // (cells[-1] + 1 - batch[0]), *partition.walls(batch)
        )
        optimizer.run(optimizer.start(search), search)
        site.finds.extend(zip(search.best_x, search.best_f.tolist(), strict=True))


def survey_findings(bests: Points, cells: int, box: Floats, most: int) -> Payload:
    """From every cell's best point: the likeliest basins, and the map of the cells for reports."""
    if len(bests.z) < cells:  # the target or the time limit ended it
        return bests.first(0)._asdict()
    beaten = _better_neighbours(bests.scores, Partition(box, cells))
    basins = most_isolated(bests, box, np.lexsort((bests.scores, beaten))[: 2 * most]).first(most)
    return basins._asdict() | {"cells": bests.scores.reshape(min(cells, MAP_BINS), -1).min(axis=1)}


def _better_neighbours(scores: Floats, partition: Partition) -> Ints:
    grid = scores.reshape(partition.parts[::-1])
    count = np.zeros(grid.shape, np.int64)
    for axis in range(grid.ndim):
        along, tally = np.moveaxis(grid, axis, 0), np.moveaxis(count, axis, 0)
        tally[1:] += along[:-1] <= along[1:]
        tally[:-1] += along[1:] < along[:-1]
    return count.ravel()
