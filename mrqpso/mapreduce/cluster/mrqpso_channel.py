"""How a cluster's task and the driver reach each other: by encoded words, exit statuses and `hadoop fs`.

Like mrqpso_node, it runs on Python 3.6 and is imported by its file, before anything else is known to work.
"""

import base64
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

BUNDLE = "mrqpso-bundle"  # what Hadoop unpacks it as, in the task's directory
ERROR_KEY = b"!error"  # sorts before the summary
ERROR_MARK = "mrqpso-error:"  # precedes an error in spark-submit's output
ERROR_SUFFIX = ".error"  # of a file in which a task has posted its error
MIRROR_ADDRESS = "mirror"  # the file of a round that names its mirror, while that may hold more than it does
USERS_ERROR = 86  # the exit status of a task that has posted an error which every node would have
NODES_ERROR = 87  # that of a task which may succeed on another node
# A round's JVMs live for seconds, so the optimising compiler and a parallel collector only cost CPU time.
# Naming the serial collector would clash with a cluster's own choice. Class space would reserve 1 GB of the
# 2.1 GB of virtual memory that YARN allows a task. The last two sizes spare it collections as it starts.
QUICK_JVM = (
    "-XX:+IgnoreUnrecognizedVMOptions -XX:TieredStopAtLevel=1 -XX:+NeverActAsServerClassMachine "
    "-XX:CompressedClassSpaceSize=128m -XX:MetaspaceSize=96m -XX:NewSize=96m"
)
# It names every size of the heap, since a larger initial one from the cluster would keep it from starting.
_SMALL_JVM = (
    f"{QUICK_JVM} -Xms64m -Xmn32m -Xmx96m -XX:CompressedClassSpaceSize=32m -XX:ReservedCodeCacheSize=24m"
)


def encode(value: Any) -> str:
    """One word that survives any shell and any log."""
    return base64.urlsafe_b64encode(json.dumps(value).encode()).decode()


def decode(word: str) -> Any:
    return json.loads(base64.urlsafe_b64decode(word).decode())


def hadoop_fs(*arguments: str, cwd: Path = Path(), data: bytes = b"") -> bool:
    """Run `hadoop fs -put` or `-get`, in little memory, since it counts as the task's. Whether it worked."""
    homes = filter(None, map(os.environ.get, ("HADOOP_HOME", "HADOOP_COMMON_HOME")))
    path = os.pathsep.join([*(f"{home}/bin" for home in homes), os.environ.get("PATH", "")])
    hadoop = shutil.which("hadoop", path=path)
    environment = dict(os.environ)
    environment["MALLOC_ARENA_MAX"] = "1"  # each would reserve 64 MB
    environment["HADOOP_CLIENT_OPTS"] = f"{environment.get('HADOOP_CLIENT_OPTS', '')} {_SMALL_JVM}"
    if "mapreduce_job_user_name" in environment:  # without Kerberos, a task runs as YARN's own user
        environment.setdefault("HADOOP_USER_NAME", environment["mapreduce_job_user_name"])
    try:
        if any(argument.startswith("file://") for argument in arguments):
            _copy(arguments[-2], arguments[-1], cwd, data)
        elif hadoop:
            command = [hadoop, "fs", *arguments]
            subprocess.run(command, input=data, cwd=cwd, env=environment, stdout=2, timeout=120, check=True)
        else:
            raise FileNotFoundError("there is no `hadoop` in $HADOOP_HOME/bin or on PATH")
    except (OSError, subprocess.SubprocessError) as error:
        print(f"mrqpso: {error}", file=sys.stderr)
        return False
    return True


def _copy(source: str, target: str, cwd: Path, data: bytes) -> None:
    """What `hadoop_fs` does in a directory that the node has mounted, where it needs no Hadoop."""
    origin, place = (cwd / re.sub("^file://", "", name) for name in (source, target))
    if source == "-":
        contents = {place: data}
    elif origin.is_dir():
        contents = {place / origin.name / path.name: path.read_bytes() for path in origin.iterdir()}
    else:
        contents = {place / path.name: path.read_bytes() for path in origin.parent.glob(origin.name)}
    for path, content in contents.items():
        path.parent.mkdir(exist_ok=True)
        draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}")
        draft.write_bytes(content)
        draft.replace(path)


def attempt() -> int:
    """Return the number of this attempt at the task, from 0."""
    return int(os.environ.get("mapreduce_task_attempt_id", "0").rpartition("_")[2])  # noqa: SIM112
