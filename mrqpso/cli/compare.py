"""`mrqpso compare`."""

import contextlib
import json
import logging
import math
import signal
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import typer

from mrqpso.cli import flags
from mrqpso.cli.flags import Text, Texts, argument, flag, repeated
from mrqpso.cli.supervise import interruptible
from mrqpso.cli.terminal import log, short_path, stdout_to_stderr, tell
from mrqpso.errors import RunError

_SECONDS_BETWEEN_LINES = 5.0


def compare(
    context: typer.Context,
    config: Path = argument("EXPERIMENT.toml", "What to compare."),
    out: Text = flag("DIR", "The study's directory; by default runs/EXPERIMENT."),
    runner: Text = flags.RUNNER,
    workers: Text = flags.WORKERS,
    files: Texts = repeated("PATH", "A file that an objective needs.", "--file"),
    runner_args: Texts = flags.RUNNER_ARGS,
    as_json: bool = flags.JSON,
    quiet: bool = flags.QUIET,
    verbose: bool = flags.VERBOSE,
) -> None:
    """Run problems × algorithms × seeds, and write tables, statistical tests and plots.

    Run it again to carry on, or after adding seeds, problems or algorithms: no finished run is repeated.
    The least that EXPERIMENT.toml holds is:

    \b
      problems = ["classic:rastrigin", "cec2013:f21"]
      algorithms = ["qpso", "de", "mrqpso"]
    """
    from mrqpso.api.compare import compare
    from mrqpso.cli.settings import from_flags

    log.setLevel(logging.DEBUG if verbose else logging.WARNING if quiet else logging.INFO)
    settings = from_flags(context)
    settings.setdefault("runner", "local" if settings.get("workers", 1) > 1 else "inline")
    with resumable(), stdout_to_stderr():
        comparison = compare(config, progress=counting_runs(), **settings)
    if as_json:
        summary = [{name: _strict(value) for name, value in row.items()} for row in comparison.summary]
        print(json.dumps({"directory": str(comparison.directory), "summary": summary}))
    else:
        print(comparison.markdown, end="")
    log.info("Runs, tables and plots are in %s", short_path(comparison.directory))
    if comparison.failed:
        raise RunError(f"{len(comparison.failed):,} runs failed; the same command tries them again")


@contextlib.contextmanager
def resumable() -> Iterator[None]:
    """A signal ends the command with 128 plus its number."""
    with interruptible() as signals:
        try:
            yield
        except KeyboardInterrupt:
            tell("Interrupted. The finished runs are kept, and the same command carries on.")
            raise SystemExit(128 + (signals or [signal.SIGINT])[0]) from None


def counting_runs() -> Callable[[int, int], None]:
    shown, due = -1, 0.0

    def show(finished: int, total: int) -> None:
        nonlocal shown, due
        if finished != shown and (time.monotonic() >= due or finished == total):
            shown, due = finished, time.monotonic() + _SECONDS_BETWEEN_LINES
            log.info("%s of %s runs are finished", f"{finished:,}", f"{total:,}")

    return show


def _strict(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
