"""`auto` with a proposer, which chooses each batch from all the evaluations so far.

With `slots`, the driver proposes a round's points and the mappers only evaluate them. Without, one mapper
proposes and evaluates many batches a round, so that a cluster starts few jobs.
"""

from collections.abc import Sequence
from copy import deepcopy
from math import ceil
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.evaluation.evaluations import Evaluations, check_residual_counts, stacked
from mrqpso.evaluation.tally import spent
from mrqpso.methods.auto.blas import one_blas_thread
from mrqpso.methods.auto.choice import make_proposer
from mrqpso.methods.auto.fresh_points import FreshPoints
from mrqpso.methods.auto.noise_check import NoiseCheck, checks_noise, twin
from mrqpso.methods.base import Past, Task
from mrqpso.proposers.base import Observations
from mrqpso.proposers.noisy import final_calls
from mrqpso.spec import Spec

_ROUNDS_WITHOUT_SLOTS, _MOST_ROUNDS = 5, 1000
_STREAM = 2**31  # sets a proposer's random numbers apart from those of any round


class Notes(TypedDict):
    """What a round passes on to the next one's plan, and to the result."""

    stage: str  # the strategy's name, or "confirm" for the calls that measure a noisy run's answer
    state: NotRequired[Any]  # the proposer's, if the round ended with its batch
    noise_check: NotRequired[NoiseCheck]  # for the run's last point
    iterated: NotRequired[bool]  # the proposer has finished


class PointsRecord(TypedDict):
    x: Floats
    notes: Notes


class SearchRecord(TypedDict):
    seen: Evaluations
    state: Any
    left: int  # of the run's budget
    budget: int  # of this record, which its last batch may pass


class Step(NamedTuple):
    x: Floats
    notes: Notes


class Proposing:
    """It holds the observations, and sees to the guess, repeats, failures and the last calls."""

    def __init__(self, spec: Spec, seen: Evaluations, state: Any, left: int) -> None:
        self._spec, self._space, self._left = spec, spec.space, left
        self._reserve = _reserve(spec)
        self._seen, self._spare = observations(seen, spec), dict[str, Floats]()
        self.proposer = make_proposer(spec, len(seen) + max(left - self._reserve, 0))
        self._state = self.proposer.start() if state is None else deepcopy(state)
        self._fresh = None if spec.noisy else FreshPoints(self._space, seen.x)

    @property
    def left(self) -> int:
        return int(min(self._left, self._fresh.left if self._fresh else np.inf))

    @property
    def is_ending(self) -> bool:
        """Whether only the calls that confirm a noisy run's answer are left."""
        return self._spec.noisy and self._left <= self._reserve and len(self._seen) > 0

    def step(self, count: int | None) -> Step:
        """Return the next points: `count` of them or, without it, as many as the proposer likes."""
        spec, seen, rng = self._spec, self._seen, self._spec.generator(_STREAM, len(self._seen))
        if self.is_ending:
            return Step(
                np.repeat(self._recommended(), min(count or self._left, self._left), 0), {"stage": "confirm"}
            )
        count = min(count or self.proposer.batch_size(self._state, seen), self.left)
        notes: Notes = {"stage": spec.strategy}
        last, first = self._space.bounds[:0], self._space.bounds[:0]
        if spec.noisy:
            count = max(min(count, self._left - self._reserve), 1)
        elif self._reserve and count == self._left and len(early := self._early_rows()):
            row = early[seen.value[early].argmin()]
            spread = float(np.median(seen.value[early]) - seen.value[row])
            notes["noise_check"] = {"value": float(seen.value[row]), "spread": spread}
            last = twin(self._space, seen.u[[row]])
        if spec.x0 is not None and self._left == spec.max_evals:
            first = np.array([spec.x0])
        u: Floats = np.empty((0, self._space.dim))
        if (wanted := count - len(first) - len(last)) > 0:
            if len(seen) and np.isnan(seen.value).all() and not np.isfinite(seen.excess).any():
                # Failures alone say nothing of where to look, so the box is sampled until a call succeeds.
                u, self._state = rng.random((wanted, self._space.dim)), self.proposer.start()
            else:
                u = self.proposer.propose(self._state, seen, wanted, rng)
        x = np.vstack([first, self._space.from_unit(u), last])
        if not len(last) or spec.strategy == "least-squares":  # whose state knows its own rows
            notes["state"] = self._state
        if self.proposer.is_finished(self._state):
            notes["iterated"] = True
        x = self._fresh.replaced(x, rng) if self._fresh else x
        if len(last) and (x[-1] != last[0]).any():  # a run that was extended has made this check already
            del notes["noise_check"]
        return Step(x, notes)

    def observe(self, rows: Evaluations) -> None:
        new = vars(observations(rows, self._spec))
        self._seen = Observations(*(self._appended(name, column) for name, column in new.items()))
        self._left -= len(rows)

    def _appended(self, name: str, new: Floats) -> Floats:
        """A column has spare rows behind it, so that a long run does not copy it for every batch."""
        old, spare = getattr(self._seen, name), self._spare.get(name)
        if old.shape[1:] != new.shape[1:]:
            self._spare.pop(name, None)
            return stacked([old, new])
        if spare is None or len(spare) < len(old) + len(new):
            spare = self._spare[name] = np.empty((2 * len(old) + len(new), *old.shape[1:]))
            spare[: len(old)] = old
        spare[len(old) : len(old) + len(new)] = new
        return spare[: len(old) + len(new)]

    def _early_rows(self) -> Ints:
        """Return the run's first successes. A guess, a round number or a later point may lie at a cliff."""
        seen, is_real = self._seen, self._space.levels == 0
        first = max(len(seen) - (self._spec.max_evals - self._left), 0) + (self._spec.x0 is not None)
        is_round = (((seen.u[first:] * 64 + 1e-3) % 1 < 2e-3) & is_real).any(axis=1)
        return first + np.flatnonzero(np.isfinite(seen.value[first:]) & ~is_round)[:20]

    def _recommended(self) -> Floats:
        u = self.proposer.recommend(self._state, self._seen)
        return self._space.from_unit((self._seen.u[self._seen.best_first()[0]] if u is None else u)[None])


def observations(rows: Evaluations, spec: Spec) -> Observations:
    value = -rows.value if spec.rules.maximize else rows.value
    value = np.where(np.isfinite(value) & ~rows.failed, value, np.nan)
    return Observations(spec.space.to_unit(rows.x), value, rows.excess, rows.residuals)


def latest_state(past: Past) -> Any:
    return next((s["details"]["state"] for s in reversed(past.summaries) if "state" in s["details"]), None)


def plan(spec: Spec, past: Past, most_rounds: int | None) -> Sequence[PointsRecord | SearchRecord]:
    seen, left = past.evaluations(spec), spec.max_evals - spent(past.summaries)
    notes: Any = past.summaries[-1]["details"] if past.summaries else {}
    state = notes.get("state") if notes.get("stage") == spec.strategy else None
    if spec.strategy in (
        "noisy",
        "least-squares",
    ):  # whose states know their own rows, so an older one serves
        state = latest_state(past)
    if notes.get("stage") == "confirm" and 0 < left < _reserve(spec):  # the last calls take several rounds
        return _dealt(Step(np.repeat(seen.x[-1:], min(left, spec.slots or left), 0), notes), spec.slots or 1)
    is_ending = spec.noisy and left <= _reserve(spec) and len(seen)
    rounds = max((most_rounds or _MOST_ROUNDS) - spec.noisy, 1)  # a noisy run's last calls take one
    budget = spec.max_evals if spec.noisy else min(spec.max_evals, spec.space.size or spec.max_evals)
    if spec.slots is None and not is_ending:
        share = ceil(budget / min(rounds, _ROUNDS_WITHOUT_SLOTS))
        return [SearchRecord(seen=seen, state=state, left=left, budget=share)]
    slots = spec.slots or left
    each = left if is_ending and most_rounds else ceil(budget / (slots * rounds))
    with np.errstate(all="ignore"), one_blas_thread():
        return _dealt(Proposing(spec, seen, state, left).step(slots * each), spec.slots or 1)


def map_record(task: Task, record: Any) -> None:
    space, noise = task.spec.space, task.spec.generator(task.round_number, task.index)
    if "x" in record:
        task.evaluator.evaluate(space.encode(record["x"]), noise, record["x"])
        task.details = record["notes"]
        return
    proposing = Proposing(task.spec, record["seen"], record["state"], record["left"])
    measured = record["seen"]
    while proposing.left and not proposing.is_ending and task.evaluator.spent < record["budget"]:
        if task.evaluator.spent and (task.evaluator.should_stop() or "iterated" in task.details):
            break
        with one_blas_thread():
            x, task.details = proposing.step(None)
        if rows := task.evaluator.evaluate(space.encode(x), noise, x).evaluations:
            check_residual_counts([measured, rows])
            measured = rows if rows.residuals.shape[1] else measured
            proposing.observe(rows)


def _dealt(step: Step, slots: int) -> list[PointsRecord]:
    """Share the points among the records. Only the first carries the proposer's state."""
    shares = np.array_split(step.x, min(slots, len(step.x)))
    return [
        {"x": x, "notes": {"stage": step.notes["stage"]} if i else step.notes} for i, x in enumerate(shares)
    ]


def _reserve(spec: Spec) -> int:
    """Return how many calls at the end of the budget are not the proposer's."""
    if spec.noisy:
        return final_calls(spec.max_evals, spec.slots)
    return int(checks_noise(spec))
