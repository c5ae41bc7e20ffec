"""The counts and the best point of some evaluations: of a record, a round or a whole run."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NotRequired, TypedDict

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation import traces
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.evaluation.outage import Streak, joined
from mrqpso.evaluation.reasons import FAILURES_KEPT, FailedPoint, kept, shortened


class Scored(TypedDict):
    z: Floats  # in search coordinates
    score: float


class First(Scored):
    x: NotRequired[Floats]


class Best(Scored):
    x: Floats
    fun: float
    violation: float
    outputs: NotRequired[list[list[Any]]]  # pairs of a name and a value


class Tally(TypedDict):
    nfev: int
    nfailed: int
    failures: list[FailedPoint]
    best: Best | None
    first: First | None  # a resumed run checks a changed objective against it
    trace: NotRequired[Floats]
    reused: NotRequired[int]  # points that `prior` answered, which use up the budget but are no calls
    evaluations: NotRequired[Evaluations | None]
    note: NotRequired[str]  # how the first value was read from a program's output
    streak: NotRequired[Streak]  # in a run that watches for outages


def empty_tally() -> Tally:
    return {"nfev": 0, "nfailed": 0, "failures": [], "best": None, "first": None}


def total(tallies: Sequence[Tally]) -> Tally:
    """Return the sum of the counts and the least of the points, which is MRQPSO's reducer. Ties go first."""
    bests = [tally["best"] for tally in tallies if tally["best"] is not None]
    whole: Tally = {
        "nfev": sum(tally["nfev"] for tally in tallies),
        "nfailed": sum(tally["nfailed"] for tally in tallies),
        "failures": kept(failure for tally in tallies for failure in tally["failures"]),
        "best": min(bests, key=lambda best: best["score"], default=None),
        "first": next((tally["first"] for tally in tallies if tally["first"]), None),
        "reused": sum(tally.get("reused", 0) for tally in tallies),
        "note": next((tally["note"] for tally in tallies if tally.get("note")), ""),
    }
    if streaks := [tally["streak"] for tally in tallies if "streak" in tally]:
        whole["streak"] = joined(streaks)
    return whole


def spent(tallies: Sequence[Tally]) -> int:
    """Return how much of the budget they used."""
    return sum(tally["nfev"] + tally.get("reused", 0) for tally in tallies)


def merged_trace(tallies: Sequence[Tally]) -> Floats:
    return traces.merged([t.get("trace", np.empty((0, 2))) for t in tallies], [t["nfev"] for t in tallies])


def with_failures(known: list[FailedPoint], x: Floats, messages: Mapping[int, str]) -> list[FailedPoint]:
    """Return `known`, and after them the failed rows of `x`."""
    rows = sorted(messages)
    new = [FailedPoint(x=x[row].copy(), message=shortened(messages[row])) for row in rows[:FAILURES_KEPT]]
    first = {messages[row]: row for row in reversed(rows)}  # a cheap function may fail a million times alike
    for text, count in Counter(map(messages.__getitem__, rows[FAILURES_KEPT:])).items():
        new.append(FailedPoint(x=x[first[text]].copy(), message=shortened(text), count=count))
    return kept([*known, *new])
