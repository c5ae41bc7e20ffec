"""What spark-submit runs: one round, with a partition for each record, laid out as on Hadoop."""

import contextlib
import os
import shutil
import sys
import tarfile
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import mrqpso_channel as channel
import mrqpso_node as node
from pyspark import SparkConf, SparkContext, SparkFiles, TaskContext


def main() -> None:
    *_, word, inputs, output = sys.argv
    orders = channel.decode(word)
    reducers = orders["reducers"]

    def map_record(line: str) -> list[tuple[int, bytes]]:
        with _work(orders) as work:
            from mrqpso.mapreduce.cluster import node_task
            from mrqpso.mapreduce.cluster.routing import reducer_of

            task = TaskContext.get()
            mapped = node_task.map_record(
                work, orders, line.encode() + b"\n", task.attemptNumber() if task else 0
            )
            return [(reducer_of(out.partition(b"\t")[0], reducers), out) for out in mapped]

    def reduce_partition(pairs: Iterable[tuple[int, bytes]]) -> list[bytes]:
        lines = sorted((line for _, line in pairs), key=lambda line: line.partition(b"\t")[0])
        if not lines:
            return []
        with _work(orders) as work:
            from mrqpso.mapreduce.cluster import node_task

            reduced = [line[:-1] for line in node_task.reduce_records(work, orders, lines)]
        written.add(len(reduced))
        return reduced

    with SparkContext(conf=SparkConf()) as spark:
        hadoop = spark._jsc.hadoopConfiguration()  # a property could lose to the setting's old name
        hadoop.set("mapreduce.output.fileoutputformat.compress", "false")
        spark.addFile(orders["bundle"])
        written = spark.accumulator(0)
        records: Any = spark.hadoopFile(
            inputs,
            "org.apache.hadoop.mapred.lib.NLineInputFormat",
            "org.apache.hadoop.io.LongWritable",
            "org.apache.hadoop.io.Text",
            conf={"mapreduce.input.lineinputformat.linespermap": "1"},
        ).values()
        shuffled = records.flatMap(map_record).partitionBy(reducers, int)
        shuffled.mapPartitions(reduce_partition).saveAsTextFile(output)
    # As Hadoop's client prints its counters.
    print(f"\tLaunched map tasks={records.getNumPartitions()}\n\tReduce output records={written.value}")


@contextlib.contextmanager
def _work(orders: dict) -> Iterator[Any]:
    """On an executor, among the user's files. An error leaves in a form that the driver can find."""
    before = Path.cwd()
    try:
        bundle = _unpacked(Path(SparkFiles.get(orders["bundle"].rpartition("/")[2])).absolute())
        os.chdir(bundle / "here")
        yield node.load_work(bundle, bundle / "here")
    except Exception as error:
        raise RuntimeError(channel.ERROR_MARK + channel.encode(node.describe(error))) from None
    finally:
        os.chdir(before)


def _unpacked(archive: Path) -> Path:
    """Tasks of one executor may race to unpack it; the first rename wins."""
    bundle = archive.with_name(channel.BUNDLE)
    if not bundle.exists():
        draft = Path(tempfile.mkdtemp(dir=archive.parent))
        with tarfile.open(archive) as tar:
            tar.extraction_filter = lambda member, _: member  # the driver made it
            tar.extractall(draft)
        (draft / "here").mkdir()
        node.link_files(draft, draft / "here")
        try:
            draft.rename(bundle)
        except OSError:
            shutil.rmtree(draft)
    return bundle


if __name__ == "__main__":
    main()
