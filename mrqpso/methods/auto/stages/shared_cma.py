"""With `slots` that each make too few calls for a search of their own: one CMA-ES that they all serve.

A round is one generation. The driver draws its points, and learns from their scores before the next round.
"""

from copy import deepcopy
from math import ceil
from typing import NotRequired, TypedDict

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.methods.auto.stages import few_dimensions, tried
from mrqpso.methods.auto.stages.context import Algorithm, StageContext
from mrqpso.methods.auto.stages.history import History
from mrqpso.methods.auto.stages.records import LAST_STAGE, StageDetails, StagePlan, Tried, holds
from mrqpso.methods.auto.stages.sampling import plan_sample
from mrqpso.methods.base import fair_share
from mrqpso.optimizers import cma_es
from mrqpso.optimizers.search import Ledger, Score, Search
from mrqpso.spec import Spec

MOST_DIM = 40
_STAGE = "shared-cma"
_ROUNDS, _FEWEST_ROUNDS = 200, 40
_MEMBERS_PER_AXIS = 25  # beyond which a generation is split among several populations
_MOST_VALUES = 2**24  # coordinates in one generation
_PROBE_SHARE, _FEWEST_PROBE_CALLS = 0.3, 30  # of a slot's calls, and the fewest for each variable
_POLISH_SHARE, _FEWEST_POLISH_STEPS = 0.25, 4
_STREAM = 2**31 + 1  # sets the driver's random numbers apart from those of any round


class Generation(TypedDict):
    """All that is needed to draw a generation again."""

    state: cma_es.Gaussians
    size: int  # points, in all populations together
    stream: int


class GenerationPart(TypedDict):
    z: Floats  # the points to evaluate
    generation: NotRequired[Generation]  # in the first record, which hands it on to the summary
    tried: NotRequired[Tried]


class GenerationScores(TypedDict):
    generation_scores: Floats


class ScoredGeneration(GenerationScores):
    generation: Generation


def suits(history: History) -> bool:
    space, rounds = history.spec.space, min(history.rounds or _ROUNDS, _ROUNDS)
    if rounds < _FEWEST_ROUNDS or history.pass_budget * space.dim > _MOST_VALUES * rounds:
        return False
    if space.size is not None:  # only the driver can keep the slots from trying the same point
        return history.pass_budget <= tried.MOST_TRIED
    return space.dim <= MOST_DIM and not few_dimensions.is_deep(history)


def plan(history: History) -> StagePlan:
    spec, rounds_left = history.spec, history.rounds_left(_ROUNDS)
    probe = 0 if spec.space.size else _PROBE_SHARE * history.depth
    if not history.this_pass and probe >= _FEWEST_PROBE_CALLS * spec.space.dim:
        return StagePlan("probe", history.budget_at(probe), [{}] * history.width)
    if not history.has_success or not history.summaries:
        return plan_sample(history, rounds_left)
    polish = round(_POLISH_SHARE * history.depth)
    if spec.space.size or polish < _FEWEST_POLISH_STEPS * (2 * spec.space.dim + 5):
        polish = 0
    if polish and (history.depth_left <= polish or rounds_left == 1):
        return StagePlan(LAST_STAGE, history.left, [{}] * min(history.width, history.left))
    depth = (history.depth_left - polish) / (rounds_left - bool(polish))
    size, stream = history.budget_at(depth), len(history.summaries)

    earlier = history.tried
    known = tried.TriedPoints(spec.space, tried.merged(earlier, tried.MOST_TRIED)) if earlier else None
    generation = Generation(state=_next_state(history, size, known), size=size, stream=stream)
    z = _points(spec, generation)
    if known:
        z = known.untried(z, spec.generator(_STREAM, stream, 1))
    records: list[GenerationPart] = [{"z": part} for part in np.array_split(z, min(history.width, size))]
    for record in records if known else ():
        record["tried"] = tried.merged([], 0)  # so that it reports what it has tried
    records[0]["generation"] = generation
    return StagePlan(_STAGE, size, records)


def evaluate_points(context: StageContext[GenerationPart]) -> GenerationScores:
    scores = context.scores(context.part["z"].copy())
    if "generation" in context.part:
        return ScoredGeneration(generation_scores=scores, generation=context.part["generation"])
    return {"generation_scores": scores}


def summarize(reports: list[StageDetails]) -> ScoredGeneration | None:
    if not holds(first := reports[0], ScoredGeneration):  # time ran out
        return None
    scores = [report["generation_scores"] for report in reports if holds(report, GenerationScores)]
    return {"generation": first["generation"], "generation_scores": np.concatenate(scores)}


ALGORITHMS: dict[str, Algorithm] = {_STAGE: evaluate_points}


def _next_state(history: History, size: int, known: tried.TriedPoints | None) -> cma_es.Gaussians:
    """Learn from the last generation, and restart the populations that have converged."""
    spec, last = history.spec, history.details[-1]
    rng = spec.generator(_STREAM, len(history.summaries), 2)
    if last.get("is_last") or not holds(last, ScoredGeneration):
        count = min(size // (_MEMBERS_PER_AXIS * spec.space.dim), _MOST_VALUES // 256 // spec.space.dim**2)
        return cma_es.gaussians(*_starts(history, max(count, 1), rng))

    def scores(z: Floats) -> Floats:
        own = known.scores(z) if known else np.full(len(z), np.nan)  # a repeat's call went to another point
        return np.where(np.isnan(own), last["generation_scores"], own)

    state, members = _advanced(spec, last["generation"], scores)
    if (over := cma_es.exhausted(state, members)).any():
        cma_es.restart(state, over, *_starts(history, int(over.sum()), rng, restart=True))
    return state


def _starts(
    history: History, count: int, rng: np.random.Generator, *, restart: bool = False
) -> tuple[Floats, Floats]:
    """Return means and standard deviations. The first starts at a guess or at an earlier run's best."""
    assert history.best
    lower, upper = history.spec.space.box
    means, sigmas = lower + (upper - lower) * rng.uniform(0.2, 0.8, (count, len(lower))), np.full(count, 0.2)
    sampled = [summary for summary in history.summaries if summary["details"]["stage"] == "sample"]
    failed = sum(summary["nfailed"] for summary in sampled) / max(sum(s["nfev"] for s in sampled), 1)
    if history.mostly_fails or failed > 0.9 or len(sampled) > 1:
        means[:], sigmas[:] = history.best["z"], 0.05
    elif not restart and (history.spec.guess is not None or history.pass_budget < history.spec.max_evals):
        means[0], sigmas[0] = history.best["z"], 0.1
    return means, sigmas


def _points(spec: Spec, generation: Generation) -> Floats:
    drawn = []

    def note(z: Floats) -> Floats:
        drawn.append(z.copy())
        return np.zeros(len(z))

    _advanced(spec, generation, note)
    return drawn[0]


def _advanced(spec: Spec, generation: Generation, score: Score) -> tuple[cma_es.Gaussians, int]:
    """Return the state after the generation and a population's size. It always draws the same points."""
    state, size, box = deepcopy(generation["state"]), generation["size"], spec.space.box
    count = len(state.mean)
    lower, upper = np.repeat(box[:, None], count, axis=1)
    ledger = Ledger.open(lower, upper, fair_share(size, count, np.arange(count)))
    search = Search(ledger, score, spec.generator(_STREAM, generation["stream"]), box)
    with np.errstate(all="ignore"):
        cma_es.generation(state, search, members := max(ceil(size / count), 4))
    return state, members
