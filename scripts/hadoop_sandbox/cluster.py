"""Bring a sandbox up and take it down."""

import getpass
import os
import shutil
import subprocess
import time

from .configuration import write_configuration
from .daemons import DAEMONS, NAMENODE, Daemon, launch
from .distribution import Distribution
from .errors import SandboxError
from .files import locked
from .health import Obstacle, find_obstacle
from .processes import OWNER_VARIABLE, end_all, running_pid
from .state import Options, State
from .toolchain import likely_cause, run_logged

START_TIMEOUT_SECONDS = 180


def start(
    state: State, distribution: Distribution, class_sharing_option: str, options: Options
) -> list[Daemon]:
    """Launch the daemons that are missing and return them. A failure ends all, but keeps the logs."""
    state.root.mkdir(parents=True, exist_ok=True, mode=0o700)
    with locked(state.root):
        state.claim()
        missing = [daemon for daemon in DAEMONS if running_pid(state, daemon.name) is None]
        if len(missing) < len(DAEMONS) and options not in (Options(), state.options()):
            raise SandboxError("the sandbox is running with other options: stop it first")
        try:
            if len(missing) == len(DAEMONS):
                state.save_options(options)
                end_all(state)  # containers may have outlived their daemons
                write_configuration(state, distribution, class_sharing_option)
            _wait_until_ready(state, {daemon: launch(daemon, state, distribution) for daemon in missing})
            if NAMENODE in missing:
                run_hadoop(state, "mkdir", ["fs", "-mkdir", "-p", f"/user/{getpass.getuser()}"])
        except BaseException:
            end_all(state)
            raise
    return missing


def stop(state: State) -> None:
    with locked(state.root):
        if state.exists():
            end_all(state)
            shutil.rmtree(state.root)


def run_hadoop(state: State, log_name: str, arguments: list[str]) -> None:
    # The user's HADOOP_* variables may describe another cluster.
    environment = {"PATH": os.environ.get("PATH", os.defpath), OWNER_VARIABLE: state.sandbox_id()}
    run_logged(
        f"hadoop {arguments[0]}", [state.launcher("hadoop"), *arguments], state.log(log_name), environment
    )


def _wait_until_ready(state: State, launched: dict[Daemon, subprocess.Popen[bytes]]) -> None:
    deadline = time.monotonic() + START_TIMEOUT_SECONDS
    while obstacle := _still_starting(state, launched) or find_obstacle(state):
        for daemon in DAEMONS:
            process = launched.get(daemon)
            if process.poll() is not None if process else running_pid(state, daemon.name) is None:
                log = state.log(daemon.name)
                raise SandboxError(f"{daemon.name} exited: {likely_cause(log)}\nlog: {log}")
        if time.monotonic() > deadline:
            log = state.log(obstacle.daemon.name)
            raise SandboxError(f"after {START_TIMEOUT_SECONDS} s, {obstacle.description}\nlog: {log}")
        time.sleep(0.2)


def _still_starting(state: State, launched: dict[Daemon, subprocess.Popen[bytes]]) -> Obstacle | None:
    """The masters list a dead worker until it expires, so only its own log shows that a new one is up."""
    for daemon in launched:
        if daemon.ready_message not in state.log(daemon.name).read_text(errors="replace"):
            return Obstacle(daemon, f"{daemon.name} has not finished starting")
    return None
