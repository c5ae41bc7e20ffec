"""The campaign, which hands out points with ids and takes their outcomes in any order.

It sees to the budget, the guess, repeated points and the last calls, so that a proposer only chooses points.
"""

from collections.abc import Callable, Container
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from itertools import islice, takewhile
from math import ceil, sqrt
from typing import Any, TypedDict

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.campaign import noise_check
from mrqpso.campaign.known import KnownPoints, row_keys
from mrqpso.campaign.log import Log, LogEntry, Terms
from mrqpso.campaign.repeats import GridRepair, without_repeats
from mrqpso.evaluation.evaluations import Evaluations, concatenated
from mrqpso.evaluation.prior import Prior
from mrqpso.proposers import PROPOSERS
from mrqpso.proposers.base import Proposer
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.blas import one_blas_thread
from mrqpso.proposers.domain import Domain
from mrqpso.proposers.observations import Observations
from mrqpso.spec import Spec

# The origins of the points that no proposer chose.
GUESS, RANDOM, NOISE_CHECK, CONFIRM, USER = "guess", "random", "noise check", "confirm", "user"
_STREAM = 2**31  # sets a proposer's random numbers apart from those of any round
_LEAST_CONFIRMING = 10  # calls, where the budget allows
_LATEST_RESIDUALS = 2**18  # numbers that a snapshot holds beside those of the rows in use

# For a run whose user makes the calls: returns the points as they are to be run, and which of them a
# constraint holds back, with their outcomes.
Screen = Callable[[Floats], tuple[Floats, list[int], Evaluations | None]]


class Snapshot(TypedDict):
    """All that a mapper needs to carry a campaign on."""

    earlier: Evaluations  # without their residuals, and with no outputs but a front's objectives
    rows: list[int]  # of those that have `residuals`
    residuals: Floats
    spent: int
    state: Any


class Campaign:
    """`earlier` holds the rows that come before the log's, and `spent` the budget that went outside it."""

    def __init__(self, spec: Spec, log: Log, earlier: Evaluations | None = None, spent: int = 0) -> None:
        self.spec, self.log, self._earlier, self.spent = spec, log, earlier, spent
        self.screen: Screen | None = None
        self.repair: GridRepair | None = None
        self._known: KnownPoints | None = None  # made from the log when it is first needed

    @classmethod
    def from_snapshot(cls, spec: Spec, snapshot: Snapshot) -> "Campaign":
        campaign = cls(spec, Log(), snapshot["earlier"], snapshot["spent"])
        campaign.log.state = deepcopy(snapshot["state"])
        campaign.known.residuals.keep(snapshot["rows"], snapshot["residuals"])
        return campaign

    def snapshot(self) -> Snapshot:
        """No point may be pending."""
        parts = [self._earlier, *(logged.outcomes() for _, logged in sorted(self.log.rounds.items()))]
        lean = [_lean(part, self.spec.objectives) for part in parts if part]
        rows: list[int] = []
        residuals: Floats = np.empty((0, 0))
        if any(part and part.residuals.shape[1] for part in parts):
            seen = self.seen
            latest = range(len(seen))[-ceil(_LATEST_RESIDUALS / seen.residuals.count) :]
            rows = sorted({seen.best, *self.proposer.rows_in_use(self.state), *latest} - {-1})
            residuals = seen.residuals.matrix(rows)
        earlier, spent = concatenated(lean, len(self.spec.space.names)), self.spent + len(self.log)
        return Snapshot(earlier=earlier, rows=rows, residuals=residuals, spent=spent, state=self.log.state)

    @cached_property
    def proposer(self) -> Proposer[Any]:
        own = max(self.spec.max_evals - self.spent - self._reserve, len(self.log))
        domain = Domain.of(self.spec.space, len(self._earlier or ()) + own)
        return PROPOSERS[self.spec.strategy].make(domain, self.spec.demand)

    @property
    def state(self) -> Any:
        """The proposer's. Where the log has none of this proposer, it starts afresh from all the rows."""
        name, state = self.log.state or (None, None)
        return state if name == self.spec.strategy else self.proposer.start()

    @property
    def known(self) -> KnownPoints:
        if self._known is None:
            spec = self.spec
            known = KnownPoints(spec.space, maximize=spec.rules.maximize, objectives=spec.objectives)
            if self._earlier:
                known.append(self._earlier.x)
                known.fill(np.arange(len(self._earlier)), self._earlier)
            for _, logged in sorted(self.log.rounds.items()):
                if logged.ids:
                    known.append(self.log.points(logged.ids), logged.ids)
                if outcomes := logged.outcomes():
                    known.tell([id_ for id_ in logged.ids if id_ in logged.places], outcomes)
            self._known = known
        return self._known

    @property
    def seen(self) -> Observations:
        return self.known.seen

    @property
    def left(self) -> int:
        """How many more points may be asked for."""
        left, size = self.spec.max_evals - self.spent - len(self.log), self.spec.space.size
        if self.spec.patience:
            left = min(left, max(self.spec.patience - self.idle, 0))
        return min(left, size - len(self.known.keys)) if size and not self.spec.noisy else left

    @property
    def idle(self) -> int:
        """How many of the run's points came after the best one."""
        return min(len(self.seen) - 1 - self.seen.best, self.spent + len(self.log))

    @property
    def is_ending(self) -> bool:
        """Whether only the calls that confirm a noisy run's answer are left."""
        return self.spec.noisy and self.left <= self._reserve and self.seen.best >= 0

    def ask(self, number: int, count: int | None = None) -> list[int]:
        """Return the ids of new points of that round: `count` of them, or as many as the proposer likes."""
        spec, entry = self.spec, LogEntry(round=number)
        if spec.asynchronous and count:
            entry["terms"] = Terms(
                count=count,
                max_evals=spec.max_evals,
                slots=spec.slots,
                patience=spec.patience,
                strategy=spec.strategy,
                afresh=not self.log.state,
            )
        with np.errstate(all="ignore"), one_blas_thread():
            x, entry["origins"] = self._confirming(count) if self.is_ending else self._proposed(count, entry)
        x, held, outcomes = self.screen(x) if self.screen else (x, [], None)
        ids = self.log.new_ids(row not in held for row in range(len(x)))
        entry["asked"], entry["x"] = ids, x
        if outcomes:
            entry["told"], entry["rows"] = [ids[row] for row in held], outcomes
        self.record(entry)
        return ids

    def tell(self, ids: list[int], outcomes: Evaluations) -> None:
        self.record({"round": self.log.round_of[ids[0]], "told": ids, "rows": outcomes})

    def record(self, entry: LogEntry) -> None:
        """Append to the log, and bring what the proposer sees up to date."""
        known, self._known = self._known, None  # it is made again after an error, or a change of order
        self.log.append(entry)
        if known is None or "order" in entry or "withdrawn" in entry:
            return
        if "asked" in entry:
            known.append(entry["x"], entry["asked"])
        if "told" in entry:
            known.tell(entry["told"], entry["rows"])
        self._known = known

    def confirmations(self) -> list[int]:
        """Return the ids of the closing calls at a noisy run's answer, unless the search has gone on."""
        origins = self.log.origins
        last = takewhile(lambda id_: origins[id_] in (CONFIRM, USER), reversed(origins))
        return sorted(id_ for id_ in last if origins[id_] == CONFIRM)

    def noise_seen(self) -> float:
        """Return the difference that the check for noise has found, or 0."""
        checks = [id_ for id_, origin in self.log.origins.items() if origin == NOISE_CHECK]
        if not checks or not (check := self._noise_check()):
            return 0.0
        row = self.known.row_of[checks[0]]
        is_twin = np.array_equal(self.seen.u[row], self.spec.space.to_unit(check[1])[0])
        return noise_check.noise_between(check[0], float(self.seen.value[row])) if is_twin else 0.0

    @cached_property
    def _reserve(self) -> int:
        """How many calls at the end of the budget are not the proposer's."""
        budget, slots = self.spec.max_evals, self.spec.slots
        if not self.spec.noisy:
            return int(noise_check.checks_noise(self.spec))
        wanted = min(max(_LEAST_CONFIRMING, ceil(sqrt(budget) / 2)), budget // 4)
        if slots and wanted < slots <= budget // 10:  # the rest of that round is free
            wanted = slots
        return max(wanted, min(2, budget - 1))

    def _confirming(self, count: int | None) -> tuple[Floats, list[str]]:
        """Return fresh calls at the recommended point, for its value and the standard error of that."""
        if (earlier := self.confirmations()) and self.left < self._reserve:
            x = self.log.points(earlier[-1:])
        else:
            u = self.proposer.recommend(self.state, seen := self.seen)
            x = self.spec.space.from_unit((seen.u[seen.best] if u is None else u)[None])
            x = self.repair(x) if self.repair else x
        count = min(count or self.left, self.left)
        return np.repeat(x, count, 0), [CONFIRM] * count

    def _proposed(self, count: int | None, entry: LogEntry) -> tuple[Floats, list[str]]:
        spec, space, seen, left = self.spec, self.spec.space, self.seen, self.left
        state, rng = self.state, spec.generator(_STREAM, len(seen))
        count = min(count or self.proposer.batch_size(state, seen), left)
        count = max(min(count, left - self._reserve), 1) if spec.noisy else count
        check = self._noise_check() if self._reserve and count == left and not spec.noisy else None
        last = [check[1]] if check and check[1].tobytes() not in self.known.keys else []
        batch = Batch(len(seen), count - len(last), self.known.locate)
        if guesses := self._guesses()[: batch.room]:
            batch.add(space.to_unit(np.array(guesses)), GUESS)
        self.log.state = None  # if the proposer is interrupted, its state is of no use
        if seen.best >= 0 and not seen.has_value and not np.isfinite(seen.excess).any():
            state = self.proposer.start()  # failures alone say nothing of where to look
        elif batch.room:
            self.proposer.propose(state, seen, batch, rng)
        if batch.room or not batch.parts:
            batch.add(rng.random((batch.room, space.dim)), RANDOM)
        entry["state"], entry["finished"] = (spec.strategy, state), self.proposer.is_finished(state, seen)
        x = space.from_unit(batch.points)
        for at, guess in enumerate(guesses):
            x[at] = guess  # to the last bit
        x = self.repair(x) if self.repair else x
        if not spec.noisy:
            x = without_repeats(space, x, batch.spacings, self.known, rng, self.repair)
        return np.vstack([x, *last]) if last else x, batch.origins + [NOISE_CHECK] * len(last)

    def _guesses(self) -> list[list[float]]:
        """Return the user's guesses that have not had their turn. One that is known is not paid for again."""
        guesses = [x for x in (self.spec.prior_best, self.spec.x0) if x]
        proposed = (origin for origin in self.log.origins.values() if origin != USER)
        waiting = guesses[self.spent + len(list(islice(proposed, len(guesses)))) :]
        if self.spec.noisy or not waiting:
            return waiting
        old = Prior(self._earlier).rows_of(np.array(waiting)) if self._earlier else {}
        keys = row_keys(np.array(waiting))
        return [x for at, x in enumerate(waiting) if at not in old and keys[at] not in self.known.keys]

    def _noise_check(self) -> tuple[noise_check.NoiseCheck, Floats] | None:
        first = max(len(self._earlier or ()) - self.spent, 0) + (self.spec.x0 is not None)
        return noise_check.planned(self.spec.space, self.seen.take(slice(first, None)))


def _lean(rows: Evaluations, objectives: Container[str]) -> Evaluations:
    outputs = {name: column for name, column in rows.outputs.items() if name in objectives}
    return replace(rows, residuals=rows.residuals[:, :0], outputs=outputs)
