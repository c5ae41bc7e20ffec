"""A round as Hadoop Streaming runs it: keys carry their reducer's label, and mappers keep counters."""

import os
import signal
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from mrqpso.evaluation.tally import Tally
from mrqpso.mapreduce.cluster.mrqpso_channel import attempt
from mrqpso.mapreduce.cluster.node_task import map_record, reduce_records
from mrqpso.mapreduce.cluster.routing import LABEL_WIDTH, label, reducer_of
from mrqpso.mapreduce.job import Pair, RoundJob, as_line, as_pair
from mrqpso.methods.work import Payload, Work
from mrqpso.processes import SCRATCH_VARIABLE, exit_with_parent, kill_tree

COUNTERS = {"nfev": "evaluations", "nfailed": "failures"}
_SECONDS_BETWEEN_COUNTS = 10


class StreamingJob(RoundJob):
    HADOOP_INPUT_FORMAT = "org.apache.hadoop.mapred.lib.NLineInputFormat"
    PARTITIONER = "org.apache.hadoop.mapred.lib.KeyFieldBasedPartitioner"

    work: Work  # these two are set by whatever starts the task
    orders: Payload

    @classmethod
    def mr_job_script(cls) -> str:
        return str(Path(__file__).with_name("streaming_script.py"))

    def mapper(self, key: bytes, value: bytes) -> Iterator[Pair]:
        tally: dict[str, Any] = {}
        counted, due = Counter[str](), 0.0

        def count() -> None:
            self.stderr.write(b"\n")  # the objective may have left a line open
            for field, name in COUNTERS.items():
                self.increment_counter("mrqpso", name, int(tally.get(field, 0)) - counted[field])
                counted[field] = int(tally.get(field, 0))

        def on_tally(latest: Tally) -> None:
            nonlocal due
            tally.update(latest)
            if time.monotonic() >= due:
                due = time.monotonic() + _SECONDS_BETWEEN_COUNTS
                count()

        output = map_record(self.work, self.orders, as_line(key, value), attempt(), on_tally)
        reducers = self.orders["reducers"]
        count()
        for to, body in map(as_pair, output):
            yield label(reducer_of(to, reducers), reducers) + to, body

    def reducer(self, key: bytes, values: Iterator[bytes]) -> Iterator[Pair]:
        lines = (as_line(key[LABEL_WIDTH:], value) for value in values)
        yield from map(as_pair, reduce_records(self.work, self.orders, lines))


def run_task(work: Work, switches: list[str], orders: Payload, stdin: IO[bytes], stdout: IO[bytes]) -> None:
    def end(*_: Any) -> None:
        kill_tree(os.getpid(), spare_root=True)  # a command runs outside the container's process group
        os._exit(128 + signal.SIGTERM)

    signal.signal(signal.SIGTERM, end)
    exit_with_parent()
    os.environ[SCRATCH_VARIABLE] = str(Path.cwd())  # which YARN deletes
    job = StreamingJob(switches).sandbox(stdin, stdout, sys.stderr.buffer)
    job.work, job.orders = work, orders
    job.execute()
