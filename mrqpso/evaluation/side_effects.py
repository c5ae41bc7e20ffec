"""Whether the user's code could run in another process without the user seeing a difference."""

import dis
from collections.abc import Iterator
from functools import partial
from pathlib import PurePath
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from mrqpso.evaluation.shipping import is_installed
from mrqpso.problems.file_function import FileFunction

_CONSTANT = str | bytes | int | float | complex | None | PurePath | np.generic | np.ufunc


def has_no_state(value: Any, seen: set[int] | None = None) -> bool:
    """Tell whether a function holds only constants, libraries and other such functions. Doubt means no."""
    seen = set() if seen is None else seen
    if isinstance(value, _CONSTANT | np.ndarray | FileFunction) or id(value) in seen:
        return True  # nobody holds a reference into a file's function, and arrays are checked for writes
    seen.add(id(value))
    if isinstance(value, tuple | frozenset):
        return all(has_no_state(item, seen) for item in value)
    if isinstance(value, partial):
        return all(has_no_state(item, seen) for item in (value.func, *value.args, *value.keywords.values()))
    if isinstance(value, BuiltinFunctionType):
        return isinstance(value.__self__, ModuleType)
    if isinstance(value, ModuleType | type) or (isinstance(value, FunctionType) and is_installed(value)):
        return is_installed(value) and not getattr(value, "__closure__", None)
    if not isinstance(value, FunctionType):
        return False
    steps = [step for code in _nested(value.__code__) for step in dis.get_instructions(code)]
    held = [value.__globals__.get(step.argval) for step in steps if step.opname == "LOAD_GLOBAL"]
    held += [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
    try:
        held += [cell.cell_contents for cell in value.__closure__ or ()]
    except ValueError:  # a variable that has no value yet
        return False
    writes = any(
        step.opname in ("STORE_GLOBAL", "STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE")
        or (step.opname == "STORE_DEREF" and step.argval in value.__code__.co_freevars)
        or step.argval == "random"  # the user may have seeded a library's own generator
        for step in steps
    )
    return not writes and all(has_no_state(item, seen) for item in held)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
