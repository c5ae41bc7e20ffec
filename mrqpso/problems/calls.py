"""One call of the user's code: what may come back from it, and how a failure is described."""

import pickle
import reprlib
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import DISK_FULL, CallFailedError, ObjectiveError, ReturnValueError, StorageError
from mrqpso.problems.given import as_numbers, by_row

_DICT_ADVICE = ". Name the entry to minimise, with Outputs(fun, value=NAME) or --value NAME"
_POOL_ADVICE = (
    ". If the objective starts processes of its own, move the functions that it hands them from the script "
    "into a module that can be imported"
)


@dataclass
class Failure:
    message: str
    traceback: str = ""
    timed_out: bool = False
    cause: BaseException | None = field(default=None, compare=False)
    culprit: str = "the objective"
    disk_is_full: bool = False  # which says nothing of the point

    @classmethod
    def of(cls, error: BaseException, culprit: str = "the objective") -> "Failure":
        if isinstance(error, ReturnValueError | StorageError):
            raise error  # one of our wrappers found the request at fault, which no other point would mend
        if isinstance(error, CallFailedError):
            return cls(str(error), timed_out=error.timed_out, culprit=culprit)
        theirs = error.__traceback__ and error.__traceback__.tb_next
        text = "".join(traceback.format_exception(type(error), error, theirs))
        advice = _POOL_ADVICE if isinstance(error, pickle.PicklingError) else ""
        is_full = isinstance(error, OSError) and error.errno in DISK_FULL
        message = f"{type(error).__name__}: {error}{advice}{'; it found a disk full' * is_full}"
        return cls(message, text, cause=error, culprit=culprit, disk_is_full=is_full)

    def reason_to_keep(self) -> str:
        """Return the message of a failed call, or raise `StorageError` for one that must not be kept."""
        if self.disk_is_full:
            raise StorageError(f"{self.culprit} failed: {self.message}")
        return f"a constraint failed: {self.message}" if self.culprit == "a constraint" else self.message

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "cause": None}  # an exception need not survive pickling

    def error(self, x: Floats, culprit: str | None = None) -> ObjectiveError:
        message = f"{culprit or self.culprit} failed at x = {show_point(x)}: {self.message}\n{self.traceback}"
        error = ObjectiveError(message.rstrip(), x.tolist())
        error.__cause__ = self.cause
        return error


def show_point(x: Floats, most: int = 100) -> str:
    values = [repr(value) for value in x[:most].tolist()]
    return f"[{', '.join(values)}{', …' if len(x) > most else ''}]"


def show_value(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}: {np.array2string(value, threshold=8, edgeitems=2)}"
    return f"{reprlib.repr(value)} ({type(value).__name__})"


def as_arguments(args: Any) -> tuple[Any, ...]:
    return tuple(args) if isinstance(args, tuple | list) else (args,)


def call_one(function: Callable[[Floats], Any], vectorized: bool, x: Floats) -> float | Failure:
    try:
        value = function(x[None].copy() if vectorized else x.copy())
    except (Exception, SystemExit) as error:
        return Failure.of(error)
    if vectorized:
        return float(_one_per_row(value, x[None])[0])
    return value if isinstance(value, float) else one_number(value, x)


def one_number(value: Any, x: Floats) -> float:
    numbers = as_numbers(value)
    if numbers is None or numbers.size != 1:
        raise ReturnValueError(
            f"the objective must return one number, but at x = {show_point(x)} "
            f"it returned {show_value(value)}{_DICT_ADVICE if isinstance(value, dict) else ''}",
            x.tolist(),
        )
    return float(numbers.item())


def call_many(function: Callable[[Floats], Any], rows: Floats) -> Floats:
    """One call of a vectorised objective. If it raises, rows are tried singly to name the point at fault."""
    try:
        value = function(rows.copy())
    except (Exception, SystemExit) as error:
        failure = Failure.of(error)
        for x in rows:
            if isinstance(outcome := call_one(function, True, x), Failure):
                if outcome.message.partition(":")[0] == failure.message.partition(":")[0]:
                    raise outcome.error(x, "the vectorised objective (one row per point)") from outcome.cause
                break
        raise failure.error(rows[0], f"the objective, given {len(rows)} rows,") from error
    return _one_per_row(value, rows)


def unsquare(rows: Floats) -> list[Floats]:
    """The batch, in two parts if it is square, which would hide a function that takes columns for points."""
    return [rows[:-1], rows[-1:]] if len(rows) == rows.shape[1] > 1 else [rows]


def _one_per_row(value: Any, rows: Floats) -> Floats:
    numbers = as_numbers(by_row(value))
    if numbers is None or numbers.size != len(rows) or numbers.squeeze().ndim > 1:
        raise ReturnValueError(
            f"with vectorized=True the objective gets one ROW per point and returns one number per row "
            f"(scipy passes columns). Given shape {rows.shape}, it should return shape ({len(rows)},), "
            f"but it returned {show_value(value)}",
            rows[0].tolist(),
        )
    return numbers.reshape(-1)
