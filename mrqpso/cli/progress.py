"""A live bar on a terminal, and a log line now and then elsewhere."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import TYPE_CHECKING

from mrqpso.cli.terminal import is_terminal, log

if TYPE_CHECKING:
    from mrqpso.runs.result import Progress

Watcher = Callable[["Progress"], None]
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 60.0  # seconds between log lines


class _Pace:
    """Counts from the first advance, which leaves out start-up and what a resumed run had already done."""

    def __init__(self, max_time: float | None) -> None:
        self._deadline = None if max_time is None else time.monotonic() + max_time
        self._marks: list[tuple[float, int]] = []  # the first report, and the first advance on it

    def describe(self, progress: "Progress") -> str:
        now = time.monotonic()
        if not self._marks or (len(self._marks) == 1 and progress.nfev > self._marks[0][1]):
            self._marks.append((now, progress.nfev))
        began, before = self._marks[-1 if progress.nfev > self._marks[-1][1] else 0]
        parts = ["no value yet" if progress.fun is None else f"best {progress.fun:.8g}"]
        if progress.nfev > before and now > began:
            rate = (progress.nfev - before) / (now - began)
            left = (progress.max_evals - progress.nfev) / rate
            if self._deadline is not None:
                left = min(left, max(self._deadline - now, 0))
            parts.append(f"{rate:,.0f} evals/s" if rate >= 100 else f"{rate:.3g} evals/s")
            parts.append(f"{timedelta(seconds=round(min(left, 1e12)))} left")
        if progress.nfailed:
            parts.append(f"{progress.nfailed:,} failed")
        return "  ".join(parts)


@contextlib.contextmanager
def showing_progress(max_time: float | None) -> Iterator[Watcher]:
    pace = _Pace(max_time)
    if is_terminal():
        with _bar(pace) as watcher:
            yield watcher
    else:
        yield _log_lines(pace)


def _log_lines(pace: _Pace) -> Watcher:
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
def _bar(pace: _Pace) -> Iterator[Watcher]:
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
        bar.update(
            task, description=pace.describe(progress), completed=progress.nfev, total=progress.max_evals
        )
        bar.start()
        bar.refresh()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
