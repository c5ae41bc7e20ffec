"""The contracts of an objective that gives more than one number, or needs to know which call it is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mrqpso.arrays import Floats
from mrqpso.problems.source import ReaderSource


@dataclass(frozen=True)
class CallContext:
    """What the evaluator knows of one call. A call that is made again has the same `id` and `seed`."""

    id: str  # unique within the run, and fit for a file name
    seed: int  # from 1 to 2^31 − 1
    run_dir: Path | None = None  # where a call may keep files, if this machine can reach the run directory
    maximize: bool = False
    violation: float = 0.0  # of the run's constraint functions at this point
    tolerance: float = 1e-6  # how far from exact an equality may be
    timeout: float | None = None  # seconds

    @property
    def fields(self) -> dict[str, Any]:
        """What a call can be told of itself, by the names of the placeholders."""
        return {"call_id": self.id, "call_seed": self.seed}


NO_CONTEXT = CallContext("0", 1)


@dataclass(frozen=True)
class Reading:
    """What one call gave."""

    value: float
    outputs: Mapping[str, float | str] = field(default_factory=dict)  # further outputs, by name
    residuals: Floats | None = None  # for least squares, where `value` is the sum of their squares
    note: str = ""  # how the value was read; the first call's is shown to the user


class Simulation(ABC):
    """An objective that the evaluator calls one point at a time, with a context. It can be pickled."""

    limits: Mapping[str, tuple[float, float]] = {}  # lower and upper, by output; either may be infinite
    keeps_time = False  # if it ends a call itself at `CallContext.timeout`, it is given time to tidy up

    @abstractmethod
    def call(self, x: Floats, context: CallContext) -> Reading:
        """Evaluate one point. An exception is a failed call, and `CallFailedError` shows no traceback."""


class Reader(ABC):
    """Wraps the user's `source`, a `Command` or a function, and is passed to `minimize` in its place."""

    source: Any
    limits: Mapping[str, tuple[float, float]] = {}  # lower and upper, by output; either may be infinite
    reads_rows = False  # whether the function may be vectorised

    def rows(self, returned: Any, points: Floats) -> Sequence[Any]:
        """Split what a vectorised function gave into what `from_returned` reads for each point."""
        raise NotImplementedError

    @abstractmethod
    def from_text(self, text: str) -> Reading:
        """Read a program's output. `UnreadableError` makes it a failed call."""

    @abstractmethod
    def from_returned(self, returned: Any) -> Reading:
        """Read what a function returned. `CallFailedError` is a failed call, and `ReturnValueError` a bug."""

    @abstractmethod
    def describe(self) -> ReaderSource:
        """Return the settings as plain data, which join the objective's description in the run directory."""
