"""The stages that improve single points: the probe, which comes first, and the polish, which comes last."""

from itertools import product

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.methods.auto.stages.context import StageContext
from mrqpso.methods.auto.stages.populations import cma_at_scales, cma_with_restarts
from mrqpso.methods.auto.stages.sampling import first_sample
from mrqpso.optimizers.local.axis_scan import AxisScan
from mrqpso.optimizers.local.limited_memory import limited_memory
from mrqpso.optimizers.local.probing import scores
from mrqpso.optimizers.local.quasi_newton import quasi_newton
from mrqpso.optimizers.local.sequential_quadratic import MOST_DIM, sequential_quadratic
from mrqpso.optimizers.search import Search

DENSE_DIM = 100  # up to which curvature is kept as a matrix, and cells are worth surveying
_MOST_DESCENTS = 30
_VAST = 10_000  # evaluations for each dimension
_CHEAP = 0.06  # share of the budget under which a descent is worth repeating from elsewhere

Point = tuple[Floats, float]  # and its score


def probe(context: StageContext) -> None:
    """Solve the easy kinds of problem at little cost: separable ones, and smooth ones with few basins."""
    if context.guess is not None:
        descend(context, context.left, *_scored(context, context.guess), radius=0.01)
    search = first_sample(context)
    visited = [search.best_x[0].copy()]
    if context.dim <= DENSE_DIM and context.left > 40 * context.dim:
        _scan_if_additive(context, search)
    start = search.best_x[0], float(search.best_f[0])
    for _ in range(_MOST_DESCENTS):
        before = context.left
        visited.append(descend(context, context.left, *start, radius=0.1)[0])
        cheap = min(context.left / 2, _CHEAP * context.task.spec.max_evals)
        if not 0 < before - context.left <= cheap or context.dim > DENSE_DIM:
            break
        candidates = search.sample(8)[:, 0]
        gaps = np.square((candidates[:, None] - visited) / context.width).sum(axis=2).min(axis=1)
        start = _scored(context, candidates[gaps.argmax()])
        visited.append(start[0])
    # A vast budget often stands for "until the target or the time limit", and its survey may never end.
    if context.left > _VAST * context.dim and context.dim <= DENSE_DIM:
        cma_with_restarts(context, context.everywhere(_VAST * context.dim))


def polish(context: StageContext) -> None:
    """Scan the axes, descend, and then spend what is left on small steps that need no smoothness."""
    z, score = own_start(context, context.starts.z[0], context.starts.scores[0])
    if context.constrained:
        z, score = descend(context, context.left, z, score, 1e-4)
    for _ in range(3):
        if (points := min(context.left // (3 * context.dim), 200)) < 20:
            break
        search = context.from_point(context.left, z, score)
        scan_axes(search, points)
        if not search.best_f[0] < score - 1e-9 * abs(score):
            break
        z, score = descend(context, context.left // 4, search.best_x[0], search.best_f[0], 1e-3)
    z, score = _step_integers(context, *descend(context, context.left, z, score, 1e-4))
    cma_at_scales(context, context.left, lambda: z, (-4, -1.5))


def own_start(context: StageContext, z: Floats, score: float) -> Point:
    """With `slots`, move all records but the first away from `z`, or they would make the same calls."""
    if not (context.task.spec.slots and context.task.index):
        return z, score
    cma_at_scales(context, max(int(context.left * context.rng.uniform(0, 0.7)), 1), lambda: z, (-4, -1))
    best = context.task.evaluator.best
    return (best["z"], best["score"]) if best else (z, score)


def descend(
    context: StageContext, budget: int, z: Floats, score: float, radius: float, block: Ints | None = None
) -> Point:
    """Take quasi-Newton steps on the real variables, or those of a block, from `radius` of the box down."""
    axes = np.flatnonzero(~context.integer) if block is None else block[~context.integer[block]]
    if not len(axes) or not context.left:
        return z, score
    search = context.from_point(budget, z, score, axes)
    suits_sqp = context.constrained and len(axes) <= MOST_DIM
    if suits_sqp and sequential_quadratic(search, context.measure(z.copy(), axes)):
        at_rest = True
    elif len(axes) <= DENSE_DIM:
        at_rest = quasi_newton(search, radius, context.best[1])
    else:
        at_rest = limited_memory(search, radius)
    z, reached = z.copy(), float(search.best_f[0])
    z[axes] = search.best_x[0]
    context.keep(z, reached, optimum=at_rest and len(axes) == context.dim and reached < score)
    return z, reached


def scan_axes(search: Search, points: int) -> None:
    scan = AxisScan(search)
    scan.refine(points)
    scan.combine()


def _scan_if_additive(context: StageContext, search: Search) -> None:
    scan = AxisScan(search)
    if scan.is_additive():
        scan.refine(2)
        scan.combine()
        scan.refine(min(context.left * 4 // 5 // context.dim, 400))
        scan.combine()


def _step_integers(context: StageContext, z: Floats, score: float) -> Point:
    """Move each integer by one for as long as that is better once the real variables have followed."""
    improved = True
    while improved:
        improved = False
        for axis, step in product(np.flatnonzero(context.integer), (-1, 1)):
            neighbour = z.copy()
            neighbour[axis] = np.rint(z[axis]) + step
            if context.left and context.box[0, axis] < neighbour[axis] < context.box[1, axis]:
                start = _scored(context, neighbour)
                neighbour, reached = descend(context, 30 * (context.dim + 2), *start, 1e-2)
                if reached < score:
                    z, score, improved = neighbour, reached, True
    return z, score


def _scored(context: StageContext, z: Floats) -> Point:
    rows = z[None].copy()
    return rows[0], float(scores(context.everywhere(context.left), rows)[0])
