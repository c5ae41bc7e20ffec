"""What Hadoop Streaming runs for every task. Like mrqpso_node, it runs on Python 3.6."""

import os
import re
import subprocess
import sys
import traceback
from pathlib import Path
from typing import IO, Any

# By their files in the unpacked bundle, since importing the package would need numpy.
sys.path += [
    str(Path("mrqpso-bundle/lib/mrqpso/mapreduce", name).absolute()) for name in ("cluster", "remote")
]
import mrqpso_channel as channel
import mrqpso_node as node

del sys.path[-2:]

# An objective that fails in one of these ways may only lack something on this node.
_LACKS_SOMETHING = re.compile(
    r"\b(OS|Memory|Import|ModuleNotFound|FileNotFound|Permission)Error\b"
    r"|cannot (start|copy)|status 12[67]"
)
# A process, since a thread would starve while compiled code holds the interpreter. It ends with its input.
_HEARTBEAT = """
import os, select, sys
while not select.select([0], [], [], float(sys.argv[1]))[0]:
    os.write(2, b"\\nreporter:status:working\\n")
"""


def main() -> int:
    *switches, word = sys.argv[1:]
    orders = channel.decode(word)
    if os.environ.get("JAVA_TOOL_OPTIONS") == channel.QUICK_JVM:  # it is not meant for a simulator in Java
        del os.environ["JAVA_TOOL_OPTIONS"]
    # The objective cannot touch the records: what it prints goes to the task's log.
    records_in, records_out = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115, PTH123
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    timeout = float(os.environ.get("mapreduce_task_timeout") or 0) / 1000  # noqa: SIM112 (Hadoop's name)
    beat = [sys.executable, "-ISc", _HEARTBEAT, str(min(timeout / 5 or 10, 10))]
    with records_in, records_out:
        heartbeat = subprocess.Popen(beat, stdin=subprocess.PIPE)
        try:
            return _run_task(switches, orders, records_in, records_out)
        finally:
            heartbeat.kill()
            while records_in.read(1 << 20):  # or Hadoop would report a broken pipe instead of our status
                pass


def _run_task(switches: list, orders: dict, records_in: Any, records_out: IO[bytes]) -> int:
    error_key = orders["summary_label"].encode() + channel.ERROR_KEY
    ahead = records_in.peek(len(error_key))
    if not ahead:
        return 0
    if ahead.startswith(error_key):
        records_out.write(records_in.readline()[len(orders["summary_label"]) :])
        return 0
    try:
        bundle, directory = Path(channel.BUNDLE).absolute(), Path.cwd()
        node.link_files(bundle, directory)
        work = node.load_work(bundle, directory)
        from mrqpso.mapreduce.cluster.streaming_job import run_task

        run_task(work, switches, orders, records_in, records_out)
    except Exception as error:
        traceback.print_exc()
        return _fail(node.describe(error), "--mapper" in switches, orders, records_out)
    return 0


def _fail(error: dict, is_mapper: bool, orders: dict, records_out: IO[bytes]) -> int:
    """Tell the driver, which stops the job at once for the user's error, and leaves any other to Hadoop."""
    is_users = error.get("type") == "ReturnValueError" or (
        error.get("type") == "ObjectiveError" and not _LACKS_SOMETHING.search(error["message"].split("\n")[0])
    )
    attempts = os.environ.get(f"mapreduce_{'map' if is_mapper else 'reduce'}_maxattempts", "4")
    # A new ApplicationMaster numbers its attempts from the next thousand.
    error["final"] = is_users or channel.attempt() % 1000 + 1 >= int(attempts)
    report = channel.encode(error).encode()
    uri = f"{orders['mirror']}/{os.urandom(8).hex()}{channel.ERROR_SUFFIX}"
    if channel.hadoop_fs("-put", "-", uri, data=report) or not error["final"]:
        return channel.USERS_ERROR if is_users else channel.NODES_ERROR
    # Without a `hadoop` here, the error travels as a record, and arrives when the round ends.
    if is_mapper:
        records_out.write(b"%s%s\t%s\n" % (orders["summary_label"].encode(), channel.ERROR_KEY, report))
    elif os.environ.get("mapreduce_task_partition") == "0":  # noqa: SIM112
        records_out.write(b"%s\t%s\n" % (channel.ERROR_KEY, report))
    else:
        return channel.NODES_ERROR
    return 0


if __name__ == "__main__":
    sys.exit(main())
