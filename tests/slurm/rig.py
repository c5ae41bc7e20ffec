"""A real Slurm in a network namespace, and runs of the command line within that."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import mrqpso
from tests.rig import PATIENCE, wait_until

SANDBOX = Path(__file__).parents[2] / "scripts" / "slurm-sandbox"


class Slurm:
    def __init__(self, sandbox, configuration):
        (inside,) = (child for child in psutil.Process(sandbox.pid).children() if child.name() == "unshare")
        self._prefix = ["nsenter", f"--net=/proc/{inside.pid}/ns/net", "env", f"SLURM_CONF={configuration}"]
        self.started = []

    def start(self, *command, **options):
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.started.append(
            subprocess.Popen([*self._prefix, *map(str, command)], text=True, **pipes, **options)
        )
        return self.started[-1]

    def __call__(self, *command, status=0, **options):
        return ended(self.start(*command, **options), status)[0]


def ended(process, status=0):
    output, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == status, output + errors
    return output, errors


@contextlib.contextmanager
def running_slurm(*switches):
    command = [SANDBOX, *switches, "sh", "-c", 'echo "$SLURM_CONF"; cat']
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as sandbox:
        if not (configuration := sandbox.stdout.readline().strip()):
            why = sandbox.stderr.read().strip()
            lacks = any(words in why for words in ("needs root", "not installed", "not permitted"))
            (pytest.skip if lacks else pytest.fail)(why)
        slurm = Slurm(sandbox, configuration)
        try:
            yield slurm
        finally:
            for process in slurm.started:
                with process:
                    process.kill()


class Run:
    """A run of solver.sh, whose calls with the numbers in `holds` wait until they are released."""

    def __init__(self, slurm, home, *holds):
        self.slurm, self.home, self.control = slurm, home, home / "control"
        for folder in ("control", "tmp", "shared"):
            (home / folder).mkdir()
        shutil.copy(Path(__file__).with_name("solver.sh"), home)
        for number in holds:
            (self.control / f"hold-{number}").touch()

    def mrqpso(self, *arguments, **variables):
        variables = os.environ | {"TMPDIR": str(self.home / "tmp")} | variables
        command = [sys.executable, "-m", "mrqpso", *arguments]
        self.driver = self.slurm.start(*command, cwd=self.home, env=variables)
        return self

    def begin(self, flags, sbatch="", **variables):
        command = f"sh -c 'exec sh solver.sh {{a}} {self.control}'"
        request = ["--command", command, "--var", "a=0,1", "--seed", 1]
        where = ["--file", "solver.sh", "-r", "slurm", f"--runner-args={sbatch}", "--out", "run", "--json"]
        return self.mrqpso("run", *request, *where, *flags.split(), **variables)

    def end(self, status=0):
        """Return the result. No job and no temporary file may be left."""
        output, self.said = ended(self.driver, status)
        assert self.jobs() == [] and not (self.home / "run" / "slurm").exists()
        assert [*(self.home / "tmp").iterdir(), *(self.home / "shared").iterdir()] == []
        return json.loads(output)

    def jobs(self):
        listed = self.slurm("squeue", "--noheader", "--array", "--format=%i %Z").splitlines()
        return [line.split()[0] for line in listed if line.endswith(f" {self.home}")]

    def environment(self, number):
        """Wait for that call to begin."""
        wait_until(lambda: (self.control / f"began-{number}").exists() or self.driver.poll() is not None)
        assert (self.control / f"began-{number}").exists(), self.driver.communicate()
        return dict(
            line.partition("=")[::2] for line in (self.control / f"began-{number}").read_text().splitlines()
        )

    def job(self, number):
        seen = self.environment(number)
        is_array = "SLURM_ARRAY_JOB_ID" in seen
        return (
            f"{seen['SLURM_ARRAY_JOB_ID']}_{seen['SLURM_ARRAY_TASK_ID']}"
            if is_array
            else seen["SLURM_JOB_ID"]
        )

    def release(self, *numbers):
        for number in numbers:
            (self.control / f"hold-{number}").unlink()

    @property
    def finished(self):
        return (self.control / "finished").read_text().split() if (self.control / "finished").exists() else []

    @property
    def points(self):
        return mrqpso.read_run(self.home / "run").result.evaluations["a"].tolist()

    def status(self):
        return json.loads(self.slurm(sys.executable, "-m", "mrqpso", "status", self.home / "run", "--json"))


def local_points(**settings):
    return mrqpso.minimize(lambda x: x[0], {"a": (0, 1)}, seed=1, **settings).evaluations["a"].tolist()
