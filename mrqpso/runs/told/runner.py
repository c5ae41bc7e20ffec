"""The runner of a run whose calls are answered later.

A proposer's points wait in the log. The stages' mappers are those of any other runner: one that needs an
untold value stops, and goes on once it is told.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.campaign.log import Log
from mrqpso.evaluation.batches import BatchCaller, CallBatch, Part
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.evaluation.measuring import Measured
from mrqpso.evaluation.point_call import Measurement
from mrqpso.evaluation.rules import Resources
from mrqpso.mapreduce.runner import Launch, Round, RoundOutput, Runner
from mrqpso.methods.optimization import Optimization
from mrqpso.methods.work import SUMMARY, Payload, Record
from mrqpso.problems.simulation import Reading
from mrqpso.runs.told.matching import Told

FAILURE = "was told as failed"


class Waiting(BaseException):
    """The round, or one of its mappers, cannot go on before the user tells more."""


class Question(NamedTuple):
    """A point that a mapper needs. The log has it with the call's name as its origin."""

    call: str
    x: bytes


class _Mapper:
    """A whole search keeps its place in a thread, which runs only while the caller of `advance` waits."""

    def __init__(self, map_record: Callable[[], list[Record]]) -> None:
        self.output: list[Record] | None = None
        self.needs: list[Question] = []
        self._resumed, self._paused = threading.Semaphore(0), threading.Semaphore(0)
        self._error: BaseException | None = None
        self._is_closed = False
        threading.Thread(target=self._run, args=[map_record], name="mrqpso-mapper", daemon=True).start()

    def advance(self) -> None:
        """Run until the mapper has its `output`, or `needs` values."""
        self.needs = []
        self._resumed.release()
        self._paused.acquire()
        if self._error:
            raise self._error

    def wait_for(self, questions: list[Question]) -> None:
        self.needs = questions
        self._paused.release()
        self._sleep()

    def close(self) -> None:
        self._is_closed = True
        self._resumed.release()

    def _sleep(self) -> None:
        self._resumed.acquire()
        if self._is_closed:
            raise Waiting

    def _run(self, map_record: Callable[[], list[Record]]) -> None:
        try:
            self._sleep()
            self.output = map_record()
        except BaseException as error:
            self._error = error
        self._paused.release()


class ToldCaller(BatchCaller):
    """It takes told values, where any other caller would call the objective."""

    answer: Callable[[str, list[Question]], Evaluations]

    def measured(self, told: Sequence[Told]) -> Measured:
        """Return the rows of told calls, with their constraints."""
        outcomes = [Measurement(Reading(*answer), {}) for _, answer in told]
        x = np.array([one.x for one in told])
        return _with_messages(self.measurer.of_outcomes(x, outcomes, [math.nan] * len(x), {}).evaluations)

    def screened(self, x: Floats) -> tuple[Floats, list[int], Evaluations | None]:
        """A campaign's `Screen`: the user must get points that are repaired, and none that is forbidden."""
        batch = CallBatch(x := self.repaired(x), "", 0, 0, np.random.default_rng(0), Resources(), None)
        held = next(self._screen(batch, list(range(len(x))), {}), None)
        return (x, held[0], held[1].evaluations) if held else (x, [], None)

    def _singly(
        self, batch: CallBatch, rows: list[int], known: dict[int, Floats]
    ) -> Generator[Part, None, None]:
        questions = [Question(f"{batch.record}-{batch.offset + row}", batch.x[row].tobytes()) for row in rows]
        yield rows, _with_messages(self.answer(batch.record, questions))


def _with_messages(rows: Evaluations) -> Measured:
    return Measured(rows, dict.fromkeys(np.flatnonzero(rows.failed).tolist(), FAILURE))


@dataclass(frozen=True)
class ToldOptimization(Optimization):
    @cached_property
    def caller(self) -> ToldCaller:
        return ToldCaller(self.objective, self.spec.space, self.spec.rules, self.spec.constraint_options)


class ToldRunner(Runner):
    """`run` raises `Waiting` for as long as the round lacks values, and may then be called again."""

    work: ToldOptimization

    def __init__(self, work: ToldOptimization, log: Log) -> None:
        super().__init__(work, Launch(), None)
        self.log, work.caller.answer = log, self._answer
        self._mappers: dict[str, _Mapper] = {}
        self.ids: dict[Question, int] = {}
        self.unasked: deque[Question] = deque()

    def run(self, round_: Round) -> RoundOutput:
        if not self._mappers and not self.work.spec.has_proposer:
            ids = self.log.rounds[round_.number].ids if round_.number in self.log.rounds else []
            self.ids = {Question(self.log.origins[id_], self.log.x[id_].tobytes()): id_ for id_ in ids}
            for key, payload in round_.records or ():
                mapper = _Mapper(partial(self.work.map, round_.number, key, payload, Resources()))
                self._mappers[f"{round_.number}-{int(key)}"] = mapper
        if not self._mappers or not self.go_on():
            raise Waiting
        reports = [report for mapper in self._mappers.values() for _, report in mapper.output or ()]
        self._mappers = {}
        ((_, summary),) = self.work.reduce(round_.number, SUMMARY, reports)
        return RoundOutput([summary], None)

    def go_on(self) -> bool:
        """Advance each mapper that has all it needs, and return whether none is left waiting."""
        for mapper in self._mappers.values():
            if mapper.output is None and all(map(self._is_told, reversed(mapper.needs))):
                mapper.advance()
                self.unasked.extend(question for question in mapper.needs if question not in self.ids)
        return all(mapper.output is not None for mapper in self._mappers.values())

    def holds(self, state: Payload) -> bool:
        return False

    def discard(self, state: Payload) -> None:
        """`auto` leaves no state."""

    def close(self) -> None:
        for mapper in self._mappers.values():
            mapper.close()

    def _is_told(self, question: Question) -> bool:
        return question in self.ids and self.ids[question] not in self.log.pending

    def _answer(self, record: str, questions: list[Question]) -> Evaluations:
        if untold := [question for question in questions if not self._is_told(question)]:
            self._mappers[record].wait_for(untold)
        ids = [self.ids[question] for question in questions]
        rows = self.log.rounds[self.log.round_of[ids[0]]].outcomes(ids)
        assert rows
        return rows
