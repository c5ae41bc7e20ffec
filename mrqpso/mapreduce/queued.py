"""What the runners with workers share: records go into a queue at any time, and come back as they end.

A round adds all its records and waits for them. An asynchronous run keeps one queue for all its rounds.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import closing

from mrqpso.mapreduce.on_disk import OnDiskRunner
from mrqpso.mapreduce.records import from_line
from mrqpso.mapreduce.runner import Ended, Round
from mrqpso.mapreduce.tasks import Assignment

Mapped = tuple[Assignment, list[bytes]]  # one record's output lines
_SECONDS_BETWEEN_LOOKS = 0.2


class MapQueue(ABC):
    """One thread uses it. A record that its worker loses is sent again, and any other error is raised."""

    @abstractmethod
    def add(self, assignment: Assignment, lines: Iterable[bytes], size: int) -> None:
        """`size` is the number of records that run side by side."""

    @abstractmethod
    def __len__(self) -> int:
        """Return the number of records that have not come back."""

    @abstractmethod
    def mapped(self, wait: float) -> Iterator[Mapped]:
        """Yield the records that have ended, after waiting up to so many seconds for one."""

    @abstractmethod
    def close(self) -> None:
        """Stop the records that are left. Whatever they have finished stays in their rounds' files."""


class QueuedRunner(OnDiskRunner):
    _queue: MapQueue | None = None  # of an asynchronous run

    @abstractmethod
    def new_queue(self) -> MapQueue: ...

    def map_lines(self, assignment: Assignment, lines: Iterable[bytes], size: int) -> list[bytes]:
        output: list[bytes] = []
        with closing(self.new_queue()) as queue:
            queue.add(assignment, lines, size)
            while queue:
                output += (line for _, lines in queue.mapped(_SECONDS_BETWEEN_LOOKS) for line in lines)
        return output

    def group_size(self, slots: int) -> int | None:
        return None

    def begin(self, round_: Round) -> None:
        if self._queue is None:
            self._queue = self.new_queue()
        self._queue.add(self.assignment(round_), self._input(round_), round_.size)

    def ended(self, wait: float) -> Iterator[Ended]:
        assert self._queue is not None
        for assignment, lines in self._queue.mapped(wait):
            for line in assignment.reduce_lines(lines):
                yield assignment.round_number, from_line(line)[1]

    def abandon(self) -> None:
        queue, self._queue = self._queue, None
        if queue is not None:
            queue.close()
