"""The stages above 100 dimensions: each is tried once, and further rounds go to whichever gained most.

That choice follows Molina, LaTorre and Herrera, "SHADE with Iterative Local Search for Large-Scale Global
Optimization" (2018). Records work on separate blocks of variables, and the next round joins their steps.
"""

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.methods.auto import blocks, refining
from mrqpso.methods.auto.history import LAST_STAGE, History, Orders
from mrqpso.methods.work import Payload

MOVES = {
    "probe": refining.probe,
    "scan": blocks.scan,
    "shade": blocks.shade,
    "cma": blocks.cma,
    "settle": blocks.descend,
    "polish": blocks.polish,
}
_ROUNDS = 10
_FIRST_STAGES = ("probe", "scan", "shade", "cma")
_FEWEST_PER_AXIS = 250  # evaluations, below which only the probe and the polish are worth running
_BLOCK, _MOST_RECORDS = 32, 256


def plan(history: History, records: int | None) -> Orders:
    spec, done = history.spec, history.stages_done
    if history.pass_budget < _FEWEST_PER_AXIS * spec.space.dim:
        stage, rounds_left = (LAST_STAGE, 1.0) if done else ("probe", 1.25)
    else:
        stage, rounds_left = _next_stage(history), _ROUNDS - len(done)
    budget = max(round(history.left / rounds_left), 1)
    order: dict[str, Floats] = {"joins": history.details[-1]["joins"]} if done else {}
    if stage not in ("scan", "shade"):
        return Orders(stage, budget, [order])
    count = min(records or min(spec.space.dim // _BLOCK, _MOST_RECORDS), spec.space.dim, budget)
    # Neighbouring variables often interact, so blocks are runs of them, cut at other places each round.
    axes = np.roll(np.arange(spec.space.dim), len(done) * _BLOCK * 3 // 8)
    return Orders(stage, budget, [{**order, "axes": np.sort(block)} for block in np.array_split(axes, count)])


def summarize(details: list[Payload], box: Floats) -> Payload:
    """The round's gain, and the points that the next round should try, which join the blocks' steps."""
    gains = np.array([part.get("gain", 0.0) for part in details])
    joins = np.empty((0, box.shape[1]))
    if "base" in details[0]:
        base = details[0]["base"]
        target, rank = base.copy(), np.full(len(base), len(details))
        for place, index in enumerate(np.argsort(-gains, kind="stable").tolist()):
            target[details[index]["axes"]], rank[details[index]["axes"]] = details[index]["values"], place
        some = np.where(rank < len(details) * np.array([[1], [0.5], [0.25], [0.1]]), target, base)
        joins = np.vstack([some, base + np.array([[0.6], [0.3], [0.15], [0.06]]) * (target - base)])
    return {"joins": joins, "gain": float(gains.sum())}


def _next_stage(history: History) -> str:
    rounds = history.this_pass
    if len(rounds) < len(_FIRST_STAGES):
        return _FIRST_STAGES[len(rounds)]
    if len(rounds) >= _ROUNDS - 1:
        return LAST_STAGE
    rates = {"settle": np.inf}
    for summary in rounds[1:]:
        rates[summary["details"]["stage"]] = summary["details"]["gain"] / max(summary["nfev"], 1)
    idle = {stage: number for number, stage in enumerate(history.stages_done)}
    return max(rates, key=lambda stage: (rates[stage], -idle.get(stage, 0)))
