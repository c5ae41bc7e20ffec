"""One run of an external program, and what it printed."""

import codecs
import math
import os
import selectors
import subprocess
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from mrqpso.limits import MAX_OUTPUT_BYTES
from mrqpso.problems.calls import CallFailedError
from mrqpso.processes import how_it_ended, kill_group, kill_tree


@dataclass
class Finished:
    output: bytearray = field(default_factory=bytearray)
    errors: bytearray = field(default_factory=bytearray)
    fault: str = ""  # how it ended, unless it ended well
    timed_out: bool = False


def run_program(
    arguments: list[str], directory: Path, environment: Mapping[str, str], timeout: float | None
) -> Finished:
    """Run a program to its end, or for `timeout` seconds. Nothing that it started is left running."""
    deadline = time.monotonic() + (timeout or math.inf)
    try:
        process = subprocess.Popen(
            arguments,
            cwd=directory,
            env={**os.environ, **environment, "PWD": str(directory)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
    except OSError as error:
        raise CallFailedError(f"cannot start {arguments[0]}: {error.strerror}") from None
    finished = Finished()
    with process:
        try:
            _collect(process, finished, deadline)
            if len(finished.output) + len(finished.errors) > MAX_OUTPUT_BYTES:
                finished.fault = f"printed more than the limit of {MAX_OUTPUT_BYTES >> 20} MiB"
            elif process.poll() is None:
                finished.fault, finished.timed_out = f"timed out after {timeout:g} s", True
            elif process.returncode:
                finished.fault = how_it_ended(process.returncode)
        finally:
            if process.poll() is None:
                kill_tree(process.pid)
            kill_group(process.pid)
    return finished


def _collect(process: "subprocess.Popen[bytes]", finished: Finished, deadline: float) -> None:
    """Read both pipes until the program has ended, run out of time or printed too much."""
    with selectors.DefaultSelector() as selector:
        for pipe, received in ((process.stdout, finished.output), (process.stderr, finished.errors)):
            selector.register(pipe, selectors.EVENT_READ, received)  # type: ignore[arg-type]
        while selector.get_map():
            if ended := process.poll() is not None:
                kill_group(process.pid)  # children that it left behind may hold the pipes open
            elif time.monotonic() > deadline:
                return
            ready = selector.select(0.1)
            if ended and not ready:
                return
            for key, _ in ready:
                key.data.extend(chunk := os.read(key.fd, 1 << 16))
                if not chunk:
                    selector.unregister(key.fileobj)
            if len(finished.output) + len(finished.errors) > MAX_OUTPUT_BYTES:
                return
    with suppress(subprocess.TimeoutExpired):
        process.wait(None if deadline == math.inf else max(0, deadline - time.monotonic()))


def as_text(content: bytes | bytearray) -> str:
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) and b"\0" in content
    return content.decode("utf-16" if is_wide else "utf-8", errors="replace")


def last_words(output: bytes | bytearray) -> str:
    text = output[-2000:].decode(errors="replace").strip()
    return f"; it said:\n{text}" if text else ""
