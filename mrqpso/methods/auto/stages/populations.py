"""The stages that run populations: CMA-ES and L-SHADE, over the whole box or about given points."""

from collections.abc import Callable
from typing import TypedDict

import numpy as np

from mrqpso.arrays import Floats, Mask
from mrqpso.methods.auto.stages.context import StageContext
from mrqpso.optimizers import cma_es
from mrqpso.optimizers.l_shade import LSHADE
from mrqpso.optimizers.search import Search

# For a mask of populations: a mean and a standard deviation with which each starts a run.
Starts = Callable[[Mask], tuple[Floats, Floats | float]]
Powers = tuple[float, float]

_CONVERGED = 3e-3  # share of the box within which a population has found an optimum
_HOPELESS = 0.01  # a run ends when its scores differ by this share of its distance from the best score
_NEIGHBOURHOOD = 0.25  # share of the box
_GENERATIONS = 50  # that a run in ten dimensions must have left, whatever its population
_PATIENCE, _CONTRACTION = 12, 0.9


class Runs(TypedDict):
    runs: int  # independent ones, which advance together


def run_cma(
    context: StageContext, search: Search, starts: Starts, *, crowd: float, grow: bool = True
) -> None:
    """Run CMA-ES until the budget is spent. A population starts afresh whenever its run ends.

    Runs begin with `crowd` times the usual population. It grows while generations fail to improve on one
    another and shrinks while they succeed (Nguyen and Hansen, 2017), and always leaves enough generations.
    """
    usual, ledger = cma_es.usual_size(search.dim), search.ledger
    generations_needed = _GENERATIONS * (search.dim / 10) ** 0.7 + 10
    state = cma_es.gaussians(*starts(np.ones(search.count, bool)))
    size, before = crowd * usual, np.full(search.count, np.inf)
    rival = context.best[1]
    while not search.finished:
        size = max(min(size, (ledger.budget[0] - ledger.spent[0]) / generations_needed, _most(search)), usual)
        _, f = cma_es.generation(state, search, 4 * round(size / 4))
        if grow:
            quartile = np.sort(f, axis=0)[len(f) // 4]
            size *= 0.95 * 1.58 ** (np.count_nonzero(quartile >= before) / search.count)
            before = quartile
        # On a rugged plateau the step size would wander for ever.
        state.sigma[state.idle > _PATIENCE + 10 * search.dim // len(f)] *= _CONTRACTION
        over = cma_es.exhausted(state, len(f)) | (state.spread < _HOPELESS * (state.record - rival))
        if over.any():
            _keep_runs(context, search, over, cma_es.extent(state))
            cma_es.restart(state, over, *starts(over))
            search.best_f[over] = np.inf
            size, rival = max(size, crowd * usual), context.best[1]
    _keep_runs(context, search, search.best_f < np.inf, cma_es.extent(state))


def evolve(search: Search) -> Floats:
    """Run L-SHADE until its budget is spent or its members agree, and return their range on each axis."""
    optimizer = LSHADE(population=LSHADE.default_population(search.dim, int(search.ledger.budget[0])))
    known = search.best_x[:1].copy(), search.best_f[:1].copy()
    state = optimizer.start(search)
    optimizer.admit(state, search, *known)

    def members_agree() -> bool:
        best, worst = state.fp.min(axis=0), state.fp.max(axis=0)
        return search.ledger.iteration > 0 and bool((worst <= best + 1e-14 * np.abs(best)).all())

    optimizer.run(state, search, members_agree)
    return np.ptp(state.p, axis=0)


def l_shade(context: StageContext[Runs]) -> None:
    """Run L-SHADE on the whole box."""
    while context.left:
        _run_l_shade(context, context.everywhere(context.left, context.part["runs"]))


def local_l_shade(context: StageContext) -> None:
    """Run L-SHADE in the neighbourhood of each start."""
    points = context.starts.z
    while context.left:
        _run_l_shade(context, context.around(context.left, points, _NEIGHBOURHOOD))


def global_cma(context: StageContext[Runs]) -> None:
    cma_with_restarts(context, context.everywhere(context.left, context.part["runs"]))


def cma_with_restarts(context: StageContext, search: Search) -> None:
    """Run CMA-ES on the whole box, from means far enough from the walls for most points to be inside."""
    centre = context.box.mean(axis=0)

    def starts(which: Mask) -> tuple[Floats, float]:
        return centre + 0.6 * (search.sample(1)[0, which] - centre), 0.2

    run_cma(context, search, starts, crowd=2)


def local_cma(context: StageContext) -> None:
    """Run small populations with small steps, which stay in the basin that they start in."""
    points = context.starts.z
    search = context.everywhere(context.left, len(points))
    fresh = np.ones(len(points), bool)

    def starts(which: Mask) -> tuple[Floats, float]:
        means = np.where(fresh[:, None], points, search.sample(1)[0])
        fresh[which] = False
        return means[which], 0.025

    run_cma(context, search, starts, crowd=1, grow=False)


def large_cma(context: StageContext) -> None:
    """Run large populations, which see through ripples, and hold them near their starting points."""
    points = context.starts.z
    search = context.around(context.left, points, _NEIGHBOURHOOD)
    run_cma(context, search, lambda which: (points[which], 0.1), crowd=8)


def multiscale_cma(context: StageContext) -> None:
    """Run CMA-ES again and again at random scales, each time from the best point of the runs before."""
    points, scores = (column.copy() for column in context.starts)
    search = context.around(context.left, points, 1.5 * _NEIGHBOURHOOD)

    def starts(which: Mask) -> tuple[Floats, Floats]:
        better = search.best_f < scores
        points[better], scores[better] = search.best_x[better], search.best_f[better]
        return points[which], 0.2 * 10 ** context.rng.uniform(-1.2, 0, which.sum())

    run_cma(context, search, starts, crowd=3)


def cma_about_best(context: StageContext) -> None:
    """Spend what is left on small populations about the best point, at random scales."""
    cma_at_scales(context, context.left, lambda: context.best[0], (-4, -0.7))


def cma_at_scales(context: StageContext, budget: int, mean: Callable[[], Floats], powers: Powers) -> None:
    """Run small populations one after another, each with a first step between those powers of ten."""
    search = context.everywhere(budget)
    run_cma(context, search, lambda _: (mean()[None], 10 ** context.rng.uniform(*powers)), crowd=1)


def _run_l_shade(context: StageContext, search: Search) -> None:
    extent = (evolve(search) / context.width).max(axis=1)
    _keep_runs(context, search, search.best_f < np.inf, extent)


def _most(search: Search) -> int:
    return max(min(2000, 2**20 // (search.count * search.dim)), 4)


def _keep_runs(context: StageContext, search: Search, which: Mask, extent: Floats) -> None:
    for population in np.flatnonzero(which).tolist():
        z = search.best_x[population]
        settled = extent[population] < _CONVERGED and not context.presses_on_wall(search, population, z)
        context.keep(z, search.best_f[population], optimum=settled)
