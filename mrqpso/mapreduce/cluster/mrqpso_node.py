"""What a task needs before it can import mrqpso: checking the node, loading the work, and reporting errors.

It must be able to say what a node lacks, so it runs on Python 3.6 and imports the rest only after looking.
"""

import base64
import contextlib
import json
import os
import pickle
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import traceback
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
_OLDEST_PYTHON = [3, 11]
# The environment variables that choose numpy's and its BLAS's kernels, and so a result's last bits.
_KERNEL, _NUMPY_SWITCHES = "OPENBLAS_CORETYPE", {"NPY_DISABLE_CPU_FEATURES", "NPY_ENABLE_CPU_FEATURES"}
_ARITHMETIC = {_KERNEL, *_NUMPY_SWITCHES, "OPENBLAS_L2_SIZE", "MKL_CBWR", "MKL_ENABLE_INSTRUCTIONS"}
# What OpenBLAS's common kernels need of a CPU, in the words of /proc/cpuinfo.
_KERNEL_NEEDS = {
    "prescott": ["pni"],
    "nehalem": ["sse4_2"],
    "sandybridge": ["avx"],
    "haswell": ["avx2", "fma"],
    "zen": ["avx2", "fma"],
    "skylakex": ["avx512f", "avx512cd", "avx512bw", "avx512dq", "avx512vl"],
    "armv8": ["asimd"],
}


class UnfitNode(Exception):
    """Its arguments are the part at fault, as `faults.REMEDIES` names it, and what is wrong."""


def encode(value: Any) -> str:
    """One word that survives any shell and any log."""
    return base64.urlsafe_b64encode(json.dumps(value).encode()).decode()


def decode(word: str) -> Any:
    return json.loads(base64.urlsafe_b64decode(word).decode())


def link_files(bundle: Path, directory: Path) -> None:
    """Make the user's files appear in `directory` under the names that the objective knows."""
    for name, place in _manifest(bundle)["links"].items():
        with contextlib.suppress(FileExistsError):
            (directory / name).symlink_to(os.path.relpath(bundle / place, directory))


def load_work(bundle: Path, directory: Path) -> Any:
    """Check this interpreter, make the bundle importable, and return the work."""
    version, needed = list(sys.version_info[:2]), _manifest(bundle)["python"]
    here = f"{sys.executable} on {host()}"
    if version < _OLDEST_PYTHON:
        raise UnfitNode("nodes' Python", f"{here} is Python {_dotted(version)}; mrqpso needs 3.11 or later")
    if needed and version != needed:
        raise UnfitNode(
            "nodes' Python",
            f"{here} is Python {_dotted(version)}, but a function passed from Python {_dotted(needed)} "
            "runs only on that version (FILE.py:FUNC runs on any)",
        )
    check_disk(directory)
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    if "numpy" not in sys.modules:  # it reads them only as it loads
        os.environ.update(safe_settings(_manifest(bundle)["arithmetic"], cpu_flags()))
    try:
        import numpy  # noqa: F401
    except ImportError as error:
        raise UnfitNode("nodes' numpy", f"{here} cannot import numpy: {error}") from None
    if str(bundle / "lib") not in sys.path:
        sys.path[:] = [str(bundle / "lib"), *sys.path, str(directory), str(bundle / "modules")]

    from mrqpso.errors import InputError
    from mrqpso.problems.command import Program
    from mrqpso.problems.file_function import FileFunction
    from mrqpso.programs.files import SHIPPED_VARIABLE

    os.environ[SHIPPED_VARIABLE] = str(directory)
    try:
        work = pickle.loads((bundle / "work.pickle").read_bytes())
        # Imported now, or a run that skips errors would take a missing package for failed evaluations.
        _ = [function.function for function in work.callables if isinstance(function, FileFunction)]
    except (ImportError, InputError) as error:
        raise UnfitNode("nodes' modules", f"{here} cannot load the objective: {error}") from None
    for function in work.callables:
        if isinstance(function, Program) and function.installed and not shutil.which(function.installed):
            raise UnfitNode("nodes' program", f"{host()} has no program {function.installed!r}")
    return work


def drivers_arithmetic() -> dict:
    """Return the driver's settings of the arithmetic, and the CPU on which they are known to work."""
    return {"settings": {n: v for n, v in os.environ.items() if n in _ARITHMETIC}, "cpu": cpu_flags()}


def safe_settings(drivers: dict, cpu: list) -> dict:
    """Return those of the driver's settings that this node, whose CPU has the flags `cpu`, can take on.

    The node's own settings stand, such as those of --cmdenv.
    """
    settings = {name: value for name, value in drivers["settings"].items() if name not in os.environ}
    # OpenBLAS does not check a kernel that is forced on it, and one that the CPU lacks ends in SIGILL.
    needs = _KERNEL_NEEDS.get(settings.get(_KERNEL, "").lower(), drivers["cpu"])
    if not needs or not set(needs) <= set(cpu):
        settings.pop(_KERNEL, None)
    # numpy does check its switches, against the CPU and its own build, and then refuses to load.
    if _NUMPY_SWITCHES & settings.keys():
        trial = [sys.executable, "-c", "import numpy"]
        if subprocess.call(trial, env={**os.environ, **settings}, stderr=subprocess.DEVNULL):
            return {name: value for name, value in settings.items() if name not in _NUMPY_SWITCHES}
    return settings


def cpu_flags() -> list:
    """Return the features of this machine's CPU, where Linux lists them."""
    with contextlib.suppress(OSError):
        listed = re.search(r"(?m)^(?:flags|Features)\s*:(.*)", Path("/proc/cpuinfo").read_text())
        return listed[1].split() if listed else []
    return []


def check_disk(directory: Path) -> None:
    try:
        with tempfile.TemporaryFile(dir=str(directory)) as file:
            file.write(bytes(1 << 16))
    except OSError as error:
        raise UnfitNode("nodes' disk", f"{host()} cannot write to {directory}: {error.strerror}") from None


def describe(error: Exception) -> dict:
    if isinstance(error, UnfitNode):
        return {"part": error.args[0], "message": error.args[1]}
    try:
        from mrqpso.mapreduce.tasks import describe_error
    except Exception:
        return {"type": "RunError", "message": f"a task could not start:\n{traceback.format_exc()}"}
    return dict(describe_error(error))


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


def host() -> str:
    return os.environ.get("NM_HOST") or socket.gethostname()


def _manifest(bundle: Path) -> Any:
    return json.loads((bundle / "manifest.json").read_text())


def _dotted(version: list) -> str:
    return ".".join(map(str, version))
