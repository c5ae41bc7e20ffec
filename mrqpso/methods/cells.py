"""MRQPSO (Li, Chen, Wang, Jiao and Xue, 2017): an independent population in each cell of the box.

A batch is the cells that advance together as one array, on one random stream. A record is a run of batches.
`serial` is the case of one cell.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import ceil, floor, prod
from typing import Any, TypedDict

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.errors import InputError
from mrqpso.limits import MAX_BOUND, MAX_CELLS, MAX_EVALS, MAX_RECORDS
from mrqpso.methods.base import Method, Past, Plan, Size, Task, check_fed, fair_share
from mrqpso.methods.optima import off_inner_walls
from mrqpso.methods.partition import Partition, read_parts
from mrqpso.methods.records import LocalOptimum
from mrqpso.methods.work import Payload, Record, record_key
from mrqpso.optimizers.base import Optimizer
from mrqpso.optimizers.qpso import QPSO
from mrqpso.optimizers.search import Ledger, Search
from mrqpso.options import option, whole_number
from mrqpso.spec import Spec

MAP_BINS = 4096  # the summary holds the best value of at most this many runs of cells
_EVALS_PER_CELL_AND_AXIS = 360  # as in the paper's experiment
_BATCH_POINTS, _BATCH_VALUES = 2560, 65_536
_SCALAR_BLOCKS, _MOST_BLOCKS = 64, 1024
_OPTIMA_OFFERED = 32
_MOST_CARRIED_VALUES = 5_000_000  # larger searches have no checkpoint, to keep their state out of the shuffle


class SavedBatch(TypedDict):
    ledger: Ledger
    state: Any
    rng: Mapping[str, Any]


class BlockRecord(TypedDict, total=False):
    """A run of batches. It is empty in the first round, since its key says which cells it holds."""

    batches: list[SavedBatch]


class BlockDetails(TypedDict):
    bins: Ints
    values: Floats  # the best score in each of those bins of cells
    finished: bool
    iterated: bool


@dataclass(frozen=True, kw_only=True)
class Cells(Method):
    iterations: int | None = option(None, "stop after this many iterations", low=1, high=MAX_EVALS)

    @property
    @abstractmethod
    def layout(self) -> tuple[int, int, int]:
        """The number of cells, of cells in a batch, and of records."""

    @abstractmethod
    def regions(self, partition: Partition, cells: Ints) -> tuple[Floats, Floats, tuple[Floats, Floats]]:
        """The walls of each cell's population, and where it starts."""

    def partition(self, box: Floats) -> Partition:
        return Partition(box, self.layout[0])

    def plan(self, spec: Spec, past: Past) -> Plan:
        keys = [record_key(block) for block in range(self.layout[2])]
        return Plan(keys, None if past.summaries else [{} for _ in keys])

    def leaves_state(self, spec: Spec, plan: Plan) -> bool:
        return spec.checkpoints > 1 or plan.payloads is None or self.extendable

    def map(self, task: Task, record: BlockRecord) -> Iterator[Record]:
        if saved := self.search_cells(task, record):
            yield record_key(task.index), {"batches": saved}

    def search_cells(self, task: Task, record: BlockRecord) -> list[SavedBatch]:
        """Search each cell of the block, and return the batches that a further round would go on from."""
        spec = task.spec
        count, batch_size, blocks = self.layout
        partition, batches = self.partition(spec.space.box), ceil(count / batch_size)
        carried, saved = iter(record.get("batches", ())), list[SavedBatch]()
        values = np.full(min(count, MAP_BINS), np.inf)
        leaders: list[tuple[float, int, Floats]] = []
        finished, iterated = True, False
        for batch in range(task.index * batches // blocks, (task.index + 1) * batches // blocks):
            if task.evaluator.spent and task.evaluator.should_stop():
                break
            cells = np.arange(batch * batch_size, min((batch + 1) * batch_size, count))
            search, state = self._advance(task, partition, batch, cells, next(carried, None))
            finished &= search.finished
            iterated |= search.ledger.iteration == self.iterations
            if self._checkpoints(spec) > 1 or record or self.extendable:
                state = spec.optimizer.saved(state)
                saved.append({"ledger": search.ledger, "state": state, "rng": search.rng.bit_generator.state})
            np.minimum.at(values, cells * len(values) // count, search.best_f)
            for row in np.argsort(search.best_f, kind="stable")[:_OPTIMA_OFFERED].tolist():
                leaders.append((float(search.best_f[row]), int(cells[row]), search.best_x[row].copy()))
            leaders = sorted(leaders, key=lambda leader: leader[:2])[:_OPTIMA_OFFERED]

        for score, cell, z in leaders:
            task.found(z, score, cell=cell)
        (bins,) = np.nonzero(values < np.inf)
        task.details = BlockDetails(bins=bins, values=values[bins], finished=finished, iterated=iterated)
        return saved

    def _checkpoints(self, spec: Spec) -> int:
        count = self.layout[0]
        resumable = count == 1 or count * spec.optimizer.population * spec.space.dim <= _MOST_CARRIED_VALUES
        return spec.checkpoints if resumable else 1

    def _advance(
        self, task: Task, partition: Partition, batch: int, cells: Ints, saved: SavedBatch | None
    ) -> tuple[Search, Any]:
        """Run one batch to its next checkpoint. Where checkpoints lie has no bearing on the answer."""
        spec, optimizer, checkpoints = task.spec, task.spec.optimizer, self._checkpoints(task.spec)
        budget, rng = fair_share(spec.max_evals, partition.cells, cells), spec.generator(0, batch)
        if saved is None:
            lower, upper, start = self.regions(partition, cells)
            ledger = Ledger.open(lower, upper, budget, start=start, max_iterations=self.iterations)
            search = task.search(ledger, rng)
            home = -1 if spec.guess is None else partition.cell_of(spec.guess) - int(cells[0])
            state = task.start(optimizer, search, home if 0 <= home < len(cells) else None)
        else:
            rng.bit_generator.state = saved["rng"]
            search = task.search(replace(saved["ledger"], budget=budget), rng)
            state = optimizer.restored(saved["state"])
        end, first = (floor(search.progress * checkpoints) + 1) / checkpoints, search.ledger.iteration

        def pauses() -> bool:
            at_checkpoint = end < 1 and search.ledger.iteration > first and search.progress >= end
            return at_checkpoint or task.evaluator.should_stop()

        optimizer.run(state, search, pauses)
        return search, state

    def summarize(self, spec: Spec, details: list[BlockDetails]) -> Payload:
        values = np.full(min(self.layout[0], MAP_BINS), np.inf)
        for block in details:
            np.minimum.at(values, block["bins"], block["values"])
        # Where an iteration's cost varies, some cells can use up their budget while others stop short of it.
        finished = all(block["finished"] for block in details)
        return {"cells": values, "iterated": finished and any(block["iterated"] for block in details)}


@dataclass(frozen=True, kw_only=True)
class MRQPSO(Cells):
    """A population in each cell of the partitioned box, then the minimum."""

    extendable = False  # its schedules have run their course, and its populations are not kept

    cells: int | None = option(None, "cells; by default they follow the budget", low=1, high=MAX_CELLS)
    parts: str | None = option(
        None, "into how many parts each axis is cut, as in 4x2x2; later axes stay whole"
    )
    confine: bool = option(True, "keep each population inside its cell")
    batch: int | None = option(None, "cells that advance together as one array", low=1, high=MAX_CELLS)
    blocks: int | None = option(None, "records, and so map tasks on a cluster", low=1, high=MAX_RECORDS)

    @classmethod
    def default_population(cls, optimizer: type[Optimizer[Any]], size: Size) -> int:
        return 10 if optimizer is QPSO else super().default_population(optimizer, size)

    def resolved(self, population: int, size: Size) -> "MRQPSO":
        per_cell = max(_EVALS_PER_CELL_AND_AXIS * size.dim, 20 * population)
        asked = self._asked_cells(size.dim)
        cells = asked or min(2 ** (max(size.budget // per_cell, 1).bit_length() - 1), 2**20)
        if size.slots and not asked:  # a cell for each slot, as far as the budget can start them
            cells = max(cells, min(size.slots, size.budget // population))
        check_fed(cells, "cells", population, size.budget)
        widest = max(min(_BATCH_POINTS // population, _BATCH_VALUES // (population * size.dim)), 1)
        blocks = self.blocks or size.slots or (1 if size.vectorized else _SCALAR_BLOCKS)
        batch = min(self.batch or min(widest, max(cells // blocks, 1)), cells)
        batches = ceil(cells / batch)
        if self.blocks and self.blocks > batches:
            raise InputError(f"{cells:,} cells in batches of {batch:,} cannot fill {self.blocks:,} blocks")
        blocks = self.blocks or min(batches, size.slots or _MOST_BLOCKS)
        return replace(self, cells=cells, batch=batch, blocks=blocks)

    def _asked_cells(self, dim: int) -> int | None:
        if not (parts := read_parts(self.parts)):
            return self.cells
        if len(parts) > dim:
            raise InputError(f"option parts cuts {len(parts)} axes, but the box has {dim}")
        if self.cells not in (None, prod(parts)):
            raise InputError(f"parts {self.parts} make {prod(parts):,} cells, but cells is {self.cells:,}")
        return whole_number("the product of parts", prod(parts), 1, MAX_CELLS)

    def partition(self, box: Floats) -> Partition:
        return Partition(box, self.layout[0], read_parts(self.parts))

    @property
    def layout(self) -> tuple[int, int, int]:
        assert self.cells and self.batch and self.blocks
        return self.cells, self.batch, self.blocks

    def regions(self, partition: Partition, cells: Ints) -> tuple[Floats, Floats, tuple[Floats, Floats]]:
        walls = partition.walls(cells)
        lower, upper = walls if self.confine else (np.tile(side, (len(cells), 1)) for side in partition.box)
        return lower, upper, walls

    def true_optima(self, spec: Spec, offered: list[LocalOptimum]) -> list[LocalOptimum]:
        if not self.confine:
            return offered
        return off_inner_walls(offered, self.partition(spec.space.box), spec.space)


@dataclass(frozen=True, kw_only=True)
class Serial(Cells):
    """One population on the whole box."""

    start_lower: float | None = option(None, "first points lie above this", low=-MAX_BOUND, high=MAX_BOUND)
    start_upper: float | None = option(None, "first points lie below this", low=-MAX_BOUND, high=MAX_BOUND)

    def resolved(self, population: int, size: Size) -> "Serial":
        lower, upper = self.start_lower, self.start_upper
        if lower is not None and upper is not None and lower > upper:
            raise InputError(f"start_lower, {lower}, is above start_upper, {upper}")
        return self

    @property
    def layout(self) -> tuple[int, int, int]:
        return 1, 1, 1

    def regions(self, partition: Partition, cells: Ints) -> tuple[Floats, Floats, tuple[Floats, Floats]]:
        lower, upper = partition.walls(np.zeros_like(cells))
        start_lower = lower if self.start_lower is None else np.clip(self.start_lower, lower, upper)
        start_upper = upper if self.start_upper is None else np.clip(self.start_upper, lower, upper)
        return lower, upper, (start_lower, start_upper)
