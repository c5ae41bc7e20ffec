"""Errors that name the part of a cluster that is at fault, and how to mend it."""

from mrqpso.errors import InputError, MrqpsoError, RunError

_SHIP = "ship it with --archives deps.tar#deps --cmdenv PYTHONPATH=deps, as docs/hadoop.md shows"
REMEDIES = {
    "settings": "correct the switch or mrjob.conf; docs/hadoop.md lists the useful options",
    "hadoop": "put hadoop on PATH, set HADOOP_HOME, or pass --hadoop-bin. "
    "To try one on this machine, run scripts/hadoop-sandbox start",
    "Streaming jar": "set HADOOP_HOME, or pass --hadoop-streaming-jar PATH",
    "spark-submit": "pip install 'mrqpso[spark]', set SPARK_HOME, or pass --spark-submit-bin",
    "Java": "install Java 17 or later, and put it on PATH or set JAVA_HOME",
    "HDFS": "check that HDFS is up (hadoop fs -ls /) and that HADOOP_CONF_DIR names your cluster, "
    "or choose a directory that you may write to with --hadoop-tmp-dir (--spark-tmp-dir on Spark)",
    "stored state": "point HADOOP_CONF_DIR at the cluster on which the run began. If the state is gone for "
    "good, delete the last file in the run's rounds/ directory, and that round is redone",
    "stored calls": "point HADOOP_CONF_DIR at the cluster on which the round began, or delete that file, "
    "and the calls are made again",
    "shared directory": "name a directory that this machine and every node have mounted at the same path",
    "Spark's storage": "name a directory that this machine and every executor have mounted with "
    "--spark-tmp-dir, which needs no Hadoop, or put hadoop on PATH",
    "nodes' disk": "make room in the nodes' local directories (yarn.nodemanager.local-dirs)",
    "YARN": "check that the ResourceManager is up, and that it has nodes with room (yarn node -list)",
    "nodes' Python": "name the right interpreter on the nodes with --python-bin",
    "nodes' numpy": f"install it on the nodes, name a Python that has it with --python-bin, or {_SHIP}",
    "nodes' program": "install it on the nodes, set their PATH with --cmdenv, or name it by a relative path, "
    "so that it travels with the job",
    "nodes' modules": f"pass your own files with --file. Install a missing package on the nodes, or {_SHIP}",
}


class Fault(MrqpsoError):
    def __init__(self, part: str, detail: str) -> None:
        super().__init__(part, detail)
        self.part, self.detail, self.remedy = part, detail, REMEDIES[part]

    def __str__(self) -> str:
        return f"{self.detail}\nTo mend it: {self.remedy}"


class SetupFault(Fault, InputError):
    """Something is missing on this machine, and no work was started."""


class ClusterFault(Fault, RunError):
    """The cluster cannot do the work."""
