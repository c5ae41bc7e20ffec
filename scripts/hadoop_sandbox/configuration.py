"""Choose ports and write a sandbox's HADOOP_HOME: settings, launchers and the Streaming jar."""

import random
import shutil
import socket
import tomllib
from contextlib import ExitStack, suppress
from xml.etree import ElementTree

from .daemons import NODEMANAGERS
from .distribution import Distribution
from .errors import SandboxError
from .files import render
from .processes import OWNER_VARIABLE
from .state import State

PORT_NAMES = (
    "namenode_rpc",
    "namenode_web",
    "resourcemanager_rpc",
    "resourcemanager_scheduler",
    "resourcemanager_tracker",
    "resourcemanager_admin",
    "resourcemanager_web",
    "nodemanager1_rpc",
    "nodemanager2_rpc",
)
# Below the kernel's ephemeral range, so that no connection takes the port of a daemon that is down.
PORT_RANGE = range(15000, 32000)


def write_configuration(state: State, distribution: Distribution, class_sharing_option: str) -> None:
    ports = _free_ports()
    state.save_ports(ports)
    values = {
        **ports,
        "state": state.root,
        "conf": state.conf,
        "logs": state.logs,
        "owner": f"{OWNER_VARIABLE}={state.sandbox_id()}",
        "java": distribution.jdk.tool("java"),
        "classpath": distribution.classpath,
        "loopback_agent": distribution.loopback_agent,
        "class_sharing_option": class_sharing_option,
    }
    streaming_directory = state.hadoop_home / "share" / "hadoop" / "tools" / "lib"
    for directory in (state.conf, state.hadoop_home / "bin", streaming_directory):
        directory.mkdir(parents=True, exist_ok=True)
    shutil.copy(distribution.streaming_jar, streaming_directory)
    sites = tomllib.loads(render("settings.toml", values))
    quicker = sites.pop("tuning")
    for name, settings in sites.items():
        more = quicker.get(name, {}) if state.options().tuned else {}
        (state.conf / f"{name}.xml").write_text(_as_hadoop_xml(settings | more))
    (state.conf / "log4j.properties").write_text(render("log4j.properties", values))
    needed = render("jvm.options", values)
    tuning = render("tuning.options", values) if state.options().tuned else ""
    (state.conf / "untuned.options").write_text(needed)
    (state.conf / "jvm.options").write_text(needed + tuning)
    _write_hosts(state)
    for name in ("hadoop", "yarn", "mapred"):
        state.launcher(name).write_text(render("launcher.sh", {**values, "program": name}))
        state.launcher(name).chmod(0o755)


def _write_hosts(state: State) -> None:
    """Hadoop blacklists by host name, so each node gets its own: the first in the file that it reads."""
    nodes = {f"hosts.{daemon.name}": [daemon.host] for daemon in NODEMANAGERS}
    names = ["localhost", socket.gethostname(), *(daemon.host for daemon in NODEMANAGERS)]
    for file, own in {"hosts": [], **nodes}.items():
        (state.conf / file).write_text(f"127.0.0.1 {' '.join(dict.fromkeys(own + names))}\n")


def _free_ports() -> dict[str, int]:
    free: list[int] = []
    with ExitStack() as held:
        for port in random.sample(PORT_RANGE, 200):
            with suppress(OSError):
                held.enter_context(socket.socket()).bind(("127.0.0.1", port))
                free.append(port)
            if len(free) == len(PORT_NAMES):
                return dict(zip(PORT_NAMES, free, strict=True))
    raise SandboxError(f"too few free ports on 127.0.0.1 between {PORT_RANGE.start} and {PORT_RANGE.stop}")


def _as_hadoop_xml(settings: dict[str, object]) -> str:
    configuration = ElementTree.Element("configuration")
    for name, value in settings.items():
        entry = ElementTree.SubElement(configuration, "property")
        ElementTree.SubElement(entry, "name").text = name
        if isinstance(value, dict):
            ElementTree.SubElement(entry, "final").text = "true"
            value = value["final"]
        ElementTree.SubElement(entry, "value").text = (
            str(value).lower() if isinstance(value, bool) else str(value)
        )
    ElementTree.indent(configuration)
    return ElementTree.tostring(configuration, encoding="unicode") + "\n"
