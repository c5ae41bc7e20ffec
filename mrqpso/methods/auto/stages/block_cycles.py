"""With `slots` in many dimensions: each slot improves a block of variables, and all then join the steps.

This is parallel variable distribution (Ferris and Mangasarian, 1994). Where there are more slots than blocks,
further layers cut the variables at other places. A join also searches along the last moves of the best point,
which speeds it up in a narrow valley as conjugate gradients do.
"""

from itertools import pairwise
from math import ceil
from typing import TypedDict

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.methods.auto.stages import few_dimensions, shared_cma
from mrqpso.methods.auto.stages.blocks import BlockStep, Gain, block_step, gain, scan_block
from mrqpso.methods.auto.stages.context import Algorithm, StageContext
from mrqpso.methods.auto.stages.descents import DENSE_DIM, descend
from mrqpso.methods.auto.stages.history import History, most_gainful
from mrqpso.methods.auto.stages.populations import evolve, run_cma
from mrqpso.methods.auto.stages.records import Block, StageDetails, StagePlan, holds
from mrqpso.methods.auto.stages.sampling import plan_sample
from mrqpso.optimizers.local.probing import line_search, scores
from mrqpso.optimizers.local.quasi_newton import quasi_newton
from mrqpso.optimizers.search import Ledger

_ROUNDS, _FEWEST_ROUNDS = 101, 3
_SCAN, _DESCENT, _SHADE, _CMA = "parallel-scan", "parallel-bfgs", "parallel-l-shade", "parallel-cma"
_JOIN = "join"
_LARGEST_BLOCK, _SHADE_BLOCK = 32, 8
_SCAN_POINTS, _FEWEST_SCAN_POINTS = 130, 10  # on each axis
_LONG_SHARE, _FEWEST_LONG_CALLS = 0.06, 100  # of a slot's calls, and the fewest calls, for a population
_JOIN_CALLS, _SHORTEST_CYCLE = (5, 45), 12  # calls of each slot
_STREAM = 2**31 + 2  # sets the driver's random numbers apart from those of any round


class LayerBlock(Block):
    layer: int  # which of the round's partitions into blocks it belongs to
    radius: float  # of the first step, as a share of the box


class LayerStep(BlockStep):
    layer: int


class Directions(TypedDict):
    """In a summary, all the ways to combine the blocks' steps. In a record, the one to search along."""

    base: Floats  # the point that the blocks started from
    directions: Floats


class CombinedSteps(Gain, Directions):
    """The summary of a round in which some block gained."""


class JoinPart(Directions):
    momentum: Floats  # the last moves of the base
    layer: int  # how many earlier records have the same direction


def suits(history: History) -> bool:
    dim = history.spec.space.dim
    is_deep = dim <= DENSE_DIM and few_dimensions.is_deep(history)
    return dim > shared_cma.MOST_DIM and not is_deep and (history.rounds or _ROUNDS) >= _FEWEST_ROUNDS


def plan(history: History) -> StagePlan:
    rounds_left, left, dim = history.rounds_left(_ROUNDS), history.depth_left, history.spec.space.dim
    if not history.has_success or not history.summaries:
        return plan_sample(history, rounds_left)
    smallest = ceil(dim / history.width)  # block with which one layer covers every variable
    one_step = min(2 * smallest + 5, history.depth / 4)  # the calls of one step of a descent on such a block
    cycle = max(left / ceil(rounds_left / 2), one_step + _JOIN_CALLS[0], _SHORTEST_CYCLE)
    join = int(np.clip(cycle / 4, *_JOIN_CALLS))
    if holds(last := history.details[-1], Directions):
        return _plan_join(history, last, left if rounds_left <= 2 or left < join + _SHORTEST_CYCLE else join)

    # For each stage that a slot can afford, `depths` holds its calls and `sizes` the size of its blocks.
    depths, scan = {_DESCENT: cycle - join}, min(max(0.3 * left, cycle - join), _SCAN_POINTS * smallest)
    if scan >= _FEWEST_SCAN_POINTS * smallest:
        depths[_SCAN] = scan
    if (long := max(_LONG_SHARE * history.depth, cycle - join)) >= _FEWEST_LONG_CALLS:
        depths |= {_SHADE: long, _CMA: long}
    stage = _most_promising(history, list(depths))
    depth = int(left - join if rounds_left <= 3 else min(depths[stage], left - join))
    if rounds_left == 1 or left < join + _SHORTEST_CYCLE:
        depth = left
    sizes = {
        _DESCENT: max(min(smallest, (depth - 5) // 2), min(depth // 14, _LARGEST_BLOCK), 1),
        _SCAN: smallest,
        _SHADE: max(smallest, _SHADE_BLOCK),
        _CMA: dim,
    }
    return _plan_blocks(history, stage, history.budget_at(depth), sizes[stage])


def _most_promising(history: History, stages: list[str]) -> str:
    """Return a stage that has not been tried, or else the one whose last cycle gained most for each call."""
    rates, rounds = dict.fromkeys(stages, np.inf), history.this_pass
    for blocks, join in pairwise(rounds):
        if (stage := blocks["details"]["stage"]) in rates and "gain" in blocks["details"]:
            gain = blocks["details"]["gain"] + join["details"].get("gain", 0.0)
            rates[stage] = gain / max(blocks["nfev"] + join["nfev"], 1)
    return most_gainful(rates, history.stages_done)


def _plan_blocks(history: History, stage: str, budget: int, size: int) -> StagePlan:
    spec, count, moves = history.spec, min(history.width, budget), _moves(history)
    rng, dim = spec.generator(_STREAM, len(history.summaries)), spec.space.dim
    blocks = ceil(dim / size)  # in each layer
    radius = float(np.sqrt(np.mean((moves[0] / np.ptp(spec.space.box, axis=0)) ** 2))) if len(moves) else 0.1
    records: list[LayerBlock] = []
    for layer in range(ceil(count / blocks)):
        # Neighbouring variables often interact, so a block is a run of them.
        # If the slots cannot cover them all, each cycle goes on where the one before it ended.
        shift = rng.integers(dim) if count >= blocks else -len(history.summaries) // 2 * count * dim // blocks
        for axes in np.array_split(np.roll(np.arange(dim), shift), blocks):
            scale = 10 ** rng.uniform(-2, 0.3) if layer or not radius else 0.3
            first_step = min((radius or 1e-4) * scale, 0.1)
            records.append({"axes": np.sort(axes), "layer": layer, "radius": first_step})
    return StagePlan(stage, budget, records[:count])


def _plan_join(history: History, last: Directions, depth: int) -> StagePlan:
    budget, base, directions = history.budget_at(depth), last["base"], last["directions"]
    momentum = _moves(history, to_best=False)
    places = (divmod(index, len(directions)) for index in range(min(history.width, budget)))
    parts = [JoinPart(base=base, momentum=momentum, layer=n, directions=directions[[k]]) for n, k in places]
    return StagePlan(_JOIN, budget, parts)


def _moves(history: History, *, to_best: bool = True) -> Floats:
    """Return the last two moves of the point that the cycles start from, the latest first."""
    bases = [details["base"] for details in history.details[-6:] if holds(details, Directions)]
    bases += [history.best["z"]] if to_best and history.best else []
    return np.diff(np.reshape(bases, (-1, history.spec.space.dim)), axis=0)[::-1][:2].copy()


def summarize(reports: list[StageDetails]) -> Gain | CombinedSteps:
    """Combine the blocks' steps into the directions along which the next round searches."""
    most = max(report["gain"] if holds(report, Gain) else 0.0 for report in reports)
    blocks = [report for report in reports if holds(report, LayerStep) and report["gain"]]
    if not (blocks and holds(first := reports[0], LayerStep) and "base" in first):
        return Gain(gain=most)
    base = first["base"]
    layers = {report["layer"]: np.zeros(len(base)) for report in blocks}
    layer_gains, step, gains = dict.fromkeys(layers, 0.0), np.zeros(len(base)), np.zeros(len(base))
    for report in sorted(blocks, key=lambda report: report["gain"] / len(report["axes"])):
        axes, layer = report["axes"], report["layer"]
        layers[layer][axes] = step[axes] = report["values"] - base[axes]
        layer_gains[layer] += report["gain"]
        gains[axes] = report["gain"] / len(axes)
    ranked = np.array([layers[layer] for layer in sorted(layers, key=lambda layer: -layer_gains[layer])])
    best_axes = [np.where(gains >= np.quantile(gains, share), step, 0) for share in (0.5, 0.85)]
    # The best block's step on each axis, the best layer, the better layers' mean, and only the best axes.
    directions = [step, ranked[0], ranked[: ceil(len(ranked) / 2)].mean(axis=0), *best_axes]
    first_of_each = np.sort(np.unique(directions, axis=0, return_index=True)[1])
    return CombinedSteps(gain=most, base=base, directions=np.array(directions)[first_of_each])


def parallel_scan(context: StageContext[LayerBlock]) -> LayerStep:
    scan_block(search := context.from_point(context.left, *context.best, context.part["axes"]))
    return _step(context, search.best_x[0], search.best_f[0])


def parallel_bfgs(context: StageContext[LayerBlock]) -> LayerStep:
    axes = context.part["axes"]
    z, score = descend(context, context.left, *context.best, context.part["radius"], axes)
    return _step(context, z[axes], score)


def parallel_l_shade(context: StageContext[LayerBlock]) -> LayerStep:
    evolve(search := context.from_point(context.left, *context.best, context.part["axes"]))
    return _step(context, search.best_x[0], search.best_f[0])


def parallel_cma(context: StageContext[LayerBlock]) -> LayerStep:
    """Run CMA-ES on all variables. The join averages the runs, which gets past ripples and plateaus."""
    start, sigma = context.best[0][None], 10 ** context.rng.uniform(-2.5, -1)
    run_cma(context, context.everywhere(context.left), lambda _: (start, sigma), crowd=1)
    return _step(context, *context.best)


def join(context: StageContext[JoinPart]) -> Gain:
    """Search the few dimensions that a combined step, a part of it, and the last moves span."""
    record, rng, before = context.part, context.rng, context.best[1]
    step = record["directions"][0]
    part = np.roll(np.arange(context.dim) < context.dim // 2, rng.integers(context.dim))
    basis = np.vstack([step, record["momentum"], step * part])[: max((context.left - 6) // 4, 1)]
    lower, upper = (np.full((1, len(basis)), weight) for weight in (-2.0, 4.0))

    def score(weights: Floats) -> Floats:
        return context.scores(np.clip(record["base"] + np.einsum("ni,ij->nj", weights, basis), *context.box))

    search, start = context.search(Ledger.open(lower, upper, context.left), score), np.eye(len(basis))[:1]
    if record["layer"]:  # another record has the full step
        start *= 10 ** rng.uniform(-1.5, 0.2)
    scores(search, start)
    if len(basis) > 1:
        quasi_newton(search, 0.05 * start[0, 0])
    if context.left:
        line_search(search, 0 * start[0], search.best_f[0], search.best_x[0] * rng.uniform(0.7, 1.3))
    return gain(before, context.best[1])


ALGORITHMS: dict[str, Algorithm] = {
    _SCAN: parallel_scan,
    _DESCENT: parallel_bfgs,
    _SHADE: parallel_l_shade,
    _CMA: parallel_cma,
    _JOIN: join,
}


def _step(context: StageContext[LayerBlock], values: Floats, score: float) -> LayerStep:
    best = context.record["best"]
    assert best
    context.finds.clear()  # no later stage starts from them
    step = block_step(context, best["z"], values, gain(best["score"], score))
    return {**step, "layer": context.part["layer"]}
