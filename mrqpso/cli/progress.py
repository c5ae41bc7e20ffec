"""A live bar on a terminal, and a log line now and then elsewhere."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from mrqpso.cli.terminal import is_terminal, log

if TYPE_CHECKING:
    from mrqpso.runs.progress import Pace, Progress

Watcher = Callable[["Progress"], None]
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 60.0  # seconds between log lines


@contextlib.contextmanager
def showing_progress(max_time: float | None) -> Iterator[Watcher]:
    from mrqpso.runs.progress import Pace

    pace = Pace(max_time)
    if is_terminal():
        with _bar(pace) as watcher:
            yield watcher
    else:
        yield _log_lines(pace)


def _log_lines(pace: "Pace") -> Watcher:
    pause, due = _FIRST_PAUSE, time.monotonic() + _FIRST_PAUSE

    def show(progress: "Progress") -> None:
        nonlocal pause, due
        state = pace.describe(progress)
        is_last = progress.nfev == progress.max_evals
        if progress.nfev and due < math.inf and (is_last or time.monotonic() >= due):
            pause = min(pause * 1.5, _LONGEST_PAUSE)
            due = math.inf if is_last else time.monotonic() + pause
            log.info("%s of %s evaluations  %s", f"{progress.nfev:,}", f"{progress.max_evals:,}", state)

    return show


@contextlib.contextmanager
def _bar(pace: "Pace") -> Iterator[Watcher]:
    from rich import progress as rich
    from rich.console import Console

    # The streams are left alone: an objective that prints in a forked process must not need rich's lock.
    bar = rich.Progress(
        rich.BarColumn(bar_width=None),
        rich.TaskProgressColumn(),
        rich.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        auto_refresh=False,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task = bar.add_task("")

    def show(progress: "Progress") -> None:
        state = pace.describe(progress)
        bar.update(task, description=state, completed=progress.nfev, total=progress.max_evals)
        bar.start()
        bar.refresh()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
