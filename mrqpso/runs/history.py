"""A run's rounds. Those of a campaign stand in its log, and those in which mappers search in round files."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import count, groupby
from pathlib import Path
from typing import Any

from mrqpso.campaign.campaign import CONFIRM, Campaign
from mrqpso.campaign.log import Log, LogEntry, LoggedRound
from mrqpso.campaign.repeats import GridRepair
from mrqpso.evaluation.evaluations import Evaluations, concatenated
from mrqpso.evaluation.journal import Entry
from mrqpso.evaluation.tally import FailedPoint, spent, with_failures
from mrqpso.mapreduce.round_files import RoundFiles, rounds_in_progress
from mrqpso.methods.auto.proposing import EndedCall, dealt_ids, id_of
from mrqpso.methods.base import Past, tally_of
from mrqpso.methods.records import Summary
from mrqpso.methods.work import record_key
from mrqpso.runs.result import Result, Stop
from mrqpso.runs.run_directory import FinishedRound, RunDirectory
from mrqpso.runs.summarizing import InProgress, final_stop, make_result, table_of
from mrqpso.runs.table import Table
from mrqpso.spec import Spec

_NOTHING = InProgress()


class RunHistory:
    """`rounds` holds the finished ones."""

    def __init__(
        self,
        spec: Spec,
        prior: Evaluations | None = None,
        directory: RunDirectory | None = None,
        repair: GridRepair | None = None,
    ) -> None:
        self.prior, self.directory, self._repair = prior, directory, repair
        self.log = directory.log_file.read() if directory else Log()
        self.cut: list[FinishedRound] = []  # a last round that the deadline stopped, which is not saved
        self.rounds: list[FinishedRound] = []
        self._filed: dict[int, FinishedRound] = {}
        for number in count():
            if filed := directory and directory.read_round(number):
                self._filed[number] = filed
            elif number > max(self.log.rounds, default=-1):
                break
        self.go_on_under(spec)

    def go_on_under(self, spec: Spec) -> None:
        self.spec, self.campaign = spec, Campaign(spec, self.log, self.prior)
        self.campaign.repair = self._repair
        for number, filed in self._filed.items():
            self._take_in(number, filed)
        self.refresh(0)

    @property
    def past(self) -> Past:
        return Past([finished.summary for finished in self.rounds + self.cut], self.prior, self.campaign)

    @property
    def stop(self) -> Stop | None:
        """Why no round follows, if none does."""
        return None if self.open_round or self.log.pending else final_stop(self.spec, self.past)

    @property
    def open_round(self) -> LoggedRound | None:
        logged = self.log.rounds.get(len(self.rounds))
        return logged if logged and logged.is_open else None

    def in_progress(self) -> InProgress:
        """Return what the files of a stored run show of the calls that are not in a round or in the log."""
        assert self.directory
        if self.spec.asynchronous:
            self.recover()
        if self.spec.asynchronous or self.stop:
            return _NOTHING
        files = self.directory.round_files(len(self.rounds))
        return InProgress(files.tallies(), files.finished_calls(), files.seconds())

    def with_logged(self, now: InProgress = _NOTHING) -> InProgress:
        """Add what the log has of the open round to what its mappers have shown."""
        if not (self.open_round and (told := self.open_round.outcomes())):
            return now
        tallies = [tally_of(self.spec, told, self.open_round.failures), *now.tallies]
        return InProgress(tallies, concatenated([told, now.calls], 0) if now.calls else told, now.seconds)

    def result(self, stop: Stop | None = None, now: InProgress = _NOTHING) -> Result | None:
        """Return the best so far, or None if nothing has been evaluated."""
        seconds = sum(finished.seconds for finished in self.rounds + self.cut)
        seconds += self.open_round.seconds if self.open_round and self.spec.asynchronous else 0
        return make_result(self.past, self.with_logged(now), stop or self.stop or "unfinished", seconds)

    def table(self, now: InProgress = _NOTHING) -> Table:
        return table_of(self.past, self.with_logged(now).calls)

    def record(self, entry: LogEntry) -> None:
        changed = [*entry.get("told", ()), *entry.get("withdrawn", ())]
        numbers = {self.log.round_of.get(id_, entry["round"]) for id_ in changed} | {entry["round"]}
        self.campaign.record(entry)
        for number in sorted(numbers):
            self.refresh(number, number + 1)

    def ask(self, count: int) -> list[int]:
        """Begin a round of an asynchronous run, and return its ids."""
        ids = self.campaign.ask(len(self.rounds) + bool(self.open_round), count)
        self.refresh(len(self.rounds))
        return ids

    def tell(self, calls: Mapping[int, EndedCall], seconds: float = 0.0) -> list[int]:
        """Keep calls of an asynchronous run, for which it waited so long. Return the rounds that closed."""
        log, closed = self.log, []
        for number, group in groupby(sorted(calls), log.round_of.__getitem__):
            entries, began, notes = zip(*map(calls.__getitem__, ids := list(group)), strict=True)
            rows, failures = _joined(entries)
            entry: LogEntry = {"round": number, "told": ids, "rows": rows, "failures": failures}
            entry["seconds"] = log.rounds[number].seconds + seconds * len(ids) / len(calls)
            if None not in began:
                entry["began"] = list(began)
            self.record(entry | {"note": max(notes)})
            closed += [] if log.rounds[number].is_open else [number]
        return closed

    def recover(self, directory: Path | None = None) -> None:
        """Keep the calls of an asynchronous run that ended, but were not told before its driver stopped."""
        directory = directory or (self.directory.path if self.directory else None)
        if directory is None:
            return
        for number in rounds_in_progress(directory):
            files = RoundFiles(directory, number)
            found = {id_of(key): EndedCall(entry) for (key, _), entry in files.calls(with_quick=True).items()}
            self.tell({id_: call for id_, call in found.items() if id_ in self.log.pending})
            if self.log.store and number in self.log.rounds and not self.log.rounds[number].is_open:
                files.clear()

    def withdraw(self, ids: list[int]) -> None:
        self.record({"round": self.log.round_of[ids[0]], "withdrawn": ids, "state": None})

    def save(self, number: int, finished: FinishedRound) -> None:
        """Keep a round that a runner has returned."""
        summary = finished.summary
        if self.spec.has_proposer:
            rows = summary["evaluations"]
            assert rows
            entry: Any = {"round": number, "rows": rows, "seconds": finished.seconds} | summary["details"]
            entry["told"] = entry.get("told") or self.log.new_ids([True] * len(rows))
            entry["round"] = self.log.round_of.get(entry["told"][0], number)
            self.record(entry | {"failures": summary["failures"], "note": summary.get("note", "")})
            return
        if self.directory:
            self.directory.write_round(number, finished)
        self._filed[number] = finished
        self._take_in(number, finished)
        self.refresh(number, number + 1)

    def drop_last(self) -> None:
        """Forget the last round, which has a file. That is written over once the round is redone."""
        self.rounds.pop()
        del self._filed[len(self.rounds)]

    def take_back(self, first: int, state: Any, *, keeps_points: bool) -> None:
        """Forget the rounds from `first` on. If that one `keeps_points`, it loses only its failed calls."""
        if self.spec.has_proposer:
            log, kept = self.log, self.log.rounds[first].ids if keeps_points else []
            failed = [id_ for id_ in kept if (row := log.outcome(id_)) and row.failed[0]]
            gone = [id_ for id_, number in log.round_of.items() if number >= first + keeps_points]
            self.campaign.record({"round": first, "untold": failed + gone, "withdrawn": gone, "state": state})
        elif self.directory:
            self.directory.drop_rounds_from(first)
        self._filed = {number: filed for number, filed in self._filed.items() if number < first}
        del self.rounds[first:]
        self.refresh(first)

    def close_round(self, changed: Spec) -> None:
        """Keep the calls of the round in progress, for a run that goes on with other records."""
        assert self.directory
        number, log = len(self.rounds), self.log
        files = self.directory.round_files(number)
        if self.spec.asynchronous:
            self.recover()
        elif calls := files.calls(with_quick=self.spec.has_proposer):
            details: Any = {"stage": "interrupted"}
            if self.spec.has_proposer and log.pending:
                details = {"told": [dealt_ids(log)[int(key) + call] for key, call in calls]}
            elif self.spec.has_proposer:
                details = {"origins": ["interrupted"] * len(calls)}
            summary = self._summary(*_joined(list(calls.values())), details)
            self.save(number, FinishedRound(summary, None, files.seconds()))
            files.clear()
        room = changed.max_evals - self.campaign.spent - len(log) + len(log.pending)
        if surplus := list(log.pending)[max(room, 0) if changed.has_proposer else 0 :]:
            self.withdraw(surplus)

    def _take_in(self, number: int, filed: FinishedRound) -> None:
        """Give the log the rows of a round file, if a proposer needs them or the user was asked for them.

        That is how a run passes from the stages to a proposer, and from format 2 to format 3.
        """
        summary, log, logged = filed.summary, self.log, self.log.rounds.get(number)
        rows = summary.get("evaluations")
        state = summary["details"].pop("state", None) if self.spec.has_proposer else None
        if not rows or (logged.is_ordered if logged else not self.spec.has_proposer):
            return
        ids_at = defaultdict(list)
        for id_ in reversed(logged.places if logged else {}):
            ids_at[log.outcome(id_).x.tobytes()].append(id_)  # type: ignore[union-attr]
        unasked = iter(log.new_ids([False] * len(rows)))
        ids = [found.pop() if (found := ids_at.get(x.tobytes())) else next(unasked) for x in rows.x]
        stage = summary["details"].get("stage", "")
        entry: LogEntry = {"round": number, "told": ids, "order": ids, "rows": rows, "seconds": filed.seconds}
        entry["origins"], entry["failures"] = [stage] * len(ids), summary["failures"]
        if state is not None and number >= max(self._filed) - 1:  # the last round may have none
            entry["state"] = stage, state
        self.campaign.record(entry)

    def refresh(self, first: int, end: int | None = None) -> None:
        """Make the rounds from `first` on again. Only the last one is left out while it is open."""
        last = max([-1, *self._filed, *self.log.rounds])
        first, end = min(first, len(self.rounds)), end or last + 1
        made = [self._made(number, is_last=number == last) for number in range(first, end)]
        self.rounds[first:end] = filter(None, made)
        self.campaign.spent = spent([f.summary for n, f in self._filed.items() if n not in self.log.rounds])

    def _made(self, number: int, *, is_last: bool) -> FinishedRound | None:
        filed, logged = self._filed.get(number), self.log.rounds.get(number)
        if logged is None:  # neither means that it was lost, and later ones were not
            return filed or FinishedRound(self._summary(None, [], {}), None, 0.0)
        if is_last and not filed and (logged.is_open or not logged.ids):
            return None
        rows = logged.outcomes()
        if filed and len(rows or ()) == filed.summary["nfev"]:
            filed.summary["evaluations"] = rows
            return filed._replace(seconds=max(filed.seconds, logged.seconds))
        is_confirming = any(self.log.origins[id_] == CONFIRM for id_ in logged.ids[:1])
        details = {"stage": CONFIRM if is_confirming else self.spec.strategy}
        summary = self._summary(rows, logged.failures, filed.summary["details"] if filed else details)
        summary["note"] = logged.note
        return FinishedRound(summary, None, logged.seconds)

    def _summary(self, rows: Evaluations | None, failures: list[FailedPoint], details: Any) -> Summary:
        return {
            **tally_of(self.spec, rows, failures),
            "sources": list(map(record_key, range(min(self.spec.slots or 1, len(rows or ()))))),
            "cut_short": False,
            "details": details,
            "optima": [],
            "evaluations": rows if self.spec.keeps_rows else None,
        }


def _joined(calls: Sequence[Entry]) -> tuple[Evaluations, list[FailedPoint]]:
    rows = concatenated([call.row for call in calls], 0)
    messages = {at: call.message for at, call in enumerate(calls) if call.message is not None}
    return rows, with_failures([], rows.x, messages)
