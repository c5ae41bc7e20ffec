"""What a task needs before it can import mrqpso: checking the node, loading the work, and reporting errors.

It must be able to say what a node lacks, so it runs on Python 3.6 and imports the rest only after looking.
"""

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
    """Its arguments are the part at fault, as `REMEDIES` in cluster/faults.py names it, and what is wrong."""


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
    for program in (function.files.installed for function in work.callables if isinstance(function, Program)):
        if program and not shutil.which(program):
            raise UnfitNode("nodes' program", f"{host()} has no program {program!r}")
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


def host() -> str:
    return os.environ.get("NM_HOST") or socket.gethostname()


def _manifest(bundle: Path) -> Any:
    return json.loads((bundle / "manifest.json").read_text())


def _dotted(version: list) -> str:
    return ".".join(map(str, version))
