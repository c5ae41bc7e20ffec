"""The runners on this machine that go through the MRJob: `inline` in this process, `local` in workers."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

from mrqpso.errors import RunError
from mrqpso.evaluation.pool import CallQueue, Lost, ProcessPool
from mrqpso.evaluation.shipping import pack
from mrqpso.mapreduce.job import RoundJob, as_line, as_pair
from mrqpso.mapreduce.on_disk import OnDiskRunner
from mrqpso.mapreduce.queued import Mapped, MapQueue, QueuedRunner
from mrqpso.mapreduce.tasks import Assignment, describe_error, rebuild_error
from mrqpso.methods.work import Payload, Work


class _JobInProcess:
    """It runs the job's mapper and reducer in the process that holds it."""

    def __init__(self, work: Work) -> None:
        self.work = work

    @property
    def callables(self) -> list[Any]:
        return self.work.callables

    @cached_property
    def _job(self) -> RoundJob:
        return RoundJob([])

    def map(self, assignment: Assignment, line: bytes) -> list[bytes]:
        self._job.assignment = assignment
        return [as_line(*pair) for pair in self._job.map_pairs([as_pair(line)])]

    def reduce(self, assignment: Assignment, lines: Iterable[bytes]) -> Iterator[bytes]:
        self._job.assignment = assignment
        shuffled = sorted(map(as_pair, lines), key=lambda pair: pair[0])
        return (as_line(*pair) for pair in self._job.reduce_pairs(shuffled))

    def __call__(self, assignment: Assignment, line: bytes) -> list[bytes] | Payload:
        """In a worker, return a record's output, or its error as plain data."""
        try:
            return self.map(replace(assignment, work=self.work), line)
        except Exception as error:
            return describe_error(error)


class InlineRunner(OnDiskRunner):
    def start(self) -> None:
        self.tasks = _JobInProcess(self.work)

    def execute(self, assignment: Assignment, lines: Iterable[bytes], size: int) -> Iterator[bytes]:
        return self.tasks.reduce(assignment, self.map_lines(assignment, lines, size))

    def map_lines(self, assignment: Assignment, lines: Iterable[bytes], size: int) -> list[bytes]:
        return [output for line in lines for output in self.tasks.map(assignment, line)]


class LocalRunner(QueuedRunner, InlineRunner):
    """Each record goes to the next free worker. The reducer calls no objective, and stays in the driver."""

    def start(self) -> None:
        super().start()
        directory, modules = self.launch.directory, [__name__, type(self.work).__module__]
        self.pool = ProcessPool(pack(self.tasks), for_tasks=True, directory=directory, modules=modules)
        self.at_close.callback(self.pool.close)
        self.has_crashed = False

    def workers_for_each(self, size: int) -> int:
        """Workers that have no record of their own share the batches of those that have."""
        return max(self.launch.workers // size, 1)

    def new_queue(self) -> MapQueue:
        return _PoolQueue(self)


class _PoolQueue(MapQueue):
    def __init__(self, runner: LocalRunner) -> None:
        self._runner = runner
        self._calls = CallQueue[tuple[Assignment, bytes]](runner.pool, runner.launch.workers)

    def add(self, assignment: Assignment, lines: Iterable[bytes], size: int) -> None:
        # After a crash, a run that skips errors isolates every call.
        assignment = replace(assignment, after_crash=self._runner.has_crashed)
        sent = replace(assignment, work=None)  # type: ignore[arg-type]  # workers have it already
        for line in lines:
            self._calls.add((assignment, line), (sent, line))
        self._calls.fill()

    def __len__(self) -> int:
        return len(self._calls)

    def mapped(self, wait: float) -> Iterator[Mapped]:
        self._calls.fill()
        for (assignment, line), output, _ in self._calls.finished(wait):
            if isinstance(output, list):
                yield assignment, output
            elif not isinstance(output, Lost):
                raise rebuild_error(output)
            elif assignment.work.skips_errors and not assignment.after_crash:
                self._runner.has_crashed = True
                self.add(assignment, [line], 1)
            else:
                raise RunError(
                    f"a worker could not finish its record: {output.message}. "
                    "If the objective crashes at some points, set on_error='skip'"
                )

    def close(self) -> None:
        self._calls.close()
