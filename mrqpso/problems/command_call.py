"""One run of an external program, and the number that it printed."""

import os
import selectors
import shlex
import subprocess

from mrqpso.limits import MAX_OUTPUT_BYTES
from mrqpso.problems.calls import CallFailedError
from mrqpso.problems.printed import UnclearNumberError, last_number
from mrqpso.processes import how_it_ended, kill_group


def printed_value(arguments: list[str], directory: str) -> float:
    status, output, errors = _run(arguments, directory)
    if status != 0:
        raise CallFailedError(
            f"{shlex.join(arguments)} {how_it_ended(status)}{_last_words(errors or output)}"
        )
    try:
        value = last_number(output)
    except UnclearNumberError as error:
        raise CallFailedError(f"{shlex.join(arguments)} printed {error}") from None
    if value is None:
        raise CallFailedError(f"{shlex.join(arguments)} printed no number{_last_words(output or errors)}")
    return value


def _run(arguments: list[str], directory: str) -> tuple[int, bytearray, bytearray]:
    try:
        process = subprocess.Popen(
            arguments,
            cwd=directory,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
    except OSError as error:
        raise CallFailedError(f"cannot start {arguments[0]}: {error.strerror}") from None
    output, errors = bytearray(), bytearray()
    with process, selectors.DefaultSelector() as selector:
        try:
            for pipe, received in ((process.stdout, output), (process.stderr, errors)):
                selector.register(pipe, selectors.EVENT_READ, received)  # type: ignore[arg-type]
            while selector.get_map():
                ended = process.poll() is not None
                if ended:
                    kill_group(process.pid)  # children that it left behind may hold the pipes open
                ready = selector.select(0.1)
                if ended and not ready:
                    break
                for key, _ in ready:
                    key.data.extend(chunk := os.read(key.fd, 1 << 16))
                    if not chunk:
                        selector.unregister(key.fileobj)
                if len(output) + len(errors) > MAX_OUTPUT_BYTES:
                    raise CallFailedError(
                        f"{arguments[0]} printed more than the limit of {MAX_OUTPUT_BYTES >> 20} MiB"
                    )
            return process.wait(), output, errors
        finally:
            kill_group(process.pid)


def _last_words(output: bytearray) -> str:
    text = output[-2000:].decode(errors="replace").strip()
    return f"; it said:\n{text}" if text else ""
