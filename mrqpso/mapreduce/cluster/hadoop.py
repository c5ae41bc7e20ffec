"""A round as one Hadoop Streaming job, with a map task for each record."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mrqpso.mapreduce.cluster.commands import client_environment, yarn_beside
from mrqpso.mapreduce.cluster.faults import SetupFault
from mrqpso.mapreduce.cluster.mrqpso_channel import BUNDLE, QUICK_JVM
from mrqpso.mapreduce.cluster.rounds import ClusterRunner
from mrqpso.mapreduce.cluster.routing import LABEL_WIDTH, label
from mrqpso.mapreduce.cluster.stores import Store, store_at
from mrqpso.mapreduce.cluster.streaming_job import StreamingJob
from mrqpso.mapreduce.cluster.submitter import ClusterJob, Submitter
from mrqpso.mapreduce.cluster.workspace import Workspace
from mrqpso.mapreduce.compat import import_mrjob

if TYPE_CHECKING:
    from mrjob.hadoop import HadoopJobRunner
else:
    HadoopJobRunner = import_mrjob("hadoop").HadoopJobRunner

_DEFAULTS = {
    # A mapper shows no progress through its one line, and its twin would repeat costly evaluations.
    "mapreduce.map.speculative": "false",
    "mapreduce.reduce.speculative": "false",
    "mapreduce.job.reduce.slowstart.completedmaps": "1.0",  # waiting reducers would hold mappers' containers
    # The JVM only passes lines on, so most of a container's memory is left to Python.
    "mapreduce.job.heap.memory-mb.ratio": "0.3",
    "mapreduce.task.io.sort.mb": "32",
    # A broken node is shunned before it can use up a task's attempts, even if it is one of two.
    "mapreduce.job.maxtaskfailures.per.tracker": "2",
    "yarn.app.mapreduce.am.job.node-blacklisting.ignore-threshold-node-percent": "51",
}
# By this variable, and not by `java.opts`, since that would replace the cluster's own options.
_QUICK_CONTAINERS = {
    f"{container}.env.JAVA_TOOL_OPTIONS": QUICK_JVM
    for container in ("yarn.app.mapreduce.am", "mapreduce.map", "mapreduce.reduce")
}
_REQUIRED = {
    "mapreduce.input.lineinputformat.linespermap": "1",
    "mapreduce.output.fileoutputformat.compress": "false",
    "mapreduce.partition.keypartitioner.options": f"-k1.1,1.{LABEL_WIDTH}",
    "stream.map.input.ignoreKey": "true",  # or each line would start with its offset
    "stream.num.map.output.key.fields": "1",
    "stream.non.zero.exit.is.failure": "true",
}
_GENERIC_OPTIONS = {"-D", "-conf", "-fs", "-jt", "-files", "-archives", "-libjars", "-tokenCacheFile"}
_OWN_PYTHON_IF_THERE = 'test -x "$0" && exec "$0" "$@"; exec python3 "$@"'
# Bigtop's (Dataproc and EMR), Cloudera's and Hortonworks's.
PACKAGED_HOMES = [
    "/usr/lib/hadoop",
    "/usr/lib/hadoop-mapreduce",
    "/opt/cloudera/parcels/CDH/lib/hadoop-mapreduce",
    "/usr/hdp/current/hadoop-mapreduce-client",
]


class _AnyVersion(HadoopJobRunner):
    def get_hadoop_version(self) -> None:
        """Asking would start a JVM, only so that mrjob can rename settings that Hadoop renames itself."""


class HadoopSubmitter(Submitter):
    job_class, runner_class = StreamingJob, _AnyVersion

    def check(self) -> None:
        self.hadoop()
        self.streaming_jar()

    def streaming_jar(self) -> str:
        if jar := self._runner.get_hadoop_streaming_jar():
            if not Path(jar).is_file():
                raise SetupFault("Streaming jar", f"the Hadoop Streaming jar {jar} does not exist")
            return str(jar)
        # mrjob knows few packages, and does not follow a link to the program.
        program = Path(self._runner.get_hadoop_bin()[0])
        home = [program.resolve().parent.parent / "share/hadoop/tools/lib"] if program.is_file() else []
        places = [*home, *map(Path, PACKAGED_HOMES)]
        for place in places:
            jars = [str(path) for path in place.glob("hadoop-streaming*.jar") if path.is_file()]
            if jars:
                return min(jars, key=len)  # not its sources or its tests
        searched = ", ".join(map(str, places))
        raise SetupFault("Streaming jar", f"there is no Hadoop Streaming jar in $HADOOP_HOME, {searched}")

    def storage(self) -> tuple[Store, str]:
        return store_at(self._options["hadoop_tmp_dir"], self.hadoop())

    def stage(self, bundle: Path, space: Workspace) -> None:
        uri = f"{space.files}/{BUNDLE}.tar.gz"
        space.outgoing(uri).symlink_to(bundle)
        runner = self._staged_runner(
            space,
            hadoop_tmp_dir=space.files,
            hadoop_streaming_jar=self.streaming_jar(),
            upload_archives=[*(self._job.options.upload_archives or ()), f"{uri}#{BUNDLE}"],
            task_python_bin=self._python(),
        )
        self._arguments: list[str] = runner._args_for_step(0)[len(runner.get_hadoop_bin()) + 2 :]

    def command(self, job: ClusterJob) -> tuple[list[str], dict[str, str]]:
        """A setting's last value wins, so our defaults go before the user's, and our needs after."""
        reducers = job.orders["reducers"]
        theirs = self._filled(self._arguments, job, summary_label=label(0, reducers).decode())
        defaults = {**_DEFAULTS, "mapreduce.job.name": f"mrqpso: {job.title}"}
        if "JAVA_TOOL_OPTIONS" not in str(self._options["jobconf"]):
            defaults |= _QUICK_CONTAINERS
        required = {**_REQUIRED, "mapreduce.job.reduces": reducers, **self._tags("mapreduce.job.tags", job)}
        end = _end_of_generic_options(theirs)
        arguments = [
            *_switches(defaults),
            *theirs[:end],
            *_switches(_with_old_names(required)),
            *theirs[end:],
        ]
        # The job's address, progress and counters are all in the client's log.
        environment = client_environment() | {"HADOOP_ROOT_LOGGER": "INFO,console"}
        return [*self.hadoop(), "jar", self.streaming_jar(), *arguments], environment

    def yarn(self) -> list[str]:
        return yarn_beside(self.hadoop())

    def _python(self) -> list[str] | None:
        """Unless the user has a say in it, the driver's interpreter wherever a node has that path."""
        options = self._options
        if options["python_bin"] or options["setup"] or "PATH" in options["cmdenv"]:
            return options["task_python_bin"] or None
        return options["task_python_bin"] or ["/bin/sh", "-c", _OWN_PYTHON_IF_THERE, sys.executable]


class HadoopRunner(ClusterRunner):
    submitter_class = HadoopSubmitter


def _with_old_names(settings: dict[str, Any]) -> dict[str, Any]:
    """An old name, such as mapred.output.compress, beats the new one wherever it stands."""
    names_of = import_mrjob("compat").translate_jobconf_for_all_versions
    return {alias: value for name, value in settings.items() for alias in names_of(name)}


def _switches(settings: dict[str, Any]) -> list[str]:
    return [word for name, value in settings.items() for word in ("-D", f"{name}={value}")]


def _end_of_generic_options(arguments: list[str]) -> int:
    """Hadoop reads a -D only before the first of Streaming's own options."""
    end = 0
    while arguments[end] in _GENERIC_OPTIONS or arguments[end].startswith("-D"):
        end += 2 if arguments[end] in _GENERIC_OPTIONS else 1
    return end
