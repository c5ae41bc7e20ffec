"""How the result of one call, which is a program's text or a function's return value, becomes a `Reading`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from mrqpso.problems.simulation import Reading
from mrqpso.problems.source import ReaderSource


class Reader(ABC):
    """Wraps the user's `source`, a `Command` or a function, and is passed to `minimize` in its place."""

    source: Any

    @abstractmethod
    def from_text(self, text: str) -> Reading:
        """Read a program's output. `UnreadableError` makes it a failed call."""

    @abstractmethod
    def from_returned(self, returned: Any) -> Reading:
        """Read what a function returned. `CallFailedError` is a failed call, and `ReturnValueError` a bug."""

    @abstractmethod
    def describe(self) -> ReaderSource:
        """Return the settings as plain data, which join the objective's description in the run directory."""

    @property
    def limits(self) -> Mapping[str, tuple[float, float]]:
        """The lower and upper limit, which may be infinite, of each output that is constrained."""
        return {}
