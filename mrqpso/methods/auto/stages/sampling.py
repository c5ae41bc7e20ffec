"""Uniform samples of the box, with which a run begins and to which it keeps until a call succeeds."""

import numpy as np

from mrqpso.methods.auto.stages.context import StageContext
from mrqpso.methods.auto.stages.history import History
from mrqpso.methods.auto.stages.records import StagePlan
from mrqpso.optimizers.search import Search

_MANY_FAILURES = 32  # in a row, which show that most of the box fails


def first_sample(context: StageContext) -> Search:
    """Return a search whose best point is that of a small sample, or of as many as it takes to succeed."""
    search, size = context.everywhere(context.left), 4 * min(context.dim // 2 + 1, 8)
    search.evaluate(search.sample(size))
    while search.best_f[0] == np.inf and not search.finished:
        if search.ledger.spent[0] >= _MANY_FAILURES:
            context.details["mostly_fails"] = True
            if context.best[1] < np.inf:
                break
        search.evaluate(search.sample(size))
    return search


def sample(context: StageContext) -> None:
    """Spend the record's budget on the guess and on random points."""
    if context.guess is not None:
        context.scores(context.guess[None].copy())
    search = context.everywhere(context.left)
    if context.record["best"] is None and context.task.index % 2:
        # In many dimensions, a point near the middle is much closer to most places than a random one is.
        centre = context.box.mean(axis=0)
        search.evaluate(centre + context.rng.uniform(0.2, 0.7) * (search.sample(1) - centre))
    while not search.finished:
        search.evaluate(search.sample(min(context.left, 64)))


def plan_sample(history: History, rounds_left: int) -> StagePlan:
    """Give each slot one call, and more in each further round that finds no success."""
    failed = history.stages_done.count("sample")
    depth = max(1.3 ** min(failed, 100), history.depth_left / rounds_left if failed else 1)
    budget = history.left if rounds_left == 1 else history.budget_at(depth)
    return StagePlan("sample", budget, [{}] * min(history.width, budget))
