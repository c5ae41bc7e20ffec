"""From `--runner-args`, or the user's own executor, to the executor that submits a run's jobs."""

import re
import shlex
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mrqpso.errors import InputError
from mrqpso.limits import MAX_RECORDS
from mrqpso.options import whole_number

_SHORT = {"-A": "account", "-C": "constraint", "-G": "gpus", "-N": "nodes", "-c": "cpus-per-task"}
_SHORT |= {"-n": "ntasks", "-p": "partition", "-q": "qos", "-t": "time", "-w": "nodelist", "-x": "exclude"}
_RESERVED = (
    "array",
    "clusters",
    "error",
    "job-name",
    "output",
    "parsable",
    "quiet",
    "test-only",
    "wait",
    "wrap",
)
_SETUP = [
    "trap : TERM HUP USR1 USR2",  # the job ends with its shell, which must wait for the worker to tidy up
    'export OMP_NUM_THREADS="${OMP_NUM_THREADS:-${SLURM_CPUS_PER_TASK:-1}}"',
]


class SlurmOptions:
    """`--max-jobs`, `--python` and `--setup` are ours, and any other switch is sbatch's."""

    def __init__(self, words: Sequence[str], theirs: Any = None) -> None:
        try:
            from submitit import SlurmExecutor
        except ImportError:
            raise InputError("runner 'slurm' needs submitit: pip install submitit") from None
        if missing := [name for name in ("sbatch", "squeue", "scancel", "srun") if not shutil.which(name)]:
            raise InputError(f"runner 'slurm' needs {missing[0]} on PATH; run it on a cluster's login node")
        self._kind, switches = SlurmExecutor, _switches(words)
        most = switches.pop("max-jobs", str(MAX_RECORDS))
        self.max_jobs = whole_number("--max-jobs", int(most) if str(most).isdigit() else most, 1)
        python, setup = switches.pop("python", None), switches.pop("setup", "")
        if True in (python, setup):
            raise InputError(f"--{'python' if python is True else 'setup'} needs a value")
        if "ntasks" in switches:  # submitit would ask for one node
            switches.setdefault("nodes", f"1-{switches['ntasks']}")
        self._python = theirs.python if theirs else python and shlex.quote(python)
        # submitit's defaults are a limit of five minutes, and a key that some sites refuse.
        ours = {"time": None, "wckey": None, "array_parallelism": MAX_RECORDS, "setup": [setup]}
        self._parameters: dict[str, Any] = (
            dict(theirs.parameters) if theirs else ours | {"additional_parameters": switches}
        )

    def executor(self, folder: Path, name: str) -> Any:
        if re.search(r"[%\\]", str(folder)):
            raise InputError(
                f"Slurm takes % and \\ in a path for patterns, so its files cannot be in {folder}"
            )
        given = self._parameters
        # Without srun a record runs once, and its program may use all the tasks of the allocation.
        once = (
            [*given["srun_args"], "--nodes=1", "--ntasks=1", "--overlap"] if given.get("srun_args") else None
        )
        parameters = given | {
            "job_name": name,
            "use_srun": bool(once) and given.get("use_srun", True),
            "srun_args": once,
            "signal_delay_s": 0,  # a call cannot be checkpointed, so it may as well use all of its time
            "stderr_to_stdout": True,
            "setup": [*(given.get("setup") or ()), *_SETUP],
        }
        executor = self._kind(folder, python=self._python)
        executor.update_parameters(**parameters)
        return executor


def _switches(words: Sequence[str]) -> dict[str, Any]:
    switches: dict[str, Any] = {}
    name = None  # of the switch that may yet get a value
    for word in words:
        if word.startswith("-"):
            long = f"--{_SHORT[word[:2]]}={word[2:]}" if word[:2] in _SHORT else word
            name, _, value = long.removeprefix("--").partition("=")
            if name.startswith("-") or not name:
                raise InputError(f"runner 'slurm' does not know {word}; give sbatch's long name for it")
            if name in _RESERVED:
                raise InputError(f"runner 'slurm' cannot take --{name}, since it must follow its own jobs")
            switches[name], name = value or True, None if value else name
        elif name:
            switches[name], name = word, None
        else:
            raise InputError(
                f"runner 'slurm' takes sbatch's switches, as in '--time 30 --mem 4G', not {word!r}"
            )
    switches.pop("no-conf", None)  # mrjob's, which a job's script may add
    return switches
