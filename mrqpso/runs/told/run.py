"""An ask-and-tell run: the driver's rounds, which advance only when values are told."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.campaign.campaign import USER
from mrqpso.campaign.log import LogEntry
from mrqpso.errors import InputError
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.evaluation.prior import Prior
from mrqpso.evaluation.tally import with_failures
from mrqpso.mapreduce.runner import Launch
from mrqpso.problems.objective import Objective
from mrqpso.runs.advice import warn_of_values
from mrqpso.runs.continuation import with_budget
from mrqpso.runs.driver import Driver, Hooks
from mrqpso.runs.front import Front
from mrqpso.runs.history import RunHistory
from mrqpso.runs.lock import locked
from mrqpso.runs.run_directory import FORMAT_VERSION, RunDirectory
from mrqpso.runs.summarizing import final_stop
from mrqpso.runs.told.format_2 import migrate
from mrqpso.runs.told.matching import Matcher, ToldRow
from mrqpso.runs.told.runner import ToldOptimization, ToldRunner, Waiting
from mrqpso.spec import STAGES, Spec

LOCK_PATIENCE = 600.0  # seconds, since many jobs of a scheduler may tell at the same moment


class ToldRun:
    """Use each of its methods within `step()`."""

    def __init__(
        self, spec: Spec, objective: Objective, prior: Evaluations | None, directory: RunDirectory | None
    ) -> None:
        self.spec, self._objective, self._prior, self._directory = spec, objective, prior, directory
        self.history = RunHistory(spec, prior)
        self._runner = ToldRunner(self._work(spec), self.history.log)
        self._is_current = False

    @contextlib.contextmanager
    def step(self) -> Iterator[None]:
        """Hold the directory, and first catch up with what other processes have done there."""
        directory = self._directory
        with locked(directory.path, LOCK_PATIENCE) if directory else contextlib.nullcontext():
            try:
                spec = directory.read_spec()[0] if directory else self.spec
                has_grown = directory and directory.log_file.has_grown
                if has_grown or spec.max_evals != self.spec.max_evals or not self._is_current:
                    self._reload(spec)
                yield
            except BaseException as error:
                # After a refusal nothing has changed. After anything else, the log says where the run is.
                self._is_current &= isinstance(error, InputError)
                raise

    @property
    def is_done(self) -> bool:
        if not self.spec.asynchronous and any(c.keep_feasible for c in self._objective.constraints):
            self._advance(may_begin=True)  # the rest of the budget may go on points that are held back
        return self.history.stop is not None

    @property
    def waiting(self) -> dict[int, Floats]:
        most = None if self.spec.asynchronous else self.spec.slots
        return dict(islice(self.history.log.pending.items(), most))

    def ask_for(self, count: int) -> dict[int, Floats]:
        """Return so many new points of an asynchronous run, whatever is pending, or as many as are left."""
        history, log, new = self.history, self.history.log, dict[int, Floats]()
        is_over = final_stop(self.spec, history.past)
        while len(new) < count and history.campaign.left > 0 and not (is_over or log.finished):
            new |= {id_: log.x[id_] for id_ in history.ask(count - len(new)) if id_ in log.pending}
        self._advance()
        return new

    def ask(self) -> dict[int, Floats]:
        """Return the points that wait for a value, after adding new ones while a slot is free."""
        if self.spec.asynchronous:
            self.ask_for((self.spec.slots or 1) - len(self.history.log.pending))
            return self.waiting
        self._advance(may_begin=True)
        runner, history = self._runner, self.history
        count = min((self.spec.slots or 1) - len(history.log.pending), len(runner.unasked))
        if questions := [runner.unasked.popleft() for _ in range(count)]:
            ids, x = history.log.new_ids([True] * count), np.array([np.frombuffer(q.x) for q in questions])
            entry: LogEntry = {"round": len(history.rounds), "staged": history.spec.max_evals}
            history.record(entry | {"asked": ids, "x": x, "origins": [q.call for q in questions]})
            runner.ids.update(zip(questions, ids, strict=True))
        return self.waiting

    def tell(self, rows: Sequence[ToldRow], *, as_run: bool = False, adding: bool = False) -> int:
        """Record all the rows or none, and return how many were new."""
        history, log = self.history, self.history.log
        if not (news := Matcher(log, self.spec, as_run=as_run, adding=adding).news(rows)):
            return 0
        was_open, ids = history.open_round, sorted(news)
        new, added = {id_ for id_ in news if not log.outcome(id_)}, news.keys() - log.x.keys()
        told, messages, _ = self._runner.work.caller.measured([news[id_] for id_ in ids])
        failed = {at: messages[at] for at, id_ in enumerate(ids) if at in messages and id_ in new}
        entry: LogEntry = {"round": len(history.rounds) if added else max(log.round_of[id_] for id_ in news)}
        entry |= {"told": ids, "rows": told, "failures": with_failures([], told.x, failed)}
        history.record(entry | {"origins": [USER] * len(added)})
        if added and not (was_open or self.spec.has_proposer):
            self._switch(self.spec)  # mappers that have begun, but have asked for nothing, must know of them
        self._advance()
        if new and self.is_done:
            warn_of_values(self.spec, history.past)
        return len(new)

    def set_budget(self, max_evals: int) -> None:
        if max_evals != self.spec.max_evals:
            spec = with_budget(self.spec, max_evals)
            if self._directory:
                self._directory.write_spec(spec, Launch())
            self._reload(spec)

    def close(self) -> None:
        self._runner.close()

    def _work(self, spec: Spec) -> ToldOptimization:
        return ToldOptimization(spec, self._objective, Prior(self._prior) if self._prior else None)

    def _reload(self, spec: Spec) -> None:
        self.spec, self._is_current = spec, False
        if self._directory:
            if self._directory.format_version < FORMAT_VERSION:
                migrate(self._directory, spec, self._runner.work.caller)
            self.history = RunHistory(spec, self._prior, self._directory)
            self._renew_runner()
        else:
            self._switch(spec)
        self._advance()
        self._is_current = True

    def _switch(self, spec: Spec) -> None:
        self.history.go_on_under(spec)
        self._renew_runner()

    def _renew_runner(self) -> None:
        self.close()
        self._runner = ToldRunner(self._work(self.history.spec), self.history.log)
        campaign, caller = self.history.campaign, self._runner.work.caller
        campaign.screen, campaign.repair = caller.screened, caller.grid_repair

    def _advance(self, *, may_begin: bool = False) -> None:
        """Run rounds until one needs a value. A new one begins only on request, so that it knows the most."""
        history = self.history
        while True:
            # The stages' open round keeps its budget, so that another does not void the points under way.
            staged = history.open_round.staged if history.open_round else 0
            spec = replace(self.spec, max_evals=staged, strategy=STAGES) if staged else self.spec
            if spec != history.spec:
                self._switch(spec)
            may_run = staged or (may_begin and not history.log.pending and not history.stop)
            if not (may_run and self._runner.go_on()):
                break
            with contextlib.suppress(Waiting):
                Driver(history, self._runner, Hooks()).run_round()
            history.refresh(len(history.rounds))
        if directory := self._directory:  # these files show the run to the user
            directory.extend_table(table := history.table())
            if self.spec.objectives:
                directory.write_front(Front.of(self.spec, [self._prior, *(rows for _, rows in table.parts)]))
            if history.stop and (result := history.result()):
                directory.write_result(result)
            else:
                (directory.path / "result.json").unlink(missing_ok=True)  # of the budget before it was raised
