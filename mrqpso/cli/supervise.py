"""What `run` and `resume` share: progress, signals, and telling how it ended and how to carry on."""

import contextlib
import json
import logging
import os
import shlex
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from mrqpso.cli.progress import Watcher, showing_progress
from mrqpso.cli.summary import summary
from mrqpso.cli.terminal import log, printable, short_path, stdout_to_stderr, tell
from mrqpso.errors import ObjectiveError, RunError
from mrqpso.processes import handling_hangup

if TYPE_CHECKING:
    from mrqpso.runs.result import Result

Work = Callable[[Watcher], "Result"]
_ECHO_SECONDS = 2.0  # `timeout` and shells signal both the process and its group


def supervise(context: typer.Context, settings: Mapping[str, Any], directory: Path, work: Work) -> None:
    """Ends the command, with 128 plus the signal's number if one stopped the run."""
    as_json, quiet, verbose = (context.params[name] for name in ("as_json", "quiet", "verbose"))
    log.setLevel(logging.DEBUG if verbose else logging.WARNING if quiet else logging.INFO)
    watching: Any = contextlib.nullcontext() if quiet else showing_progress(settings.get("max_time"))
    result: Result | None = None
    message, advice = "interrupted", ""
    with interruptible() as signals:
        try:
            with stdout_to_stderr(), watching as watcher:
                result = work(watcher)
            status = 0 if result.success else 1
        except KeyboardInterrupt as interruption:
            result, status = getattr(interruption, "result", None), 128 + (signals or [signal.SIGINT])[0]
        except RunError as error:
            message, status = str(error), 1
            tell(f"mrqpso: error: {message}")
            if type(error) is ObjectiveError:
                advice = " (add --on-error skip to score such points as failed)"

        if as_json:
            content = result.to_dict() if result else {"success": False, "message": message}
            print(json.dumps(content | {"run_dir": str(directory)}, allow_nan=False))
        elif result:
            print(summary(result, directory, settings.get("published")))
        if result is None and status > 128:
            tell("Interrupted before the first evaluation finished.")
        if (result is None or result.stop in ("interrupted", "time")) and (directory / "spec.json").exists():
            command = shlex.join([*_program(), "resume", short_path(directory)])
            tell(f"To carry on{advice}:\n  {printable(command)}")
    raise typer.Exit(status)


def _program() -> list[str]:
    """How to call this installation, whose virtualenv may not be active."""
    script, on_path = Path(sys.executable).with_name("mrqpso"), shutil.which("mrqpso")
    if not script.exists():
        return [sys.executable, "-m", "mrqpso"]
    return ["mrqpso" if on_path and script.samefile(on_path) else short_path(script)]


@contextlib.contextmanager
def interruptible() -> Iterator[list[int]]:
    """SIGTERM acts as Ctrl-C does, and so does SIGHUP unless it is ignored. Yields those that come."""
    received: list[int] = []
    owner, deaf_until = os.getpid(), 0.0

    def interrupt(number: int, _: object) -> None:
        nonlocal deaf_until
        if os.getpid() != owner:  # the objective's own forked children must still die of it
            os._exit(128 + number)
        if time.monotonic() >= deaf_until:
            deaf_until = time.monotonic() + _ECHO_SECONDS
            received.append(number)
            raise KeyboardInterrupt

    numbers = [signal.SIGINT, signal.SIGTERM] if threading.current_thread() is threading.main_thread() else []
    before = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        with handling_hangup(interrupt):
            yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
