"""The MRJob: one round of any work, as a single streaming step."""

import io
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from mrqpso.mapreduce.compat import import_mrjob
from mrqpso.mapreduce.tasks import Assignment

if TYPE_CHECKING:
    from mrjob.job import MRJob
else:
    MRJob = import_mrjob("job").MRJob

Pair = tuple[bytes, bytes]


class RoundJob(MRJob):
    """Keys and values pass through mrjob as bytes: its JSON protocols vary with what is installed."""

    INPUT_PROTOCOL = INTERNAL_PROTOCOL = OUTPUT_PROTOCOL = import_mrjob("protocol").BytesProtocol

    assignment: Assignment  # set by whatever starts the task

    def mapper(self, key: bytes, value: bytes) -> Iterator[Pair]:
        yield from map(as_pair, self.assignment.map_line(as_line(key, value)))

    def reducer(self, key: bytes, values: Iterator[bytes]) -> Iterator[Pair]:
        yield from map(as_pair, self.assignment.reduce_lines(as_line(key, value) for value in values))

    def new_runner(self, runner_class: Any, **overrides: Any) -> Any:
        """Like `make_runner`, which refuses to work when `sys.argv` happens to hold `--spark`."""
        no_input = {"stdin": io.BytesIO()}  # mrjob would reach for `sys.stdin`, which a service may lack
        return runner_class(**self._runner_kwargs() | no_input | overrides)


def as_line(key: bytes, value: bytes) -> bytes:
    return b"%s\t%s\n" % (key, value)


def as_pair(line: bytes) -> Pair:
    tab = line.index(b"\t")
    return line[:tab], line[tab + 1 : -1]
