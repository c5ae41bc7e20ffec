"""Hadoop's own programs, and how the driver runs them."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

from mrqpso.mapreduce.cluster.faults import SetupFault
from mrqpso.mapreduce.cluster.mrqpso_channel import QUICK_JVM
from mrqpso.processes import kill_group

PATIENCE = 60  # seconds, for a call that moves no data: Hadoop's own retries can last a quarter of an hour


def located(hadoop: list[str]) -> list[str]:
    """The `hadoop` command with absolute paths, since some calls run in another directory."""
    name, *arguments = hadoop
    if (path := shutil.which(name)) is None:
        where = "" if "/" in name else " on PATH or in $HADOOP_HOME/bin"
        raise SetupFault("hadoop", f"the program {name!r} was not found{where}")
    return [
        str(Path(word).absolute()) if before == "--config" else word
        for before, word in zip(["--config", *hadoop], [path, *arguments], strict=False)
    ]


def yarn_beside(hadoop: list[str]) -> list[str]:
    """The `yarn` of the same cluster: it keeps `--config DIR`, and a prefix such as `sudo -u USER`."""
    programs = [
        place
        for place, (before, word) in enumerate(zip(["", *hadoop], hadoop, strict=False))
        if Path(word).name == "hadoop" and before not in ("--config", "-u") and "=" not in word
    ]
    place = programs[-1] if programs else 0
    program = Path(shutil.which(hadoop[place]) or hadoop[place])
    siblings = (shutil.which(path.with_name("yarn")) for path in (program, program.resolve()))
    return [*hadoop[:place], next(filter(None, siblings), "yarn"), *hadoop[place + 1 :]]


def client_environment() -> dict[str, str]:
    """The user's own options come last, so they win."""
    environment = dict(os.environ)
    environment["HADOOP_CLIENT_OPTS"] = f"{QUICK_JVM} {environment.get('HADOOP_CLIENT_OPTS', '')}".strip()
    if environment.get("HADOOP_CONF_DIR"):
        environment["HADOOP_CONF_DIR"] = str(Path(environment["HADOOP_CONF_DIR"]).absolute())
    return environment


def start(command: list[str], environment: dict[str, str], cwd: Path | None = None) -> subprocess.Popen[str]:
    """Start a program with all its output on one pipe, and in a session that can be killed as a whole."""
    return subprocess.Popen(
        command,
        cwd=cwd,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
        start_new_session=True,
    )


def call(command: list[str], cwd: Path | None = None, timeout: float | None = None) -> tuple[int, str]:
    """Run one of Hadoop's short commands. Returns its status, and what it said beside its log."""
    try:
        process = start(command, client_environment(), cwd)
    except OSError as error:
        raise SetupFault("hadoop", f"cannot run {command[0]}: {error.strerror}") from None
    with process:
        try:
            output, _ = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            return 1, f"no answer to `{shlex.join(command)[:500]}` within {timeout:.0f} s"
        finally:
            if process.returncode is None:
                kill_group(process.pid)
    said = [
        line
        for line in output.splitlines()
        if not line.startswith("\t") and not {"DEBUG", "INFO", "WARN"} & set(line.split()[:3])
    ]
    return process.returncode, "\n".join(dict.fromkeys(said)).strip()
