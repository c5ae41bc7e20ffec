"""`doctor`: whether a runner is ready, and how to mend what is not."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from mrqpso.errors import MrqpsoError
from mrqpso.mapreduce.cluster.commands import PATIENCE, call
from mrqpso.mapreduce.cluster.faults import Fault, SetupFault
from mrqpso.mapreduce.probe import Probe, describe_interpreter
from mrqpso.mapreduce.runner import Launch, Round, make_launch
from mrqpso.methods.work import Payload, record_key
from mrqpso.processes import scratch_directory

_JOB_TIMEOUT = 300  # seconds
_CLUSTER_REMEDY = "see Troubleshooting in docs/hadoop.md"
_SLURM_REMEDY = "see Troubleshooting in docs/slurm.md"
_LOCAL_REMEDY = "check that TMPDIR is a directory that you may write to"


class Check(NamedTuple):
    name: str
    ok: bool
    detail: str
    remedy: str = ""


def doctor(runner: str | None = None, runner_args: Sequence[str] = ()) -> Iterator[Check]:
    """Each check as it finishes. One that depends on a failed one is left out."""
    return _checks(make_launch(runner, 1, (), runner_args))


def _checks(launch: Launch) -> Iterator[Check]:
    here = describe_interpreter()
    yield Check("driver", True, f"Python {here['python']} at {here['executable']}, numpy {here['numpy']}")
    on_cluster, ready = launch.runner in ("hadoop", "spark"), True
    on_slurm = launch.runner == "slurm"
    try:
        for check in _client_checks(launch) if on_cluster else ():
            ready &= check.ok
            yield check
        if not ready:
            return
        node = _probe(launch)
    except Fault as fault:
        yield _failed(fault)
    except MrqpsoError as error:
        remedy = _CLUSTER_REMEDY if on_cluster else _SLURM_REMEDY if on_slurm else _LOCAL_REMEDY
        yield Check("test job", False, str(error), remedy)
    else:
        yield Check("test job", True, f"one record was mapped and reduced by runner {launch.runner!r}")
        if on_cluster or on_slurm:
            yield from _node_checks(node, here)


def _client_checks(launch: Launch) -> Iterator[Check]:
    # mrjob is slow to load.
    from mrqpso.mapreduce.cluster.hadoop import HadoopSubmitter
    from mrqpso.mapreduce.cluster.spark import SparkSubmitter
    from mrqpso.mapreduce.cluster.workspace import Workspace

    def version() -> str:
        command = submitter.hadoop()
        status, output = call([*command, "version"], timeout=PATIENCE)
        if status != 0:
            raise SetupFault("hadoop", f"`{command[0]} version` failed: {output}")
        return f"{output.partition(chr(10))[0]} at {command[0]}"

    def write() -> str:
        store, parent = submitter.storage()
        space = Workspace(store, parent, None, Path(scratch, "outbox"))
        space.add_input([b"test\n"])
        try:
            space.upload()
        finally:
            space.clear(everything=True)
        return f"{parent} can be written"

    with scratch_directory() as scratch:
        if launch.runner == "spark":
            yield _tried("spark-submit", SparkSubmitter(launch.runner_args, Path(scratch)).spark_submit)
            return
        submitter = HadoopSubmitter(launch.runner_args, Path(scratch))
        yield (binary := _tried("hadoop", version))
        yield _tried("Streaming jar", submitter.streaming_jar)
        if binary.ok:
            yield _tried("HDFS", write)


def _probe(launch: Launch) -> Payload:
    with closing(launch.open(Probe(), None)) as runner:
        runner.job_timeout = _JOB_TIMEOUT
        return runner.run(Round(0, 1, [(record_key(0), {})])).summaries[0]


def _node_checks(node: Payload, here: Payload) -> Iterator[Check]:
    python = f"Python {node['python']} at {node['executable']} on {node['host']}"
    if node["python"].split(".")[:2] != here["python"].split(".")[:2]:
        python += "; that is not the driver's version, so name objectives as FILE.py:FUNC"
    yield Check("nodes' Python", True, python)
    numpy = f"numpy {node['numpy']}"
    if node["numpy"] != here["numpy"]:
        numpy += "; that is not the driver's version, so a seed may give another answer than it does here"
    yield Check("nodes' numpy", True, numpy)


def _tried(name: str, look: Callable[[], str]) -> Check:
    try:
        return Check(name, True, look())
    except Fault as fault:
        return _failed(fault)


def _failed(fault: Fault) -> Check:
    return Check(fault.part, False, fault.detail, fault.remedy)
