"""The one evaluator. Every call of the user's objective or constraints, or of a benchmark, passes it.

It counts a record's evaluations, keeps the best, and says when the target or the deadline ends the record.
"""

import time
from array import array
from collections.abc import Mapping
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.evaluation import traces
from mrqpso.evaluation.batches import BatchCaller, CallBatch, Part
from mrqpso.evaluation.evaluations import Evaluations, concatenated
from mrqpso.evaluation.measuring import Measured
from mrqpso.evaluation.outage import Patience, joined, streak_of
from mrqpso.evaluation.prior import Prior
from mrqpso.evaluation.ranking import rank
from mrqpso.evaluation.rules import Resources
from mrqpso.evaluation.tally import Best, Tally, empty_tally, with_failures

_SECONDS_BETWEEN_TALLIES = 0.2


class Evaluated(NamedTuple):
    evaluations: Evaluations  # it lacks the rows that the deadline cut off
    scores: Floats  # of every row: lower is better, and one that was cut off has +inf


class Evaluator:
    def __init__(
        self,
        caller: BatchCaller,
        resources: Resources,
        *,
        record: str = "0-0",
        seed: int = 0,
        prior: Prior | None = None,
        keep_table: bool = False,
    ) -> None:
        self._caller, self._resources, self._record, self._seed = caller, resources, record, seed
        self._prior, self._keep_table = prior, keep_table
        self._maximize, self.constrained = caller.rules.maximize, caller.measurer.constrained
        self._float_errors: Any = np.geterr()  # optimizers silence numpy, but the user's code must not be
        self._tally = empty_tally()
        self._trace = array("d")  # nfev and then the score, at each improvement
        self._table: list[Evaluations] = []
        self._in_hand: tuple[Floats, list[Part]] | None = None  # a batch's z, and its finished parts
        self._next_tally, self._journalled = 0.0, len(resources.journal or ())
        self._called = self._on_target = False
        self._patience = Patience()
        self.spent = 0  # of the budget
        self.cut_short = False  # by the deadline

    @property
    def best(self) -> Best | None:
        return self._tally["best"]

    @property
    def trace(self) -> Floats:
        """Every batch's improvement, of which a tally holds only some."""
        return np.array(self._trace).reshape(-1, 2)

    def points(self, z: Floats) -> Floats:
        """Return the user's points that rows of search coordinates stand for."""
        return self._caller.points(z).copy()

    def scores(self, z: Floats, noise: np.random.Generator) -> Floats:
        return self.evaluate(z, noise).scores

    def evaluate(self, z: Floats, noise: np.random.Generator, x: Floats | None = None) -> Evaluated:
        """Evaluate rows of search coordinates, or the exact points `x` that they stand for."""
        if self.cut_short and self.spent:
            return Evaluated(concatenated([], 0), np.full(len(z), np.inf))
        parts: list[Part] = []
        self._in_hand = z, parts
        with np.errstate(**self._float_errors):
            x = self._caller.points(z) if x is None else self._caller.repaired(x)
            reused = self._prior.rows_of(x) if self._prior else {}
            rows = [row for row in range(len(x)) if row not in reused] if reused else list(range(len(x)))
            stop = None if self._resources.deadline is None else self._must_stop
            batch = CallBatch(x, self._record, self.spent, self._seed, noise, self._resources, stop)
            with closing(self._caller.call(batch, rows)) as calls:
                for part in calls:
                    parts.append(part)
                    if self.spent + len(parts) > self._journalled:  # so that progress does not go back
                        self._post_tally(part[1].evaluations)
        self._in_hand = None
        if len(parts) == 1 and len(parts[0][0]) == len(z):
            return Evaluated(parts[0][1].evaluations, self._count(z, parts[0][1]))
        return self._count_parts(z, parts, reused)

    def out_of_time(self) -> bool:
        deadline = self._resources.deadline
        self.cut_short = self.cut_short or (deadline is not None and time.time() >= deadline)
        return self.cut_short

    def should_stop(self) -> bool:
        return self._on_target or self.out_of_time()

    def tally(self) -> Tally:
        """Return the counts, with the finished calls of a batch in hand, which may take hours."""
        tally, trace = self._tally.copy(), self._trace[:]
        if self._in_hand and self._in_hand[1]:
            rows, measured = _joined(self._in_hand[1])
            self._add(tally, trace, self._in_hand[0][rows], measured)
        tally["trace"] = traces.thinned(np.frombuffer(trace).reshape(-1, 2))
        return tally

    def table(self) -> Evaluations | None:
        """Return the rows of all calls that have finished, if they are kept and there are any."""
        in_hand = [measured.evaluations for _, measured in self._in_hand[1]] if self._in_hand else []
        parts = self._table + in_hand if self._keep_table else []
        return concatenated(parts, 0) if parts else None

    def _must_stop(self) -> bool:
        """The first call is always made, so that even a hopeless time limit gives a point."""
        called, self._called = self._called, True
        return called and self.out_of_time()

    def _post_tally(self, latest: Evaluations) -> None:
        """Post now and then, and after every slow call, since the next to finish may be hours away."""
        now, was_slow = time.monotonic(), latest.seconds[-1] > _SECONDS_BETWEEN_TALLIES
        if self._resources.on_tally and (was_slow or now >= self._next_tally):
            self._next_tally = now + _SECONDS_BETWEEN_TALLIES
            self._resources.on_tally(self.tally())

    def _count(self, z: Floats, measured: Measured) -> Floats:
        scores = self._add(self._tally, self._trace, z, measured)
        self.spent += len(z)
        self._on_target = self._caller.rules.on_target(self._tally["best"])
        if self._keep_table:
            rows = measured.evaluations
            if rows.x is z:  # which the optimizer will write over
                rows.x = z.copy()
            self._table.append(rows)
        if self._caller.may_have_outages:
            self._watch(measured.evaluations)
        return scores

    def _watch(self, rows: Evaluations) -> None:
        self._tally["streak"] = streak = joined([self._tally.get("streak"), streak_of(rows)])
        if self.spent > self._journalled and self._patience.is_out(streak):  # recalled calls are old news
            with np.errstate(**self._float_errors):
                self._caller.confirm(streak, self._resources)
            self._patience.grow(streak)

    def _count_parts(self, z: Floats, parts: list[Part], reused: Mapping[int, int]) -> Evaluated:
        scores = np.full(len(z), np.inf)
        if parts:
            rows, measured = _joined(parts)
            scores[rows] = self._count(z[rows], measured)
        if self._prior and reused:
            known = self._prior.evaluations.take(np.array(list(reused.values())))
            scores[list(reused)] = rank(known, maximize=self._maximize, constrained=self.constrained)
            parts = [*parts, (list(reused), Measured(known, {}))]
            self._tally["reused"] = self._tally.get("reused", 0) + len(reused)
            self.spent += len(reused)
            measured = _joined(parts)[1]
        return Evaluated(measured.evaluations if parts else concatenated([], 0), scores)

    def _add(self, tally: Tally, trace: "array[float]", z: Floats, measured: Measured) -> Floats:
        rows, messages, note = measured
        scores = rank(rows, maximize=self._maximize, constrained=self.constrained)
        if messages:
            tally["nfailed"] += len(messages)
            tally["failures"] = with_failures(tally["failures"], rows.x, messages)
        if note:
            tally.setdefault("note", note)
        if tally["first"] is None:
            tally["first"] = {"score": float(scores[0]), "z": z[0].copy(), "x": rows.x[0].copy()}
        leader = scores.argmin()
        if tally["best"] is None or scores[leader] < tally["best"]["score"]:
            tally["best"] = best_of(rows, leader, z[leader], scores[leader])
            trace.extend((tally["nfev"] + int(leader) + 1, float(scores[leader])))
        tally["nfev"] += len(scores)
        return scores


def best_of(rows: Evaluations, row: Any, z: Floats, score: float) -> Best:
    best: Best = {
        "score": float(score),
        "fun": float(rows.value[row]),
        "violation": float(rows.violation[row]),
        "x": rows.x[row].copy(),
        "z": z.copy(),
    }
    if rows.outputs:  # NaN stands for an output that this call did not give
        best["outputs"] = [
            [name, cells[row]] for name, cells in rows.outputs.items() if cells[row] == cells[row]
        ]
    return best


def _joined(parts: list[Part]) -> tuple[Ints, Measured]:
    """Return the rows that the parts cover, in order, and what they gave."""
    rows = np.array([row for done, _ in parts for row in done])
    order = rows.argsort()
    failed = {
        done[position]: text for done, measured in parts for position, text in measured.messages.items()
    }
    messages = {position: failed[row] for position, row in enumerate(rows[order].tolist()) if row in failed}
    evaluations = concatenated([measured.evaluations for _, measured in parts], 0).take(order)
    note = min(((done[0], measured.note) for done, measured in parts if measured.note), default=(0, ""))[1]
    return rows[order], Measured(evaluations, messages, note)
