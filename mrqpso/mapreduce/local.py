"""The runners on this machine that go through the MRJob: `inline` in this process, `local` in workers."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from typing import Any

from mrqpso.errors import RunError
from mrqpso.evaluation.pool import Lost, ProcessPool
from mrqpso.evaluation.shipping import pack
from mrqpso.mapreduce.job import RoundJob, as_line, as_pair
from mrqpso.mapreduce.on_disk import OnDiskRunner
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
        self._tasks = _JobInProcess(self.work)

    def execute(self, assignment: Assignment, lines: Iterable[bytes], size: int) -> Iterator[bytes]:
        mapped = [output for line in lines for output in self._tasks.map(assignment, line)]
        return self._tasks.reduce(assignment, mapped)


class LocalRunner(InlineRunner):
    """Each record goes to the next free worker. The reducer calls no objective, and stays in the driver."""

    def start(self) -> None:
        super().start()
        self._pool = ProcessPool(pack(self._tasks), for_tasks=True, directory=self.launch.directory)
        self.at_close.callback(self._pool.close)
        self._crashed = False

    def workers_for_each(self, size: int) -> int:
        """Workers that have no record of their own share the batches of those that have."""
        return max(self.launch.workers // size, 1)

    def execute(self, assignment: Assignment, lines: Iterable[bytes], size: int) -> Iterator[bytes]:
        waiting, mapped = list(lines), list[bytes]()
        while waiting:
            # Workers have the work already. After a crash, a run that skips errors isolates every call.
            sent = replace(assignment, work=None, after_crash=self._crashed)  # type: ignore[arg-type]
            calls, waiting = [(line, (sent, line)) for line in waiting], []
            with closing(self._pool.run(calls, self.launch.workers)) as results:
                for line, output, _ in results:
                    if isinstance(output, list):
                        mapped += output
                    elif not isinstance(output, Lost):
                        raise rebuild_error(output)
                    elif self.work.skips_errors and not sent.after_crash:
                        self._crashed = True
                        waiting.append(line)
                    else:
                        raise RunError(
                            f"a worker could not finish its record: {output.message}. "
                            "If the objective crashes at some points, set on_error='skip'"
                        )
        return self._tasks.reduce(assignment, mapped)
