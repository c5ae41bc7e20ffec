"""A round as one Spark job, with a partition for each record."""

import os
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

from mrqpso.mapreduce.cluster import mrqpso_channel
from mrqpso.mapreduce.cluster.commands import yarn_beside
from mrqpso.mapreduce.cluster.faults import SetupFault
from mrqpso.mapreduce.cluster.rounds import ClusterRunner
from mrqpso.mapreduce.cluster.stores import LocalStore, Store, store_at
from mrqpso.mapreduce.cluster.submitter import ClusterJob, Submitter
from mrqpso.mapreduce.cluster.workspace import Workspace
from mrqpso.mapreduce.compat import import_mrjob
from mrqpso.mapreduce.job import RoundJob
from mrqpso.mapreduce.remote import mrqpso_node

_ON_THIS_MACHINE = {
    "spark.ui.enabled": "false",
    "spark.driver.host": "127.0.0.1",
    "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",  # Python does the work; the JVM only starts
}
# Otherwise a broken node may get all of a task's attempts.
_ON_A_CLUSTER = {"spark.excludeOnFailure.enabled": "true"}


class SparkSubmitter(Submitter):
    job_class, runner_class = RoundJob, import_mrjob("spark.runner").SparkMRJobRunner

    def check(self) -> None:
        self.spark_submit()
        home = os.environ.get("JAVA_HOME")
        if not shutil.which(f"{home}/bin/java" if home else "java") and self._is_local:
            where = f"in JAVA_HOME, {home}" if home else "on PATH"
            raise SetupFault("Java", f"Spark needs Java, and there is none {where}")
        if self._shared_directory is None:
            try:
                self.hadoop()
            except SetupFault as fault:
                detail = f"Spark's jobs would keep their files in Hadoop's file system, but {fault.detail}"
                raise SetupFault("Spark's storage", detail) from None

    def spark_submit(self) -> str:
        name = self._spark_submit_bin()[0]
        if (path := shutil.which(name)) is None:
            raise SetupFault("spark-submit", f"the program {name!r} was not found")
        return str(path)

    def storage(self) -> tuple[Store, str]:
        if directory := self._shared_directory:
            return LocalStore(), f"file://{directory}"
        return store_at(self._options["spark_tmp_dir"] or "tmp/mrjob", self.hadoop())

    def stage(self, bundle: Path, space: Workspace) -> None:
        # Spark would unpack a .tar.gz, among the files of every task.
        self._bundle = f"{space.files}/{mrqpso_channel.BUNDLE}.archive"
        space.outgoing(self._bundle).symlink_to(bundle)
        runner = self._staged_runner(
            space,
            # A Spark step: mrjob's harness for streaming steps cuts input by bytes, and fails on Python 3.12.
            steps=[{"type": "spark", "jobconf": {}, "spark_args": []}],
            mr_job_script=str(Path(__file__).with_name("spark_script.py")),
            py_files=[*(self._job.options.py_files or ()), mrqpso_node.__file__, mrqpso_channel.__file__],
            python_bin=self._options["python_bin"] or ([sys.executable] if self._is_local else None),
            spark_submit_bin=self._spark_submit_bin(),
            spark_tmp_dir=space.files,
        )
        self._arguments: list[str] = runner._args_for_spark_step(0)[len(self._spark_submit_bin()) :]
        self._environment: dict[str, str] = runner._spark_cmdenv(0)

    def command(self, job: ClusterJob) -> tuple[list[str], dict[str, str]]:
        """Of two values for a property, Spark takes the last."""
        *options, script, step, spark, orders, inputs, output = self._filled(
            self._arguments, job, bundle=self._bundle.removeprefix("file://")
        )
        place = _ON_THIS_MACHINE if self._is_local else _ON_A_CLUSTER
        defaults = {"spark.app.name": f"mrqpso: {job.title}", **place, **self._interpreters()}
        required = self._tags("spark.yarn.tags", job)
        arguments = [*_switches(defaults), *options, *_switches(required), script, step, spark]
        loopback = {"SPARK_LOCAL_IP": "127.0.0.1"} if self._is_local else {}
        environment = {**os.environ, **loopback, **self._environment}
        return [*self._spark_submit_bin(), *arguments, orders, inputs, output], environment

    def yarn(self) -> list[str]:
        return yarn_beside(self._runner.fs.hadoop.get_hadoop_bin()) if self._master == "yarn" else []

    @property
    def _master(self) -> str:
        return str(self._options["spark_master"] or "local")

    @property
    def _is_local(self) -> bool:
        return self._master.partition("[")[0] == "local"

    @property
    def _shared_directory(self) -> Path | None:
        """Where the jobs keep their files, unless that is in Hadoop's file system."""
        named = self._options["spark_tmp_dir"]
        if not named:
            return self._scratch if self._is_local else None
        path = named.removeprefix("file://")
        return None if "://" in path else Path(path).absolute()

    def _interpreters(self) -> dict[str, str]:
        """As properties, since spark-env.sh can overwrite mrjob's variables. It stands if nobody chose."""
        options, variables = self._options, self._environment
        chosen = options["python_bin"] or options["task_python_bin"] or options["setup"]
        if not (chosen or self._is_local or "PYSPARK_PYTHON" in options["cmdenv"]):
            return {}
        python = variables["PYSPARK_PYTHON"]
        return {
            "spark.pyspark.python": python,
            "spark.pyspark.driver.python": self._setting("spark.pyspark.python")
            or variables.get("PYSPARK_DRIVER_PYTHON", python),
        }

    def _spark_submit_bin(self) -> list[str]:
        """pip's copy on PATH asks the tasks' Python where Spark is, so the one in the package is better."""
        found: list[str] = self._runner.get_spark_submit_bin()
        from_pip = not shutil.which(found[0]) or Path(found[0]).with_name("find_spark_home.py").exists()
        if from_pip and not self._options["spark_submit_bin"] and (package := find_spec("pyspark")):
            return [str(Path(str(package.origin)).parent / "bin" / "spark-submit")]
        return found


class SparkRunner(ClusterRunner):
    submitter_class = SparkSubmitter


def _switches(properties: dict[str, str]) -> list[str]:
    return [word for name, value in properties.items() for word in ("--conf", f"{name}={value}")]
