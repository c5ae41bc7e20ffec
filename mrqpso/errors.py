"""One family of exceptions, which tells bad input from a run that failed."""

import contextlib
import difflib
import errno
import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

DISK_FULL = (errno.ENOSPC, errno.EDQUOT)  # which is a fault of the machine, and never of a point


class MrqpsoError(Exception):
    """Base of every error that mrqpso raises on purpose."""


class InputError(MrqpsoError, ValueError):
    """The request is wrong, and no work was started. Exit status 2."""


class KeywordError(InputError, TypeError):
    """A keyword belongs to another library. It is a `TypeError`, as any unexpected keyword is."""


class RunError(MrqpsoError, RuntimeError):
    """The run started and could not finish. Exit status 1."""


class StorageError(RunError):
    """A file of the run could not be written, as on a full disk. What was saved before is intact."""

    @classmethod
    @contextlib.contextmanager
    def when_writing(cls, path: object) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise cls(f"cannot write {path}: {error.strerror or error}") from error


class OutageError(RunError):
    """Calls fail even at a point that worked before, as when a licence server is down."""

    def __init__(self, message: str, streak: Any = None) -> None:
        super().__init__(message)
        self.streak = streak  # that point, and the number of failures since


class ObjectiveError(RunError):
    """The user's objective or constraint failed at `x`; the message holds its own traceback."""

    def __init__(self, message: str, x: list[float] | None = None) -> None:
        super().__init__(message)
        self.x = x


class ReturnValueError(ObjectiveError, TypeError, ValueError):
    """The objective returned something other than one number per point. Never skipped or retried."""


class AlgorithmError(RunError):
    """The user's own optimizer, or a rival in a study, raised or broke its contract."""


class CallFailedError(Exception):
    """Raised by our own wrappers around the user's code, whose message says it all without a traceback."""

    def __init__(self, message: str, *, timed_out: bool = False) -> None:
        super().__init__(message)
        self.timed_out = timed_out


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one as a suggestion."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    if nearest:
        return InputError(f"unknown {kind} {name!r}; did you mean {nearest[0]!r}?")
    shown = ", ".join(choices[:20]) + (", …" if len(choices) > 20 else "")
    return InputError(f"unknown {kind} {name!r}; choose from {shown}")


@contextlib.contextmanager
def located(where: str) -> Iterator[None]:
    """Put the name of the setting, the entry or the file before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def warn_caller(message: str) -> None:
    """Warn at the user's line: the nearest outside mrqpso, and outside scipy, which calls `scipy_method`."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("mrqpso.", "scipy.optimize.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
