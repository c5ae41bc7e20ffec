"""What was asked and told, in order. It is only appended to, and the rest of a run can be made from it."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import groupby, repeat
from typing import Any, Required, TypedDict

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.campaign.known import row_keys
from mrqpso.evaluation.evaluations import Evaluations, concatenated
from mrqpso.evaluation.reasons import FailedPoint, kept


class Terms(TypedDict):
    """What decided an asynchronous run's batch beside the log so far, which a replay must know."""

    count: int
    max_evals: int
    slots: int | None
    patience: int | None
    strategy: str
    afresh: bool  # whether the proposer had no state


class LogEntry(TypedDict, total=False):
    """One step of a run. docs/run-directory.md describes each key."""

    round: Required[int]
    time: float
    asked: list[int]
    x: Floats
    terms: Terms
    told: list[int]
    rows: Evaluations
    began: list[float]
    origins: list[str]
    failures: list[FailedPoint]
    note: str
    seconds: float
    untold: list[int]
    withdrawn: list[int]
    staged: int
    order: list[int]
    state: Any
    finished: bool


@dataclass
class LoggedRound:
    began: float  # seconds since the epoch
    ids: list[int] = field(default_factory=list)  # in the table's order
    rows: Evaluations | None = None  # in the order of telling
    places: dict[int, int] = field(default_factory=dict)  # by id: its latest row of `rows`
    failures: list[FailedPoint] = field(default_factory=list)
    note: str = ""
    seconds: float = 0.0
    staged: int = 0  # the budget under which its mappers search, if they do and have not finished
    is_ordered: bool = False  # whether it has taken in the rows of its round file

    @property
    def is_open(self) -> bool:
        return bool(self.staged) or len(self.places) < len(self.ids)

    def outcomes(self, ids: Iterable[int] | None = None) -> Evaluations | None:
        """Return the rows of those ids that were told, which by default are all the round's."""
        places = [self.places[id_] for id_ in (self.ids if ids is None else ids) if id_ in self.places]
        if not (self.rows and places):
            return None
        return self.rows if places == list(range(len(self.rows))) else self.rows.take(np.array(places))


class Log:
    """Ids count up from 1 in the order of asking. A point that nobody was asked for counts down from −1."""

    def __init__(self, store: Callable[[LogEntry], None] | None = None) -> None:
        self.store = store
        self.rounds: dict[int, LoggedRound] = {}
        self.x: dict[int, Floats] = {}  # by id, as asked
        self.origins: dict[int, str] = {}
        self.round_of: dict[int, int] = {}
        self.began: dict[int, float] = {}  # when each call did, where that is known
        self._told_at = 0.0
        self.pending: dict[int, Floats] = {}
        self.last_id = self._least_id = self._indexed = 0
        self._ids_at: dict[bytes, list[int]] = {}
        self.state: Any = None  # the proposer's, which is only a cache
        self.finished = False  # the proposer wants no more calls

    def __len__(self) -> int:
        return len(self.x)

    def new_ids(self, are_asked: Iterable[bool]) -> list[int]:
        up, down = self.last_id, self._least_id
        return [(up := up + 1) if is_asked else (down := down - 1) for is_asked in are_asked]

    def points(self, ids: Iterable[int]) -> Floats:
        return np.array([self.x[id_] for id_ in ids])

    def ids_at(self, key: bytes) -> list[int]:
        """Return the ids that were asked for at the point with this one of the `row_keys`."""
        if new := list(filter(self.x.__contains__, range(self._indexed + 1, self.last_id + 1))):
            for id_, its_key in zip(new, row_keys(self.points(new)), strict=True):
                self._ids_at.setdefault(its_key, []).append(id_)
        self._indexed = self.last_id
        return self._ids_at.get(key, [])

    def outcome(self, id_: int) -> Evaluations | None:
        return self.rounds[self.round_of[id_]].outcomes([id_]) if id_ in self.x else None

    def append(self, entry: LogEntry) -> None:
        entry.setdefault("time", time.time())
        if self.store:
            self.store(entry)
        self.apply(entry)

    def apply(self, entry: LogEntry) -> None:
        """Take in an entry that is stored already."""
        logged = self.rounds.setdefault(entry["round"], LoggedRound(entry["time"]))
        origins = iter(entry.get("origins") or repeat("unknown"))
        if asked := entry.get("asked"):
            self._enter(dict(zip(asked, entry["x"], strict=True)), origins, entry["round"])
        if told := entry.get("told"):
            unasked = {id_: x for id_, x in zip(told, entry["rows"].x, strict=True) if id_ not in self.x}
            self._enter(unasked, origins, entry["round"])
            if any(id_ in self.pending for id_ in told):
                # Rounds that overlap share the time, so that their seconds add up to the run's.
                waited = max(entry["time"] - max(logged.began, self._told_at), 0.0)
                logged.seconds, self._told_at = entry.get("seconds", logged.seconds + waited), entry["time"]
            self.began.update(zip(told, entry.get("began", ()), strict=False))
            self._settle(told, entry["rows"])
            logged.failures = kept([*logged.failures, *entry.get("failures", ())])
            logged.note = logged.note or entry.get("note", "")
        for id_ in filter(self.x.__contains__, entry.get("untold", ())):
            (its := self.rounds[self.round_of[id_]]).places.pop(id_, None)
            self.pending[id_], its.failures = self.x[id_], []
        for id_ in filter(self.pending.__contains__, entry.get("withdrawn", ())):
            self.rounds[self.round_of.pop(id_)].ids.remove(id_)
            del self.x[id_], self.origins[id_], self.pending[id_]
        if "untold" in entry:
            self.rounds = {n: its for n, its in self.rounds.items() if its.ids or n < entry["round"]}
        logged.staged = entry.get("staged", logged.staged)
        if "order" in entry:
            logged.ids = list(dict.fromkeys(filter(self.x.__contains__, [*entry["order"], *logged.ids])))
            logged.failures, logged.staged, logged.is_ordered = entry["failures"], 0, True
        if "state" in entry:
            self.state, self.finished = entry["state"], entry.get("finished", False)

    def _enter(self, points: dict[int, Floats], origins: Iterable[str], number: int) -> None:
        if points:
            self.rounds[number].ids += points
            self.x |= points
            self.pending |= points
            self.origins.update(zip(points, origins, strict=False))
            self.round_of |= dict.fromkeys(points, number)
            self.last_id, self._least_id = max(self.last_id, *points), min(self._least_id, *points)

    def _settle(self, ids: list[int], rows: Evaluations) -> None:
        """An id that is told again takes its new row."""
        first = 0
        for number, group in groupby(ids, self.round_of.__getitem__):
            logged, some = self.rounds[number], list(group)
            part = rows if len(some) == len(rows) else rows.take(np.arange(first, first + len(some)))
            logged.places.update((id_, at) for at, id_ in enumerate(some, len(logged.rows or ())))
            logged.rows = concatenated([logged.rows, part], 0) if logged.rows else part
            first += len(some)
        for id_ in ids:
            self.pending.pop(id_, None)
