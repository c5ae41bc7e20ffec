"""The stages in up to 100 dimensions: each runs once, on a share that follows the size of the budget."""

from itertools import pairwise
from math import log10
from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.ranking import rank
from mrqpso.methods.auto.stages import descents, populations
from mrqpso.methods.auto.stages.basins import Points, best_apart, joined, most_isolated
from mrqpso.methods.auto.stages.context import Algorithm
from mrqpso.methods.auto.stages.history import History
from mrqpso.methods.auto.stages.records import LAST_STAGE, ScoredPoints, StageDetails, StagePlan, holds
from mrqpso.methods.auto.stages.survey import CellRange, Surveyed, cell_count, survey, survey_findings

# Budgets are counted in units, and a unit is 10 evaluations in ten dimensions: see `_unit`.
_TIERS = (100, 1_000, 10_000, 500_000)
_UNITS_PER_RECORD, _MOST_RECORDS, _MOST_RUNS = 4000, 1024, 256
_DEEP, _LEAST_FOR_A_SLOT = 800, 40  # units of one slot: for searches of its own, and for a further stage
_POINTS_COMPARED, _POINTS_KEPT = 2048, 1024
_APART = 0.1  # share of the box between points that count as separate basins


class Stage(NamedTuple):
    algorithm: Algorithm
    shares: tuple[float, ...]  # of budgets of `_TIERS` units; between those they are interpolated
    slot_shares: tuple[float, ...]  # the same with `slots`, by the units of one slot
    least: float = 0  # units below which it is left out
    run: float = np.inf  # units for each of the runs that a record advances together


STAGES = {
    "probe": Stage(descents.probe, (0.6, 0.25, 0.05, 0.002), (0.35, 0.12, 0.04, 0.002)),
    "survey": Stage(survey, (0, 0, 0.05, 0.34), (0, 0.05, 0.12, 0.34), 200),
    "local-cma": Stage(populations.local_cma, (0, 0, 0.06, 0.10), (0, 0.11, 0.08, 0.10), 200, 120),
    "l-shade": Stage(populations.l_shade, (0, 0.2, 0.3, 0.03), (0, 0, 0.25, 0.03), 100, 4000),
    "cma-es": Stage(populations.global_cma, (0.35, 0.5, 0.25, 0.06), (0.45, 0.35, 0.2, 0.06), 0, 4000),
    "large-cma": Stage(populations.large_cma, (0, 0, 0.12, 0.23), (0, 0, 0.12, 0.23), 500, 1000),
    "local-l-shade": Stage(populations.local_l_shade, (0, 0, 0.05, 0.03), (0, 0, 0, 0.03), 500, 5000),
    "multiscale-cma": Stage(populations.multiscale_cma, (0, 0, 0.09, 0.2), (0, 0.27, 0.14, 0.2), 200, 2500),
    "polish": Stage(descents.polish, (0.05, 0.07, 0.04, 0.01), (0.2, 0.1, 0.05, 0.01)),
}
ALGORITHMS = {name: stage.algorithm for name, stage in STAGES.items()}
FORMAT_1_NAMES = {
    "descend": "local-cma",
    "shade": "l-shade",
    "cma": "cma-es",
    "deepen": "large-cma",
    "comb": "local-l-shade",
    "hop": "multiscale-cma",
}
_ON_THE_WHOLE_BOX = ("survey", "local-cma", "l-shade", "cma-es")


def is_deep(history: History) -> bool:
    """Tell whether each slot makes enough calls for searches of its own."""
    return history.depth >= _DEEP * _unit(history.spec.space.dim)


def plan(history: History) -> StagePlan:
    spec, unit, shares = history.spec, _unit(history.spec.space.dim), _shares_left(history)
    # With fewer rounds than stages, one record runs several of them in turn.
    *merged, stage = names = list(shares)[: max(len(shares) - history.rounds_left(), 0) + 1]
    share = sum(shares[name] for name in names)
    budget = history.budget_at(history.depth_left * share / sum(shares.values()))

    # A vectorised function has a price for each call, so its records are larger and run more at once.
    record_units = _UNITS_PER_RECORD * (4 if spec.objective["vectorized"] else 1)
    records = history.records or int(np.clip(budget / unit // record_units, 1, _MOST_RECORDS))
    if spec.slots:
        records = history.width
    elif stage == "probe" or (spec.space.size and not history.records):  # several would try the same points
        records = 1
    records = min(records, budget)
    runs = int(np.clip(round(budget / records / unit / STAGES[stage].run), 1, _MOST_RUNS))
    if stage == "survey":
        cells = cell_count(budget, spec.space.dim, spec.optimizer.population)
        edges = np.arange(records + 1) * cells // records
        ranges = pairwise((edges if spec.slots else np.unique(edges)).tolist())
        return StagePlan(stage, budget, [CellRange(cells=cells, cell_range=list(ends)) for ends in ranges])
    if stage in ("probe", "l-shade", "cma-es") or merged or not history.has_success:
        earlier = {name: shares[name] / share for name in merged}
        return StagePlan(stage, budget, [populations.Runs(runs=runs)] * records, earlier)
    starts = _starts(stage, history, records * runs)
    parts = [starts.take(np.arange(index, records * runs, records)).as_fields() for index in range(records)]
    return StagePlan(stage, budget, parts)


def summarize(reports: list[StageDetails], box: Floats) -> ScoredPoints:
    """Return the points that later stages may start from."""
    points = joined(reports)
    if holds(first := reports[0], Surveyed):
        return survey_findings(points, first["cell_count"], box, _POINTS_KEPT)
    return most_isolated(points.best_first().first(_POINTS_COMPARED), box).first(_POINTS_KEPT).as_fields()


def _unit(dim: int) -> float:
    """What a search needs grows a little faster than the dimension."""
    return float(10 * ((dim + 1) / 11) ** 1.5)


def _shares_left(history: History) -> dict[str, float]:
    """Return the stages that this pass has yet to run, in order, with their shares of its budget."""
    units, names, shares = history.depth / _unit(history.spec.space.dim), list(STAGES), {}
    after = max((names.index(name) + 1 for name in history.stages_done if name in STAGES), default=0)
    for name in names[after:]:
        _, own, of_slot, least, _ = STAGES[name]
        share = float(np.interp(log10(units), np.log10(_TIERS), of_slot if history.spec.slots else own))
        if share * units > (min(least, _LEAST_FOR_A_SLOT) if history.spec.slots else least):
            shares[name] = share
    if history.mostly_fails or (history.summaries and not history.has_success):
        # A population that is spread over the whole box would see nothing but failures.
        spare = sum(shares.pop(name, 0) for name in _ON_THE_WHOLE_BOX)
        shares |= {"multiscale-cma": shares.get("multiscale-cma", 0) + spare} if spare else {}
    optional = sorted((name for name in shares if STAGES[name].least), key=lambda name: -shares[name])
    while optional and len(shares) > history.rounds_left():
        del shares[optional.pop()]
    return {name: shares[name] for name in names if name in shares}


def _starts(stage: str, history: History, count: int) -> Points:
    assert history.best
    box, ranks = history.spec.space.box, np.arange(count)
    best: ScoredPoints = {"z": history.best["z"][None], "scores": np.array([history.best["score"]])}
    if stage == "local-cma":
        points = joined([*history.details[-1:], best])
    else:
        found = [details for details in history.details if details["stage"] != "survey"]
        points = joined([best, *found, *_of_prior(history)])
        points = most_isolated(points, box) if stage == "large-cma" else best_apart(points, box, _APART)
    # The best basin gets half of the runs, the next a quarter, and so on.
    if stage in ("local-l-shade", "multiscale-cma") or (stage == LAST_STAGE and history.spec.slots):
        ranks = np.log2((ranks + 1) & -(ranks + 1)).astype(np.int64)
    return points.take(ranks % len(points.z))


def _of_prior(history: History) -> list[ScoredPoints]:
    """Return the best of the earlier evaluations, among which there may be further basins."""
    if not (prior := history.prior):
        return []
    scores = rank(prior, maximize=history.spec.rules.maximize, constrained=prior.excess.shape[1] > 0)
    rows = scores.argsort(kind="stable")[: min(_POINTS_KEPT, np.isfinite(scores).sum())]
    return [{"z": history.spec.space.encode(prior.x[rows]), "scores": scores[rows]}]
