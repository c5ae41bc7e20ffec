"""Runs `hadoop jar` or `spark-submit`, follows what it prints, and never leaves its application running."""

import contextlib
import logging
import os
import re
import shlex
import signal
import subprocess
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from mrqpso.errors import RunError
from mrqpso.mapreduce.cluster.commands import PATIENCE, client_environment, start
from mrqpso.mapreduce.cluster.faults import ClusterFault
from mrqpso.mapreduce.cluster.mrqpso_channel import ERROR_MARK, NODES_ERROR, USERS_ERROR
from mrqpso.mapreduce.repeating import repeating
from mrqpso.processes import kill_group

log = logging.getLogger("mrqpso")
_SECONDS_BETWEEN_PROGRESS = 30
_LINES_SHOWN = 15
_NOISE = re.compile(r"\t|\s+(at|\.\.\.) |\S+ \S+ (INFO|WARN \S*NativeCodeLoader)|packageJobJar|$")

# Reads an application's id, or "none" if there is none to kill. If its input ends before "done", as it does
# even when the driver is killed outright, it ends the client's process group and has `yarn` kill the
# application. If no id came, as from a client whose log is quiet, the tag finds it.
_GUARD = """
client=$1 tag=$2 application=; shift 2
while read -r line; do [ "$line" = done ] && exit 0; application=$line; done
kill -s TERM -- "-$client"
if [ $# = 0 ] || [ "$application" = none ]; then exit 0; fi
for _ in 1 2 3 4 5; do kill -s 0 -- "-$client" && sleep 1; done
if [ -z "$application" ]; then
    listing=$("$@" application -list -appTags "$tag") || exit
    application=$(echo "$listing" | grep -o '^ *application_[0-9_]*') || exit 0
fi
exec "$@" application -kill $application
"""


class Transcript:
    """What a client has said so far."""

    def __init__(self, title: str, *, on_yarn: bool) -> None:
        self.title, self._on_yarn = title, on_yarn
        self.application: str | None = None
        self.counters: dict[str, int] = {}
        self.error: str | None = None  # a task's, encoded
        self.users_error = self.nodes_error = False  # whether a task has ended with one
        self.mapped = 0  # per cent
        self.succeeded = self.tracked = False
        self.left_nothing = False  # whether it is certain that no application is running
        self._complaints = deque[str](maxlen=500)
        self._last_progress = time.monotonic()
        self._first_retry = self._last_retry = -float("inf")

    def hear(self, line: str) -> None:
        log.debug("%s", line)
        # The job's id comes just before it is submitted, which leaves no moment at which it is unknown.
        if found := re.search(
            r"(?:Submitting tokens for job: job|Submitt\w+ application application)(_\w+)", line
        ):
            self.left_nothing = found[1].startswith("_local")  # Hadoop's local mode
            self.application = None if self.left_nothing else f"application{found[1]}"
            self._on_yarn &= not self.left_nothing
        elif (found := re.search(r"(?:url to track the job|tracking URL): (\S+)", line)) and not self.tracked:
            self.tracked = True
            if self.application:
                log.info("%s is %s, tracked at %s", self.title, self.application, found[1])
        elif found := re.fullmatch(r"\t+([^=\t]+)=(\d+)", line):
            self.counters[found[1]] = int(found[2])
        elif found := re.search(rf"{ERROR_MARK}([\w=-]+)", line):
            self.error = found[1]
        elif found := re.search(rf"subprocess failed with code ({USERS_ERROR}|{NODES_ERROR})\b", line):
            self.users_error |= int(found[1]) == USERS_ERROR
            self.nodes_error |= int(found[1]) == NODES_ERROR
        elif found := re.search(r"map (\d+)% reduce \d+%", line):
            self.mapped = int(found[1])
            if self._progress_is_due():
                log.info("%s: %s", self.title, found[0])
        elif found := re.search(r"(attempt_\w+), Status : FAILED", line):
            log.warning("%s: %s failed", self.title, found[1])
        elif re.search(r"Retrying connect to server|Failing over to", line):
            self._note_retry(line)
        elif "failed with state" in line or not _NOISE.match(line):
            self.left_nothing |= "failed with state" in line
            self._complaints.append(line[:500])

    def failure(self) -> RunError:
        """Why the job failed, as far as the client knows."""
        everything = "\n".join(self._complaints)
        if found := re.search(r'Cannot run program "[^"]*".*|subprocess failed with code 12[67]', everything):
            return ClusterFault("nodes' Python", f"a node cannot start its Python: {found[0]}")
        if found := re.search(r"\[PYTHON_VERSION_MISMATCH\].*", everything):
            return ClusterFault("nodes' Python", found[0])
        said = "\n".join(list(dict.fromkeys(self._complaints))[-_LINES_SHOWN:])
        if self.application is None and "ConnectException" in everything:
            return ClusterFault("YARN", f"{self.title} could not be submitted:\n{said}")
        logs = (
            f"\nThe tasks' logs: yarn logs -applicationId {self.application}"
            if self.tracked and self.application
            else ""
        )
        return RunError(f"{self.title} failed:\n{said}{logs}")

    def _note_retry(self, line: str) -> None:
        """Hadoop would try to reach a ResourceManager for a quarter of an hour."""
        now = time.monotonic()
        if now - self._last_retry > PATIENCE:
            self._first_retry = now
        self._last_retry = now
        if self._on_yarn and not self.application and now - self._first_retry > PATIENCE:
            self.left_nothing = True
            raise ClusterFault("YARN", f"YARN did not answer within {PATIENCE} s: {line}")

    def _progress_is_due(self) -> bool:
        if due := time.monotonic() - self._last_progress > _SECONDS_BETWEEN_PROGRESS:
            self._last_progress = time.monotonic()
        return due


class Limits(NamedTuple):
    timeout: float | None
    abandoned: threading.Event  # by which another thread ends the job


def run_client(
    command: list[str],
    environment: dict[str, str],
    transcript: Transcript,
    *,
    yarn: list[str],
    tag: str,
    limits: Limits,
) -> None:
    """Returns when the job ends, or as soon as a task has reported the user's error."""
    try:
        client = start(command, environment)
    except OSError as error:
        raise RunError(f"cannot run {command[0]}: {error.strerror}") from None
    with client, _guarded(client, yarn, tag, transcript) as tell, _limited(client, limits, transcript.title):
        assert client.stdout
        for line in client.stdout:
            known = transcript.application
            transcript.hear(line.rstrip())
            if transcript.application != known:
                tell(transcript.application)
            if transcript.users_error:
                return
        transcript.succeeded = client.wait() == 0


@contextlib.contextmanager
def _guarded(
    client: "subprocess.Popen[str]", yarn: list[str], tag: str, transcript: Transcript
) -> Iterator[Callable[[str | None], None]]:
    guard = subprocess.Popen(
        ["/bin/sh", "-c", _GUARD, "guard", str(client.pid), tag, *yarn],
        env=client_environment(),
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
    )
    try:
        yield lambda application: print(application, file=guard.stdin, flush=True)
    finally:
        # A client that failed may only have lost touch with an application that is still running.
        application, cut_off = transcript.application, client.poll() is None
        if application and cut_off:
            log.info("Killing %s", application)
        assert guard.stdin
        with contextlib.suppress(BrokenPipeError), guard.stdin:
            guard.stdin.write(
                "done\n" if transcript.succeeded else "none\n" if transcript.left_nothing else ""
            )
        try:
            client.communicate(timeout=PATIENCE)  # Spark tidies up after SIGTERM
        except subprocess.TimeoutExpired:
            kill_group(client.pid)
        try:
            guard.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            kill_group(guard.pid)
        if guard.wait() != 0 and (transcript.tracked or (cut_off and not application)):
            how = ["-kill", application] if application else ["-list", "-appTags", tag]
            log.warning(
                "%s may still be running; try: %s", transcript.title, shlex.join([*yarn, "application", *how])
            )


@contextlib.contextmanager
def _limited(client: "subprocess.Popen[str]", limits: Limits, title: str) -> Iterator[None]:
    give_up = time.monotonic() + (limits.timeout or float("inf"))

    def look() -> None:
        if time.monotonic() >= give_up:
            kill_group(client.pid)
        elif limits.abandoned.is_set():
            with contextlib.suppress(OSError):
                os.killpg(client.pid, signal.SIGTERM)

    with repeating(look, 0.2):
        yield
    if time.monotonic() >= give_up:
        raise ClusterFault("YARN", f"{title} did not finish within {limits.timeout:g} s")
