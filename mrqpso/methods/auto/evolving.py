"""The moves that run populations: CMA-ES and L-SHADE, over the whole box or about given points."""

from collections.abc import Callable

import numpy as np

from mrqpso.arrays import Floats, Mask
from mrqpso.methods.auto.site import Site
from mrqpso.optimizers import cma_es
from mrqpso.optimizers.l_shade import LSHADE
from mrqpso.optimizers.search import Search

# For a mask of populations: a mean and a standard deviation with which each starts a run.
Starts = Callable[[Mask], tuple[Floats, Floats | float]]

_CONVERGED = 3e-3  # share of the box within which a population has found an optimum
_HOPELESS = 0.01  # a run ends when its scores differ by this share of its distance from the best score
_NEIGHBOURHOOD = 0.25  # share of the box
_GENERATIONS = 50  # that a run in ten dimensions must have left, whatever its population
_PATIENCE, _CONTRACTION = 12, 0.9


def run_cma(site: Site, search: Search, starts: Starts, *, crowd: float, grow: bool = True) -> None:
    """Runs of CMA-ES, each population starting afresh when one ends, until the budget is spent.

    Runs begin with `crowd` times the usual population. It grows while generations fail to improve on one
    another and shrinks while they succeed (Nguyen and Hansen, 2017), and always leaves enough generations.
    """
    usual, ledger = cma_es.usual_size(search.dim), search.ledger
    generations_needed = _GENERATIONS * (search.dim / 10) ** 0.7 + 10
    state = cma_es.gaussians(*starts(np.ones(search.count, bool)))
    size, before = crowd * usual, np.full(search.count, np.inf)
    rival = site.best[1]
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
            _keep_runs(site, search, over, cma_es.extent(state))
            cma_es.restart(state, over, *starts(over))
            search.best_f[over] = np.inf
            size, rival = max(size, crowd * usual), site.best[1]
    _keep_runs(site, search, search.best_f < np.inf, cma_es.extent(state))


def evolve(search: Search) -> Floats:
    """L-SHADE, until its budget is spent or its members agree. Returns their range along each axis."""
    optimizer = LSHADE(population=LSHADE.default_population(search.dim, int(search.ledger.budget[0])))
    known = search.best_x[:1].copy(), search.best_f[:1].copy()
    state = optimizer.start(search)
    optimizer.admit(state, search, *known)

    def members_agree() -> bool:
        best = state.fp.min(axis=0)
        return search.ledger.iteration > 0 and bool(
            (state.fp.max(axis=0) <= best + 1e-14 * np.abs(best)).all()
        )

    optimizer.run(state, search, members_agree)
    return np.ptp(state.p, axis=0)


def run_shade(site: Site, search: Search) -> None:
    extent = (evolve(search) / site.width).max(axis=1)
    _keep_runs(site, search, search.best_f < np.inf, extent)


def shade(site: Site) -> None:
    while site.left:
        run_shade(site, site.everywhere(site.left, site.order["runs"]))


def cma(site: Site) -> None:
    roam(site, site.everywhere(site.left, site.order["runs"]))


def roam(site: Site, search: Search) -> None:
    """CMA-ES on the whole box, from means far enough from the walls for most first points to be inside."""
    centre = site.box.mean(axis=0)

    def starts(which: Mask) -> tuple[Floats, float]:
        return centre + 0.6 * (search.sample(1)[0, which] - centre), 0.2

    run_cma(site, search, starts, crowd=2)


def descend(site: Site) -> None:
    """Small populations with small steps, which stay in the basin that they start in."""
    points = site.order["z"]
    search = site.everywhere(site.left, len(points))
    fresh = np.ones(len(points), bool)

    def starts(which: Mask) -> tuple[Floats, float]:
        means = np.where(fresh[:, None], points, search.sample(1)[0])
        fresh[which] = False
        return means[which], 0.025

    run_cma(site, search, starts, crowd=1, grow=False)


def deepen(site: Site) -> None:
    """Large populations, which see through ripples, held near their starting points."""
    points = site.order["z"]
    search = site.around(site.left, points, _NEIGHBOURHOOD)
    run_cma(site, search, lambda which: (points[which], 0.1), crowd=8)


def comb(site: Site) -> None:
    while site.left:
        run_shade(site, site.around(site.left, site.order["z"], _NEIGHBOURHOOD))


def hop(site: Site) -> None:
    """Runs at random scales, each from the best point that its lineage has reached."""
    points, scores = site.order["z"].copy(), site.order["scores"].copy()
    search = site.around(site.left, points, 1.5 * _NEIGHBOURHOOD)

    def starts(which: Mask) -> tuple[Floats, Floats]:
        better = search.best_f < scores
        points[better], scores[better] = search.best_x[better], search.best_f[better]
        return points[which], 0.2 * 10 ** site.rng.uniform(-1.2, 0, which.sum())

    run_cma(site, search, starts, crowd=3)


def _most(search: Search) -> int:
    return max(min(2000, 2**20 // (search.count * search.dim)), 4)


def _keep_runs(site: Site, search: Search, which: Mask, extent: Floats) -> None:
    for population in np.flatnonzero(which).tolist():
        z = search.best_x[population]
        settled = extent[population] < _CONVERGED and not site.presses_on_wall(search, population, z)
        site.keep(z, search.best_f[population], optimum=settled)
