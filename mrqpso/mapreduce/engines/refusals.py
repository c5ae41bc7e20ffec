"""When to offer tasks again to an engine that has refused one, as at a cap on queued jobs."""

import logging
import time
from concurrent.futures import BrokenExecutor

from mrqpso.errors import MrqpsoError, RunError

log = logging.getLogger("mrqpso")
EXECUTOR_PATIENCE = 30.0  # seconds
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 30.0


class Refusals:
    def __init__(self, patience: float) -> None:
        """Refusals are an error once they have lasted for `patience` seconds with no task running."""
        self.patience, self._is_told = patience, False
        self.reset()

    def reset(self) -> None:
        """A task was taken or has ended, so there may be room."""
        self._idle_since: float | None = None
        self._pause, self._next_offer = _FIRST_PAUSE, 0.0

    @property
    def allow_offer(self) -> bool:
        return time.monotonic() >= self._next_offer

    def note(self, error: Exception, running: int) -> None:
        if isinstance(error, MrqpsoError):
            raise error
        now = time.monotonic()
        self._idle_since = None if running else self._idle_since or now
        is_over = isinstance(error, BrokenExecutor) or "shutdown" in str(error) or not self.patience
        if is_over or now - (self._idle_since or now) > self.patience:
            raise RunError(f"the engine takes no tasks: {told(error)}") from error
        if not self._is_told:
            log.info("The engine refused a task, which is offered again when there is room: %s", told(error))
        self._is_told, self._next_offer = True, now + self._pause
        self._pause = min(2 * self._pause, _LONGEST_PAUSE, self.patience / 4)


def told(error: Exception) -> str:
    """Return an engine's error without the JVM's stack, which may run to hundreds of lines."""
    lines = [line for line in str(error).splitlines() if not line.startswith(("\tat ", "\t..."))]
    return "\n".join([f"{type(error).__name__}: {lines[0] if lines else ''}", *lines[1:30]]).strip(": \n")
