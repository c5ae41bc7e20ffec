"""The stages above 100 dimensions: each is tried once, and further rounds go to whichever gained most.

That choice follows Molina, LaTorre and Herrera, "SHADE with Iterative Local Search for Large-Scale Global
Optimization" (2018). Records work on separate blocks of variables, and the next round joins their steps.
"""

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.methods.auto.stages import blocks, descents
from mrqpso.methods.auto.stages.blocks import BlockStep, Gain, Joins
from mrqpso.methods.auto.stages.context import Algorithm
from mrqpso.methods.auto.stages.history import History, most_gainful
from mrqpso.methods.auto.stages.records import LAST_STAGE, Fields, StageDetails, StagePlan, holds

ALGORITHMS: dict[str, Algorithm] = {
    "probe": descents.probe,
    "axis-scan": blocks.axis_scan,
    "block-l-shade": blocks.block_l_shade,
    "cma-es": blocks.cma,
    "l-bfgs": blocks.l_bfgs,
    "try-joins": blocks.try_joins,
    "polish": blocks.polish,
}
FORMAT_1_NAMES = {"scan": "axis-scan", "shade": "block-l-shade", "cma": "cma-es", "settle": "l-bfgs"}
_ROUNDS = 10
_FIRST_STAGES = ("probe", "axis-scan", "block-l-shade", "cma-es")
_FEWEST_PER_AXIS = 250  # evaluations, below which only the probe and the polish are worth running
_BLOCK, _MOST_RECORDS = 32, 256


class JoinedSteps(Gain, Joins):
    """A round's summary."""


def plan(history: History) -> StagePlan:
    """With `slots`, this plans only runs of one or two rounds, in which the records search on their own."""
    space, done = history.spec.space, [stage for stage in history.stages_done if stage != "try-joins"]
    rounds_left = history.rounds_left(_ROUNDS + len(history.stages_done) - len(done))
    joins = last["joins"] if done and holds(last := history.details[-1], Joins) else ()
    part: Fields = Joins(joins=np.array(joins)) if len(joins) else {}
    is_short = history.pass_budget < _FEWEST_PER_AXIS * space.dim
    if rounds_left == 1:
        stage = LAST_STAGE
    elif is_short or history.spec.slots:
        stage = LAST_STAGE if done else "probe"
    else:
        stage = _next_stage(history, done)
    portions = 1 if stage == LAST_STAGE else 1.25 if is_short else rounds_left
    budget = history.budget_at(history.depth_left / portions)
    if stage not in ("axis-scan", "block-l-shade"):
        merged = {"probe": 0.8} if stage == LAST_STAGE and not done else None
        return StagePlan(stage, budget, [part] * min(history.width, budget), merged)
    if part and space.levels.any() and history.rounds is None:  # or every block would pay for the joins
        return StagePlan("try-joins", min(len(joins), history.left), [part])
    count = min(history.records or min(space.dim // _BLOCK, _MOST_RECORDS), space.dim, budget)
    # Neighbouring variables often interact, so blocks are runs of them, cut at other places each round.
    axes = np.roll(np.arange(space.dim), len(done) * _BLOCK * 3 // 8)
    return StagePlan(stage, budget, [{**part, "axes": np.sort(b)} for b in np.array_split(axes, count)])


def summarize(reports: list[StageDetails], box: Floats) -> JoinedSteps:
    """Return the round's gain, and the points that join the blocks' steps, for the next round to try."""
    if not holds(first := reports[0], BlockStep) or "base" not in first:
        gains = np.array([report["gain"] if holds(report, Gain) else 0.0 for report in reports])
        return {"joins": np.empty((0, box.shape[1])), "gain": float(gains.sum())}
    base, steps = first["base"], [report for report in reports if holds(report, BlockStep)]
    gains, target, rank = np.array([s["gain"] for s in steps]), base.copy(), np.full(len(base), len(steps))
    for place, step in enumerate(sorted(steps, key=lambda step: -step["gain"])):
        target[step["axes"]], rank[step["axes"]] = step["values"], place
    some = np.where(rank < len(steps) * np.array([[1], [0.5], [0.25], [0.1]]), target, base)
    joins = np.vstack([some, base + np.array([[0.6], [0.3], [0.15], [0.06]]) * (target - base)])
    return {"joins": joins, "gain": float(gains.sum())}


def _next_stage(history: History, done: list[str]) -> str:
    if len(done) < len(_FIRST_STAGES):
        return _FIRST_STAGES[len(done)]
    rates = {"l-bfgs": np.inf}
    for summary in history.this_pass[1:]:
        if (stage := summary["details"]["stage"]) in done:
            rates[stage] = summary["details"]["gain"] / max(summary["nfev"], 1)
    return most_gainful(rates, done)
