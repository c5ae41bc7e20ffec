"""The stages above 100 dimensions. Each starts from the best point, after trying the last round's joins."""

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.methods.auto.stages.context import StageContext
from mrqpso.methods.auto.stages.descents import descend, own_start, scan_axes
from mrqpso.methods.auto.stages.populations import evolve, run_cma
from mrqpso.optimizers.local.probing import scores
from mrqpso.optimizers.search import Search

_SCAN_POINTS = 120  # on each axis, in one sweep
_MOST_SWEEPS = 50


def axis_scan(context: StageContext) -> None:
    """Search globally along each axis of one block."""
    z, score = _join(context)
    search = context.from_point(context.left, z, score, context.record["axes"])
    scan_block(search)
    _report_block(context, search, z, score)


def scan_block(search: Search) -> None:
    left = int(search.ledger.budget[0])
    sweeps = max(left // (search.dim * _SCAN_POINTS), 1)
    for _ in range(min(sweeps, _MOST_SWEEPS)):
        scan_axes(search, left // (search.dim * sweeps) - 6)


def block_l_shade(context: StageContext) -> None:
    """Run an island of L-SHADE on one block."""
    z, score = _join(context)
    search = context.from_point(context.left, z, score, context.record["axes"])
    evolve(search)
    _report_block(context, search, z, score)


def cma(context: StageContext) -> None:
    """Run CMA-ES on all variables, whose averaging gets past noise, ripples and plateaus."""
    z, score = _join(context)
    run_cma(context, context.everywhere(context.left), lambda _: (z[None], 0.03), crowd=2)
    _report_gain(context, score)


def l_bfgs(context: StageContext) -> None:
    z, score = _join(context)
    descend(context, context.left, z, score, 1e-3)
    _report_gain(context, score)


def polish(context: StageContext) -> None:
    start = own_start(context, *_join(context))
    z, _ = descend(context, context.left, *start, 1e-6)
    # Where descent was cheap or out of reach, most of a small budget is still there to look further with.
    sigma = 0.1 if 3 * context.left > context.task.spec.max_evals else 1e-3
    run_cma(context, context.everywhere(context.left), lambda _: (z[None], sigma), crowd=1)


def try_joins(context: StageContext) -> None:
    if len(joins := context.record.get("joins", ())):
        scores(context.everywhere(context.left), np.array(joins))


def _join(context: StageContext) -> tuple[Floats, float]:
    try_joins(context)
    return context.best


def _report_gain(context: StageContext, before: float) -> None:
    context.details["gain"] = float(np.nan_to_num(before - context.best[1], posinf=1e300))


def _report_block(context: StageContext, search: Search, base: Floats, before: float) -> None:
    _report_gain(context, before)
    context.details |= {"axes": context.record["axes"], "values": search.best_x[0]}
    if context.task.index == 0:
        context.details["base"] = base
