"""`auto` on a large budget, where mappers search. A round is one stage, in records of equal cost.

Four planners choose the stages, each from the summaries alone. docs/auto.md describes them.
"""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.campaign.noise_check import checks_noise
from mrqpso.evaluation.tally import Scored, spent
from mrqpso.methods.auto.stages import block_cycles, few_dimensions, many_dimensions, shared_cma, tried
from mrqpso.methods.auto.stages.context import Algorithm, StageContext
from mrqpso.methods.auto.stages.descents import DENSE_DIM
from mrqpso.methods.auto.stages.history import History
from mrqpso.methods.auto.stages.populations import cma_about_best
from mrqpso.methods.auto.stages.records import Fields, ScoredPoints, StageDetails, StagePlan, StageRecord
from mrqpso.methods.auto.stages.sampling import first_sample, sample
from mrqpso.methods.base import Past, Task, fair_share
from mrqpso.methods.optima import distinct
from mrqpso.methods.records import Summary
from mrqpso.methods.work import Payload
from mrqpso.spec import Spec

_WITH_SLOTS: dict[str, Algorithm] = {"sample": sample, **shared_cma.ALGORITHMS, **block_cycles.ALGORITHMS}


class _Planner(Protocol):
    """The module that plans the stages in few dimensions, or the one for many."""

    ALGORITHMS: dict[str, Algorithm]
    FORMAT_1_NAMES: dict[str, str]

    def plan(self, history: History) -> StagePlan: ...
    def summarize(self, reports: list[StageDetails], box: Floats) -> Fields: ...


def plan(spec: Spec, past: Past, records: int | None, rounds: int | None) -> Sequence[Payload]:
    tally, left = past.tally(spec), spec.max_evals - spent(past.summaries)
    history = History(spec, _staged(spec, past), left, _scored(tally["best"]), past.prior, records, rounds)
    stage, budget, parts, merged = _plan_stage(history)
    common = StageRecord(stage=stage, best=history.best, is_last=budget == left, budget=budget)
    if merged:
        common["merged"] = merged
    if (spec.space.levels.any() or spec.space.formats) and stage not in shared_cma.ALGORITHMS:
        common["tried"] = tried.merged(history.tried, tried.MOST_TRIED // len(parts))
    count = len(parts)
    planned = [{**common, **part, "budget": fair_share(budget, count, i)} for i, part in enumerate(parts)]
    if budget == left and checks_noise(spec):
        planned[-1]["first"] = _scored(tally["first"])
    return planned


def map_record(task: Task, record: StageRecord) -> None:
    context, algorithms = StageContext(task, record, record), _algorithms(task.spec)
    if record["best"] and record["best"]["score"] == np.inf:
        first_sample(context)  # failures alone say nothing of where to look
    for stage, share in record.get("merged", {}).items():
        with context.share(share):
            if context.left:
                algorithms[stage](context)
    own = algorithms[record["stage"]](context) if context.left else None
    if task.spec.slots and context.left:  # the other records are still at work, so these calls cost no time
        cma_about_best(context)
    task.optima = distinct(task.optima, context.space)
    if context.tried:
        context.details["tried"] = context.tried.new
    z = np.array([z for z, _ in context.finds]).reshape(-1, context.dim)
    ends = ScoredPoints(z=z, scores=np.array([score for _, score in context.finds]))
    task.details = {**context.details, **(own or {}), **ends}


def summarize(spec: Spec, reports: list[StageDetails]) -> Payload:
    stage = reports[0]["stage"]
    own: Fields | None
    if stage in shared_cma.ALGORITHMS:
        own = shared_cma.summarize(reports)
    elif stage in _WITH_SLOTS:
        own = block_cycles.summarize(reports)
    else:
        own = _by_dimension(spec).summarize(reports, spec.space.box)
    common = StageDetails(stage=stage, is_last=reports[0]["is_last"])
    if noise := reports[-1].get("noise"):
        common["noise"] = noise
    if 2 * sum(report.get("mostly_fails", False) for report in reports) > len(reports):
        common["mostly_fails"] = True
    if "tried" in reports[0]:
        common["tried"] = tried.merged([report["tried"] for report in reports], tried.MOST_TRIED)
    return {**(own or {}), **common}


def _plan_stage(history: History) -> StagePlan:
    if history.spec.slots:
        if shared_cma.suits(history):
            return shared_cma.plan(history)
        if block_cycles.suits(history):
            return block_cycles.plan(history)
    return _by_dimension(history.spec).plan(history)


def _by_dimension(spec: Spec) -> _Planner:
    return few_dimensions if spec.space.dim <= DENSE_DIM else many_dimensions


def _algorithms(spec: Spec) -> Mapping[str, Algorithm]:
    return {**_WITH_SLOTS, **_by_dimension(spec).ALGORITHMS}


def _staged(spec: Spec, past: Past) -> list[Summary]:
    """Return the rounds that were stages, under today's names."""
    algorithms, renamed = _algorithms(spec), _by_dimension(spec).FORMAT_1_NAMES
    staged: list[Summary] = []
    for summary in past.summaries:
        stored = summary["details"].get("stage")
        if (stage := renamed.get(stored, stored)) in algorithms:
            staged.append({**summary, "details": summary["details"] | {"stage": stage}})
    return staged


def _scored(point: Scored | None) -> Scored | None:
    return point and {"z": point["z"], "score": point["score"]}
