"""The map phase of a round whose calls are answered later.

The mappers are those of any other runner. One that needs an untold value stops, and goes on once it is told.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.batches import Batch, BatchCaller, Part
from mrqpso.evaluation.measuring import Measured
from mrqpso.evaluation.point_call import Measurement
from mrqpso.evaluation.rules import Resources
from mrqpso.methods.base import Plan
from mrqpso.methods.optimization import Optimization
from mrqpso.methods.records import Summary
from mrqpso.methods.work import SUMMARY, Record
from mrqpso.problems.simulation import Reading
from mrqpso.runs.told.log import Call, Log, Question


class _Unwind(BaseException):
    """Leaves a mapper that cannot go on."""


class _Mapper:
    """It starts over whenever it goes on, which costs nothing if its record is one batch of points."""

    def __init__(self, map_record: Callable[[], list[Record]]) -> None:
        self._map_record = map_record
        self.output: list[Record] | None = None
        self.needs: list[Question] = []

    def advance(self) -> None:
        """Run until the mapper has its `output`, or `needs` values."""
        self.needs = []
        try:  # noqa: SIM105
            self.output = self._map_record()
        except _Unwind:
            pass

    def wait_for(self, questions: list[Question]) -> None:
        self.needs = questions
        raise _Unwind

    def close(self) -> None:
        return


class _SearchingMapper(_Mapper):
    """A whole search keeps its place in a thread, which runs only while the caller of `advance` waits."""

    def __init__(self, map_record: Callable[[], list[Record]]) -> None:
        super().__init__(map_record)
        self._resumed, self._paused = threading.Semaphore(0), threading.Semaphore(0)
        self._error: BaseException | None = None
        self._is_closed = False
        threading.Thread(target=self._run, name="mrqpso-mapper", daemon=True).start()

    def advance(self) -> None:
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
            raise _Unwind

    def _run(self) -> None:
        try:
            self._sleep()
            self.output = self._map_record()
        except BaseException as error:
            self._error = error
        self._paused.release()


class _ToldCaller(BatchCaller):
    """It takes values from the log, where any other caller would call the objective."""

    log: Log
    mappers: Mapping[str, _Mapper]

    def measured(self, ids: Sequence[int], known: Mapping[int, Floats]) -> Measured:
        answers = [self.log.answers[id_] for id_ in ids]
        x = np.array([self.log.questions[id_].x for id_ in ids])
        outcomes = [
            Measurement(Reading(*answer), {}) if answer.outputs else answer.value for answer in answers
        ]
        measured = self.measurer.of_outcomes(x, outcomes, [math.nan] * len(ids), known)
        return measured._replace(messages=dict.fromkeys(measured.messages, "was told as failed"))

    def _singly(self, batch: Batch, rows: list[int], known: dict[int, Floats]) -> Generator[Part, None, None]:
        questions = [Question(Call(batch.record, batch.offset + row), batch.x[row]) for row in rows]
        if untold := [question for question in questions if not self.log.is_told(question.call)]:
            self.mappers[batch.record].wait_for(untold)
        ids = [self.log.ids[question.call] for question in questions]
        yield rows, self.measured(ids, {index: g[rows] for index, g in known.items()})


@dataclass(frozen=True)
class _ToldOptimization(Optimization):
    @cached_property
    def caller(self) -> _ToldCaller:
        return _ToldCaller(self.objective, self.spec.space, self.spec.rules, self.spec.constraint_options)


class OpenRound:
    """A round that has been planned, and has not been reduced. Call `close` to end its threads."""

    def __init__(self, work: Optimization, number: int, plan: Plan, log: Log) -> None:
        self._work = _ToldOptimization(work.spec, work.objective, work.prior)
        self._number, self._plan, self._log = number, plan, log
        self._mappers: dict[str, _Mapper] = {}
        self._work.caller.log, self._work.caller.mappers = log, self._mappers
        self._unasked: deque[Question] = deque()
        self._unfinished = len(plan.keys)

    def start(self) -> None:
        kind = _SearchingMapper if self._work.spec.strategy == "stages" else _Mapper
        for key, payload in zip(self._plan.keys, self._plan.payloads or (), strict=True):
            mapper = kind(partial(self._work.map, self._number, key, payload, Resources()))
            self._mappers[f"{self._number}-{int(key)}"] = mapper
            self._advance(mapper)

    @property
    def is_mapped(self) -> bool:
        return not self._unfinished

    def told_ids(self) -> list[int]:
        return [id_ for id_ in self._log.answers if self._log.questions[id_].call.record in self._mappers]

    def measured(self, ids: Sequence[int]) -> Measured:
        return self._work.caller.measured(ids, {})

    def next_questions(self, most: int) -> list[Question]:
        return [self._unasked.popleft() for _ in range(min(most, len(self._unasked)))]

    def go_on(self, told: Sequence[int]) -> None:
        """Advance each mapper that these ids have given all it needs."""
        for record in dict.fromkeys(self._log.questions[id_].call.record for id_ in told):
            mapper = self._mappers.get(record)
            if mapper and mapper.needs and all(self._log.is_told(q.call) for q in reversed(mapper.needs)):
                self._advance(mapper)

    def summary(self) -> Summary:
        reports = [report for mapper in self._mappers.values() for _, report in mapper.output or ()]
        ((_, summary),) = self._work.reduce(self._number, SUMMARY, reports)
        return summary  # type: ignore[return-value]

    def close(self) -> None:
        for mapper in self._mappers.values():
            mapper.close()

    def _advance(self, mapper: _Mapper) -> None:
        mapper.advance()
        self._unasked.extend(question for question in mapper.needs if question.call not in self._log.ids)
        self._unfinished -= mapper.output is not None
