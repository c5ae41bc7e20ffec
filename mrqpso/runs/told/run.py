"""The rounds of an ask-and-tell run, which advance only when values are told."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypedDict

from mrqpso.errors import InputError
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.evaluation.prior import Prior
from mrqpso.mapreduce.files import write_atomically
from mrqpso.mapreduce.records import from_json, to_json
from mrqpso.mapreduce.runner import Launch
from mrqpso.methods import method_of
from mrqpso.methods.base import Past, Plan
from mrqpso.methods.optimization import Optimization
from mrqpso.problems.objective import Objective
from mrqpso.runs.advice import warn_of_values
from mrqpso.runs.continuation import with_budget
from mrqpso.runs.result import Result
from mrqpso.runs.run_directory import FinishedRound, RunDirectory, locked
from mrqpso.runs.summarizing import InProgress, final_stop, make_result, table_of, tally_of
from mrqpso.runs.told.log import Log, Question
from mrqpso.runs.told.mapping import OpenRound
from mrqpso.runs.told.matching import Matcher, Row
from mrqpso.spec import Spec, Strategy

LOCK_PATIENCE = 600.0  # seconds, since many jobs of a scheduler may tell at the same moment
_TOLD = "told"  # in a round's files, the key that stands for all its records


class StoredPlan(TypedDict):
    """A round keeps its plan until it ends, so that another budget does not void the points under way."""

    max_evals: int
    strategy: Strategy
    keys: list[str]
    payloads: Any
    began: float  # seconds since the epoch


class ToldRun:
    """Use each of its methods within `step()`."""

    def __init__(
        self, spec: Spec, objective: Objective, prior: Evaluations | None, directory: RunDirectory | None
    ) -> None:
        self.spec, self._objective, self._prior, self._directory = spec, objective, prior, directory
        self._prior_points = Prior(prior) if prior else None
        self._log = Log(directory.path / "told.jsonl" if directory else None)
        self._rounds: list[FinishedRound] = []
        self._plan: StoredPlan | None = None
        self._open: OpenRound | None = None
        self._is_current = False

    @contextlib.contextmanager
    def step(self) -> Iterator[None]:
        """Hold the directory, and first catch up with what other processes have done there."""
        directory = self._directory
        with locked(directory.path, LOCK_PATIENCE) if directory else contextlib.nullcontext():
            try:
                spec = directory.read_spec()[0] if directory else self.spec
                if self._log.refresh() or spec.max_evals != self.spec.max_evals or not self._is_current:
                    self._reload(spec)
                yield
            except BaseException as error:
                # After a refusal nothing has changed. After anything else, the log says where the run is.
                self._is_current &= isinstance(error, InputError)
                raise

    @property
    def is_done(self) -> bool:
        return self._open is None

    @property
    def waiting(self) -> dict[int, Question]:
        return self._log.waiting

    def ask(self) -> dict[int, Question]:
        """Return the points that wait for a value, after adding new ones while a slot is free."""
        free = (self.spec.slots or 1) - len(self.waiting)
        if self._open and (questions := self._open.next_questions(free)):
            self._log.ask(questions)
        return self.waiting

    def tell(self, rows: Sequence[Row]) -> int:
        """Record all the rows or none, and return how many were new."""
        limited = list(self.spec.objective["outputs"]["require"])
        if answers := Matcher(self._log, self.spec.space, limited).new_answers(rows):
            self._log.tell(answers)
            if self._open:
                self._open.go_on(list(answers))
            self._advance()
            if self.is_done:
                warn_of_values(self.spec, self._past)
        return len(answers)

    def set_budget(self, max_evals: int) -> None:
        if max_evals != self.spec.max_evals:
            self.spec = with_budget(self.spec, max_evals)
            if self._directory:
                self._directory.write_spec(self.spec, Launch())
            self._advance()

    def result(self) -> Result | None:
        now, stop = InProgress(), None if self._open else final_stop(self.spec, self._past)
        if self._open and (ids := self._open.told_ids()):
            rows, messages, _ = self._open.measured(ids)
            now = InProgress([tally_of(self.spec, rows, messages)], rows)
        seconds = sum(finished.seconds for finished in self._rounds)
        return make_result(self.spec, self._past, now, stop or "unfinished", seconds)

    def close(self) -> None:
        if self._open:
            self._open.close()
        self._open = None

    @property
    def _past(self) -> Past:
        return Past([finished.summary for finished in self._rounds], self._prior)

    def _reload(self, spec: Spec) -> None:
        self.close()
        self._is_current = False
        if self._directory:
            self.spec, self._rounds, self._plan = spec, self._directory.read_rounds(), None
            with contextlib.suppress(OSError, ValueError):  # without it, the round is planned again
                self._plan = from_json(self._plan_file(self._directory).read_bytes())
        self._advance()
        self._is_current = True

    def _advance(self) -> None:
        """Reduce and plan rounds until one needs a value, or the run is over."""
        while self._open is None or self._open.is_mapped:
            if self._open:
                self._finish(self._open)
            if self._plan is None and final_stop(self.spec, self._past):
                break
            plan = self._plan = self._plan or self._new_plan()
            spec = replace(self.spec, max_evals=plan["max_evals"], strategy=plan["strategy"])
            work = Optimization(spec, self._objective, self._prior_points)
            self._open = OpenRound(work, len(self._rounds), Plan(plan["keys"], plan["payloads"]), self._log)
            self._open.start()
        if self._directory:
            self._write_views(self._directory)

    def _new_plan(self) -> StoredPlan:
        spec = self.spec
        keys, payloads = method_of(spec).plan(spec, self._past)
        plan = StoredPlan(
            max_evals=spec.max_evals, strategy=spec.strategy, keys=keys, payloads=payloads, began=time.time()
        )
        if self._directory:
            write_atomically(self._plan_file(self._directory), [to_json(plan)])
        return plan

    def _finish(self, mapped: OpenRound) -> None:
        assert self._plan
        finished = FinishedRound(mapped.summary(), None, max(time.time() - self._plan["began"], 0.0))
        if self._directory:
            self._directory.write_round(len(self._rounds), finished)
            self._directory.round_files(len(self._rounds)).clear()
        self._rounds.append(finished)
        self._plan = None
        self.close()

    def _write_views(self, directory: RunDirectory) -> None:
        """Write the files that show the run to `read_run`, to a report and to the user."""
        calls = None
        if self._open and (ids := self._open.told_ids()):
            files = directory.round_files(len(self._rounds))
            journal, (calls, messages, _) = files.journal(_TOLD), self._open.measured(ids)
            if unseen := [id_ for id_ in ids if id_ not in journal.entries]:
                journal.keep(unseen, *self._open.measured(unseen)[:2])
                files.post(_TOLD, tally_of(self.spec, calls, messages))
        directory.restore_table(table_of(self.spec, self._past, calls))
        if self.is_done and (result := self.result()):
            directory.write_result(result)
        else:
            (directory.path / "result.json").unlink(missing_ok=True)  # of the budget before it was raised

    def _plan_file(self, directory: RunDirectory) -> Path:
        return directory.round_files(len(self._rounds)).path / "plan"
