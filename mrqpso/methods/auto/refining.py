"""The moves that improve single points: the first probe of the problem, and the last polish."""

from itertools import product

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.methods.auto.evolving import roam, run_cma
from mrqpso.methods.auto.site import Site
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


def probe(site: Site) -> None:
    """Solve the easy kinds of problem at little cost: separable ones, and smooth ones with few basins."""
    if site.task.spec.guess is not None and site.task.round_number == 0:
        settle(site, site.left, *_scored(site, site.task.spec.guess), radius=0.01)
    search = site.everywhere(site.left)
    search.evaluate(search.sample(4 * min(site.dim // 2 + 1, 8)))
    visited = [search.best_x[0].copy()]
    if site.dim <= DENSE_DIM and site.left > 40 * site.dim:
        _scan_if_additive(site, search)
    start = search.best_x[0], float(search.best_f[0])
    for _ in range(_MOST_DESCENTS):
        before = site.left
        visited.append(settle(site, site.left, *start, radius=0.1)[0])
        cheap = min(site.left / 2, _CHEAP * site.task.spec.max_evals)
        if not 0 < before - site.left <= cheap or site.dim > DENSE_DIM:
            break
        candidates = search.sample(8)[:, 0]
        gaps = np.square((candidates[:, None] - visited) / site.width).sum(axis=2).min(axis=1)
        start = _scored(site, candidates[gaps.argmax()])
        visited.append(start[0])
    # A vast budget often stands for "until the target or the time limit", and its survey may never end.
    if site.left > _VAST * site.dim and site.dim <= DENSE_DIM:
        roam(site, site.everywhere(_VAST * site.dim))


def polish(site: Site) -> None:
    """Scan the axes, settle, and then spend what is left on small steps that need no smoothness."""
    z, score = site.order["z"][0], site.order["scores"][0]
    if site.constrained:
        z, score = settle(site, site.left, z, score, 1e-4)
    for _ in range(3):
        if (points := min(site.left // (3 * site.dim), 200)) < 20:
            break
        search = site.from_point(site.left, z, score)
        scan_axes(search, points)
        if not search.best_f[0] < score - 1e-9 * abs(score):
            break
        z, score = settle(site, site.left // 4, search.best_x[0], search.best_f[0], 1e-3)
    z, score = _step_integers(site, *settle(site, site.left, z, score, 1e-4))
    run_cma(site, site.everywhere(site.left), lambda _: (z[None], 10 ** site.rng.uniform(-4, -1.5)), crowd=1)


def settle(site: Site, budget: int, z: Floats, score: float, radius: float) -> Point:
    """Quasi-Newton steps on the real variables, from `radius` of the box down."""
    axes = np.flatnonzero(~site.integer)
    if not len(axes) or not site.left:
        return z, score
    search = site.from_point(budget, z, score, axes)
    if (
        site.constrained
        and len(axes) <= MOST_DIM
        and sequential_quadratic(search, site.measure(z.copy(), axes))
    ):
        at_rest = True
    elif len(axes) <= DENSE_DIM:
        at_rest = quasi_newton(search, radius, site.best[1])
    else:
        at_rest = limited_memory(search, radius)
    z, reached = z.copy(), float(search.best_f[0])
    z[axes] = search.best_x[0]
    site.keep(z, reached, optimum=at_rest and len(axes) == site.dim and reached < score)
    return z, reached


def scan_axes(search: Search, points: int) -> None:
    scan = AxisScan(search)
    scan.refine(points)
    scan.combine()


def _scan_if_additive(site: Site, search: Search) -> None:
    scan = AxisScan(search)
    if scan.is_additive():
        scan.refine(2)
        scan.combine()
        scan.refine(min(site.left * 4 // 5 // site.dim, 400))
        scan.combine()


def _step_integers(site: Site, z: Floats, score: float) -> Point:
    """Move each integer by one for as long as that is better once the real variables have followed."""
    improved = True
    while improved:
        improved = False
        for axis, step in product(np.flatnonzero(site.integer), (-1, 1)):
            neighbour = z.copy()
            neighbour[axis] = np.rint(z[axis]) + step
            if site.left and site.box[0, axis] < neighbour[axis] < site.box[1, axis]:
                neighbour, reached = settle(site, 30 * (site.dim + 2), *_scored(site, neighbour), 1e-2)
                if reached < score:
                    z, score, improved = neighbour, reached, True
    return z, score


def _scored(site: Site, z: Floats) -> Point:
    rows = z[None].copy()
    return rows[0], float(scores(site.everywhere(site.left), rows)[0])
