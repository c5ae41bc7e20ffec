"""The five daemons, and how each is launched."""

import os
import subprocess
from dataclasses import dataclass

from .distribution import Distribution
from .hiding import hiding
from .processes import OWNER_VARIABLE
from .state import State
from .toolchain import run_logged

# The user's other variables stay out of tasks, as they would on a cluster.
INHERITED_VARIABLES = ("PATH", "HOME", "USER", "LANG", "LC_ALL", "TZ")


@dataclass(frozen=True)
class Daemon:
    name: str
    main_class: str
    ready_message: str

    @property
    def host(self) -> str:
        return f"{self.name}.localhost"


NAMENODE = Daemon("namenode", "org.apache.hadoop.hdfs.server.namenode.NameNode", "NameNode RPC up at")
DATANODE = Daemon(
    "datanode", "org.apache.hadoop.hdfs.server.datanode.DataNode", "successfully registered with"
)
RESOURCEMANAGER = Daemon(
    "resourcemanager",
    "org.apache.hadoop.yarn.server.resourcemanager.ResourceManager",
    "Transitioned to active state",
)
NODEMANAGERS = tuple(
    Daemon(
        name, "org.apache.hadoop.yarn.server.nodemanager.NodeManager", "Registered with ResourceManager as"
    )
    for name in ("nodemanager1", "nodemanager2")
)
DAEMONS = (RESOURCEMANAGER, *NODEMANAGERS, NAMENODE, DATANODE)


def launch(daemon: Daemon, state: State, distribution: Distribution) -> subprocess.Popen[bytes]:
    command = _command(daemon, state, distribution)
    environment = _environment(state, distribution)
    if daemon == NAMENODE and not (state.data(daemon.name) / "current" / "seen_txid").exists():
        run_logged("formatting HDFS", [*command, "-format", "-force"], state.log("format"), environment)
    if daemon in NODEMANAGERS:
        command = [*hiding(state, [distribution.root, distribution.jdk.home]), *command]
    log = state.log(daemon.name)
    if log.exists():
        # Readiness is read from the log, so an earlier run's lines must not be in it.
        log.replace(state.log(f"{daemon.name}.previous"))
    with log.open("w") as output:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            cwd=state.root,
            env=environment,
            start_new_session=True,
        )
    state.pid_file(daemon.name).write_text(f"{process.pid}\n")
    return process


def _command(daemon: Daemon, state: State, distribution: Distribution) -> list[str]:
    command = [
        str(distribution.jdk.tool("java")),
        f"@{state.conf}/jvm.options",
        "-Xmx384m",
        *([f"-Djdk.net.hosts.file={state.conf}/hosts.{daemon.name}"] if daemon in NODEMANAGERS else []),
        f"-javaagent:{distribution.loopback_agent}",
        f"-Djava.io.tmpdir={state.root}/tmp",
        f"-Dhadoop.log.dir={state.logs}",
        "-cp",
        f"{distribution.classpath}:{state.conf}:{distribution.web_resources}",
        daemon.main_class,
    ]
    if daemon in NODEMANAGERS:
        command += [
            f"-Dyarn.nodemanager.address=127.0.0.1:{state.ports()[f'{daemon.name}_rpc']}",
            f"-Dyarn.nodemanager.local-dirs={state.data(daemon.name)}",
        ]
    return command


def _environment(state: State, distribution: Distribution) -> dict[str, str]:
    return {
        **{name: os.environ[name] for name in INHERITED_VARIABLES if name in os.environ},
        "JAVA_HOME": str(distribution.jdk.home),
        "HADOOP_HOME": str(state.hadoop_home),
        "HADOOP_CONF_DIR": str(state.conf),
        OWNER_VARIABLE: state.sandbox_id(),
    }
