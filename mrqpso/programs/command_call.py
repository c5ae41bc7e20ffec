"""One run of an external program, and what it printed. Nothing that it started is left running."""

import codecs
import math
import os
import re
import selectors
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen, TimeoutExpired
from typing import IO, Any

from mrqpso.errors import CallFailedError
from mrqpso.limits import MAX_OUTPUT_BYTES
from mrqpso.processes import how_it_ended, kill_strays, kill_tree, process_ids

_DIRECTORY_VARIABLE = "MRQPSO_CALL_DIR"  # it also marks the processes that a call started
_SECONDS_BETWEEN_LOOKS = 0.02
_SECONDS_TO_FLUSH = 0.25  # for a filter that outlives the program, as in `exec > >(tee log)`
_PIPE_BYTES = 2**20  # the most that a pipe can hold
# It reads the program's id. The end of its input then means that this process has been killed.
_WATCHDOG = 'read -r leader; read -r nothing; kill -s KILL -- "-$leader"; rm -rf -- "$1"'
# What a launcher tells one rank of its job. An MPI program that saw them would take itself for a part of it.
_RANK_VARIABLES = re.compile(
    r"PMI_|PMIX_(?!MCA_)|OMPI_(COMM_WORLD_|UNIVERSE_SIZE|MCA_(ess|orte_(ess_|hnp_uri|local_daemon|launch$)))"
    r"|MPI_LOCAL(RANKID|NRANKS)|SLURM_(PROCID|LOCALID|GTIDS|STEP_?ID|STEP_|CPU_BIND|PMI)"
)
_TERMINATED = (-signal.SIGTERM, 128 + signal.SIGTERM)
_SECONDS_TO_FOLLOW = 1.0  # a scheduler ends a job's processes one by one, and a program may be the first
_SUSPENDED = 2.0  # seconds between two looks, from which this process cannot have been running


@dataclass
class ProgramEnd:
    output: bytearray = field(default_factory=bytearray)
    errors: bytearray = field(default_factory=bytearray)
    late_output: bytes = b""  # what came after the program's end, while something still held its output open
    fault: str = ""  # how it ended, unless it ended well
    timed_out: bool = False


def run_program(
    arguments: list[str],
    directory: Path,
    environment: dict[str, str],
    timeout: float | None,
    stdin: Path | None = None,
) -> ProgramEnd:
    """Run a program to its end, or for `timeout` seconds, in a directory that is the call's own."""
    finished = ProgramEnd()
    with (
        Path(stdin or os.devnull).open("rb") as file,
        _running(arguments, directory, environment, file) as process,
    ):
        _collect(process, finished, time.monotonic() + (timeout or math.inf))
        if len(finished.output) + len(finished.errors) > MAX_OUTPUT_BYTES:
            finished.fault = f"printed more than the limit of {MAX_OUTPUT_BYTES >> 20} MiB"
        elif process.returncode is None:
            finished.fault, finished.timed_out = f"timed out after {timeout:g} s", True
        elif process.returncode:
            finished.fault = how_it_ended(process.returncode)
    if process.returncode in _TERMINATED:  # if the job is being ended, this must not count as a failed call
        time.sleep(_SECONDS_TO_FOLLOW)
    return finished


@contextmanager
def _running(
    arguments: list[str], directory: Path, environment: dict[str, str], stdin: IO[bytes]
) -> Iterator[Popen[bytes]]:
    """The program has a session of its own, so a watchdog must end it if this process cannot."""

    def start(command: list[str], **options: Any) -> Popen[bytes]:
        return Popen(command, start_new_session=True, **options)

    watch = ["/bin/sh", "-c", _WATCHDOG, "mrqpso-watchdog", str(directory)]
    inherited = {name: value for name, value in os.environ.items() if not _RANK_VARIABLES.match(name)}
    variables = {**inherited, **environment, "PWD": str(directory), _DIRECTORY_VARIABLE: str(directory)}
    earlier, watchdog, process = process_ids(), None, None
    try:
        try:
            watchdog = start(watch, bufsize=0, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL)
            process = start(arguments, cwd=directory, env=variables, stdin=stdin, stdout=PIPE, stderr=PIPE)
        except OSError as error:
            raise CallFailedError(f"cannot start {arguments[0]}: {error.strerror}") from None
        assert watchdog.stdin
        with suppress(BrokenPipeError):
            watchdog.stdin.write(b"%d\n" % process.pid)
        yield process
    finally:
        if process:
            with process:
                if process.poll() is None:
                    kill_tree(process.pid)
                kill_strays(process.pid, f"{_DIRECTORY_VARIABLE}={directory}", earlier)
        if watchdog:
            with watchdog:
                watchdog.kill()


def _collect(process: Popen[bytes], finished: ProgramEnd, deadline: float) -> None:
    """Read both pipes until the program has ended, run out of time or printed too much."""
    assert process.stdout and process.stderr
    with selectors.DefaultSelector() as pipes:
        pipes.register(process.stdout, selectors.EVENT_READ, finished.output)
        pipes.register(process.stderr, selectors.EVENT_READ, finished.errors)

        def read(patience: float) -> int:
            for key, _ in pipes.select(patience):
                key.data.extend(chunk := os.read(key.fd, _PIPE_BYTES))
                if not chunk:
                    pipes.unregister(key.fileobj)
            return len(finished.output) + len(finished.errors)

        looked = time.monotonic()
        while pipes.get_map() and process.poll() is None:
            printed, away = read(_SECONDS_BETWEEN_LOOKS), time.monotonic() - looked
            looked += away
            deadline += away if away > _SUSPENDED else 0
            if printed > MAX_OUTPUT_BYTES or looked > deadline:
                process.poll()
                break
        else:
            with suppress(TimeoutExpired):  # it may have closed its pipes and gone on
                process.wait(None if deadline == math.inf else max(0, deadline - time.monotonic()))
        if process.returncode is None:
            return
        most, own = read(0) + _PIPE_BYTES, len(finished.output)
        give_up = time.monotonic() + _SECONDS_TO_FLUSH
        while pipes.get_map() and read(_SECONDS_BETWEEN_LOOKS) < most and time.monotonic() < give_up:
            pass
        if process.stdout in pipes.get_map():
            finished.late_output = bytes(finished.output[own:])
            del finished.output[own:]


def as_text(content: bytes | bytearray) -> str:
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) and b"\0" in content
    return content.decode("utf-16" if is_wide else "utf-8", errors="replace")


def last_words(output: bytes | bytearray) -> str:
    text = output[-2000:].decode(errors="replace").strip()
    return f"; it said:\n{text}" if text else ""
