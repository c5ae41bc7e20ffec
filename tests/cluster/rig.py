"""A Hadoop sandbox to run on, and the product's commands as a user types them."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
import venv
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from textwrap import dedent

import numpy as np
import psutil

from scripts.hadoop_sandbox.hiding import can_hide

ROOT = Path(__file__).parents[2]
PATIENCE = 600  # seconds; only a failing test waits this long
MRQPSO = [sys.executable, "-m", "mrqpso"]
NUMPY_FILES = list(Path(np.__file__).parents[1].glob("numpy*"))
CELLS = (
    "--problem cec2013:f21 --dim 10 --method mrqpso --set cells=8 --set blocks=4 --max-evals 4000 --seed 1"
)


class Sandbox:
    """Where the tests run as root, its nodes see nothing of the driver's but the directory `shared`."""

    def __init__(self, root):
        self.root, self.shared, self.isolated = root, root / "shared", can_hide()
        self.bare_python = self.shared / "bare/bin/python"  # the nodes' `python3`
        self.empty_python = self.shared / "empty/bin/python"  # it lacks even numpy
        self.environment = {
            "HADOOP_HOME": f"{root}/home",
            "HADOOP_CONF_DIR": f"{root}/home/etc/hadoop",
            "PATH": f"{root}/home/bin:{os.environ['PATH']}",
        }

    def create(self, hidden):
        hidden = [*hidden, ROOT, *{sys.prefix} - {sys.base_prefix}] if self.isolated else []
        self.command("start", *(f"--hide={directory}" for directory in hidden))
        new_python(self.shared / "bare", NUMPY_FILES)
        new_python(self.shared / "empty", [])

    def configuration(self, directory, **sites):
        """A copy of its settings in `directory`, with more in each of `sites`, such as core={…}."""
        shutil.copytree(self.environment["HADOOP_CONF_DIR"], directory)
        for site, settings in sites.items():
            path = Path(directory, f"{site}-site.xml")
            more = "".join(
                f"<property><name>{k}</name><value>{v}</value></property>" for k, v in settings.items()
            )
            path.write_text(path.read_text().replace("</configuration>", f"{more}</configuration>"))
        return str(Path(directory).absolute())

    @property
    def hdfs(self):
        return f"hdfs://127.0.0.1:{json.loads((self.root / 'ports.json').read_text())['namenode_rpc']}"

    @property
    def stock_jvms(self):
        """Switches for tasks whose JVMs have neither the sandbox's tuning nor its small heap."""
        conf = self.environment["HADOOP_CONF_DIR"]
        jars = re.search(r"-cp (\S+):\$CLASSPATH", Path(conf, "mapred-site.xml").read_text())[1]
        options = f"mapreduce.admin.map.child.java.opts=@{conf}/untuned.options -cp {jars}:$CLASSPATH"
        return ["-D", options, "-D", "mapred.child.java.opts="]

    def command(self, *arguments):
        path = f"{self.bare_python.parent}:{os.environ['PATH']}"
        environment = os.environ | {"MRQPSO_SANDBOX_DIR": str(self.root), "PATH": path}
        finished = run(
            [sys.executable, ROOT / "scripts/hadoop-sandbox", *arguments], env=environment, timeout=1200
        )
        assert finished.returncode == 0, finished.stderr
        return finished.stdout

    def daemon(self, name):
        return psutil.Process(int((self.root / "pids" / f"{name}.pid").read_text()))

    def application(self, name):
        """As the ResourceManager reports it."""
        port = json.loads((self.root / "ports.json").read_text())["resourcemanager_web"]
        with closing(HTTPConnection("127.0.0.1", port, timeout=PATIENCE)) as connection:
            connection.request("GET", f"/ws/v1/cluster/apps/{name}", headers={"Accept": "application/json"})
            return json.load(connection.getresponse())["app"]

    def map_tasks(self, application):
        """The distinct map tasks that succeeded, by the ApplicationMaster's own log."""
        logs = (self.root / "logs/userlogs" / application).glob("*_000001/*")
        text = "".join(path.read_text(errors="replace") for path in logs)
        return len(set(re.findall(r"Task succeeded with attempt attempt_\d+_\d+_m_(\d+)", text)))

    def files(self, directory):
        listing = run([self.root / "home/bin/hadoop", "fs", "-ls", "-R", directory])
        assert listing.returncode == 0 or "._COPYING_" in listing.stderr, listing.stderr
        return [line.split()[-1] for line in listing.stdout.splitlines()]


def run(command, timeout=PATIENCE, **settings):
    return subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=timeout, **settings
    )


def new_python(directory, packages):
    venv.create(directory, symlinks=True)
    (site,) = directory.glob("lib/*/site-packages")
    for path in packages:
        shutil.copytree(path, site / path.name)
    for module in ("mrqpso", "mrjob", "cloudpickle", "loky", "threadpoolctl", "opfunu", "scipy"):
        assert "ModuleNotFoundError" in run([directory / "bin/python", "-Ic", f"import {module}"]).stderr
    return directory / "bin/python"


def mrqpso(arguments, *switches):
    """`switches` are mrjob's."""
    return run(command_line(arguments, *switches))


def command_line(arguments, *switches):
    extra = ["--runner-args", shlex.join(map(str, switches))] if switches else []
    return [*MRQPSO, *shlex.split(arguments), *extra]


def bits(finished):
    """What one seed must reproduce. JSON holds every bit of a float."""
    assert finished.returncode == 0, finished.stderr
    result = json.loads(finished.stdout)
    return result["x"], result["fun"], result["nfev"]


def applications(log):
    return re.findall(r"is (application_\w+), tracked at http://\S+", log)


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(dedent(text))


def wait_for(condition, process=None, pause=0.2):
    """Its first true value. A `process` that it depends on must not end first."""
    give_up = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < give_up
        assert process is None or process.poll() is None, process.communicate()
        time.sleep(pause)
    return value


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
