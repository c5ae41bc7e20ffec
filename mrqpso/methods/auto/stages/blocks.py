"""The stages above 100 dimensions. Each starts from the best point, after trying the last round's joins."""

from collections.abc import Callable
from typing import NotRequired, TypedDict

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.methods.auto.stages.context import StageContext
from mrqpso.methods.auto.stages.descents import descend, own_start, scan_axes
from mrqpso.methods.auto.stages.populations import evolve, run_cma
from mrqpso.methods.auto.stages.records import Block, holds
from mrqpso.optimizers.local.probing import scores
from mrqpso.optimizers.search import Search

_SCAN_POINTS = 120  # on each axis, in one sweep
_MOST_SWEEPS = 50


class Joins(TypedDict):
    joins: Floats  # points that combine the steps of a round's blocks, for the next round to try


class Gain(TypedDict):
    gain: float  # by how much the best score fell


class BlockStep(Gain, Block):
    values: Floats  # the block's best coordinates
    base: NotRequired[Floats]  # the point that all blocks started from, in the first record's report


def axis_scan(context: StageContext[Block]) -> BlockStep:
    """Search globally along each axis of one block."""
    return _improve_block(context, scan_block)


def scan_block(search: Search) -> None:
    left = int(search.ledger.budget[0])
    sweeps = max(left // (search.dim * _SCAN_POINTS), 1)
    for _ in range(min(sweeps, _MOST_SWEEPS)):
        scan_axes(search, left // (search.dim * sweeps) - 6)


def block_l_shade(context: StageContext[Block]) -> BlockStep:
    """Run an island of L-SHADE on one block."""
    return _improve_block(context, evolve)


def cma(context: StageContext) -> Gain:
    """Run CMA-ES on all variables, whose averaging gets past noise, ripples and plateaus."""
    z, score = _join(context)
    run_cma(context, context.everywhere(context.left), lambda _: (z[None], 0.03), crowd=2)
    return gain(score, context.best[1])


def l_bfgs(context: StageContext) -> Gain:
    z, score = _join(context)
    descend(context, context.left, z, score, 1e-3)
    return gain(score, context.best[1])


def polish(context: StageContext) -> None:
    start = own_start(context, *_join(context))
    z, _ = descend(context, context.left, *start, 1e-6)
    # Where descent was cheap or out of reach, most of a small budget is still there to look further with.
    sigma = 0.1 if 3 * context.left > context.task.spec.max_evals else 1e-3
    run_cma(context, context.everywhere(context.left), lambda _: (z[None], sigma), crowd=1)


def try_joins(context: StageContext) -> None:
    if holds(context.part, Joins):
        scores(context.everywhere(context.left), np.array(context.part["joins"]))


def _join(context: StageContext) -> tuple[Floats, float]:
    try_joins(context)
    return context.best


def _improve_block(context: StageContext[Block], improve: Callable[[Search], object]) -> BlockStep:
    z, score = _join(context)
    improve(search := context.from_point(context.left, z, score, context.part["axes"]))
    return block_step(context, z, search.best_x[0], gain(score, context.best[1]))


def gain(before: float, after: float) -> Gain:
    return {"gain": float(np.nan_to_num(before - after, posinf=1e300))}


def block_step(context: StageContext[Block], base: Floats, values: Floats, gained: Gain) -> BlockStep:
    step: BlockStep = {**gained, "axes": context.part["axes"], "values": values.copy()}
    return step if context.task.index else {**step, "base": base}
