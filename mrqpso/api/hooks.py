"""The user's `callback`, `progress` and `max_time`, checked and in the form that the driver takes."""

import inspect
import time
from collections.abc import Callable
from typing import Any

from mrqpso.errors import InputError, warn_caller
from mrqpso.options import real_number
from mrqpso.runs.driver import Hooks
from mrqpso.runs.progress import TextBar
from mrqpso.runs.result import Result


def make_hooks(max_time: Any, callback: Any, progress: Any, outage_wait: Any = 0) -> Hooks:
    seconds = None if max_time is None else real_number("max_time", max_time, 0)
    if isinstance(progress, bool):
        progress = TextBar(seconds) if progress else None
    for name, function in (("callback", callback), ("progress", progress)):
        if function is not None and not callable(function):
            raise InputError(f"{name} must be a function, not {function!r:.80}")
    deadline = None if seconds is None else time.time() + seconds
    wait = real_number("outage_wait", outage_wait, 0)
    wants_to_stop = None if callback is None else _wants_to_stop(callback)
    return Hooks(deadline, wants_to_stop, () if progress is None else (progress,), outage_wait=wait)


def _wants_to_stop(callback: Callable[..., Any]) -> Callable[[Result], bool]:
    spread = not _accepts(callback, 1)
    if spread and not _accepts(callback, 3):
        raise InputError("callback must take one argument, the result so far, or three: x, fun and nfev")
    if not spread and parameter_names(callback)[:1] == ["xk"]:
        warn_caller("callback gets the result so far, not a point as in scipy: the point is xk.x")

    def ask(result: Result) -> bool:
        try:
            return bool(callback(result.x, result.fun, result.nfev) if spread else callback(result))
        except StopIteration:
            return True

    return ask


def parameter_names(function: Callable[..., Any]) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:  # a built-in that has no signature
        return []


def _accepts(function: Callable[..., Any], arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*range(arguments))
    except TypeError:
        return False
    except ValueError:  # a built-in that has no signature
        pass
    return True
