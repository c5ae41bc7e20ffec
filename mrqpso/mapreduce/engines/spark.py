"""The caller's `SparkSession`, by the DataFrame API alone, so that Spark Connect serves too."""

from collections.abc import Iterator
from concurrent import futures
from dataclasses import dataclass
from importlib import import_module
from math import ceil

from mrqpso.mapreduce.engines.rounds import CALL, SOURCE, EngineRunner, EngineTask, Future

# A query shows nothing until it ends, so a round is many queries at once, each of as few records as may be.
_MOST_QUERIES = 64
_MOST_THREADS = 4096  # an asynchronous run has up to a query for each slot


@dataclass(frozen=True)
class _RowFuture:
    """The future of one record of a query."""

    query: futures.Future[dict[int, str]]
    number: int

    def done(self) -> bool:
        return self.query.done()

    def result(self) -> str:
        return self.query.result()[self.number]

    def cancel(self) -> bool:
        return self.query.cancel()


class SparkSessionRunner(EngineRunner):
    def start(self) -> None:
        super().start()
        self._spark = spark = self.launch.engine
        is_remote = any(kind.__module__ == "pyspark.sql.connect.session" for kind in type(spark).__mro__)
        self._udf = import_module(f"pyspark.sql{'.connect' if is_remote else ''}.functions").udf
        if is_remote or not spark.version.startswith("3."):
            self._add_tag, self._interrupt = spark.addTag, spark.interruptTag
        else:  # in Spark 3, only a Spark Connect session has tags of its own
            context = spark.sparkContext
            self._add_tag, self._interrupt = context.addJobTag, context.cancelJobsWithTag
        self._tag = f"mrqpso-{self.id}"
        self._threads = futures.ThreadPoolExecutor(_MOST_THREADS, "mrqpso-spark")
        self.at_close.callback(self._threads.shutdown, wait=False, cancel_futures=True)

    def submit(self, tasks: list[EngineTask], round_size: int) -> Iterator[Future]:
        size = ceil(round_size / _MOST_QUERIES)
        for first in range(0, len(tasks), size):
            query = self._threads.submit(self._query, group := tasks[first : first + size])
            yield from (_RowFuture(query, number) for number in range(len(group)))

    def cancel(self, futures: list[Future]) -> list[Future]:
        if running := [future for future in futures if not future.cancel()]:
            self._interrupt(self._tag)
        return running

    def _query(self, tasks: list[EngineTask]) -> dict[int, str]:
        requests, call, source = [task.request for task in tasks], CALL, SOURCE
        bundle = self.bundle if any(task.with_bundle for task in tasks) else None

        def mrqpso_map(number: int) -> str:  # it is pickled by value, and must name nothing of ours
            arguments = {"task": requests[number], "bundle": bundle}
            return str(eval(call, {"source": source, "arguments": arguments}))

        self._add_tag(self._tag)  # for this thread only
        # Without Arrow, the workers need neither pyarrow nor pandas.
        reply = self._udf(mrqpso_map, useArrow=False).asNondeterministic()
        rows = self._spark.range(0, len(tasks), 1, len(tasks)).select("id", reply("id")).collect()
        return dict(map(tuple, rows))
