"""A hint at whether the user's code and its data are as they were. It is the same in every process.

A false alarm costs a resumed run two calls, so what looks like a counter or a log of calls is left out.
"""

import dis
import hashlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from mrqpso.problems.command import Program
from mrqpso.problems.file_function import FileFunction
from mrqpso.problems.problem import Problem

_DEPTH, _MOST_ITEMS, _MOST_BYTES = 12, 10_000, 2**24
_ASSIGNMENTS = {"STORE_DEREF", "STORE_GLOBAL", "STORE_ATTR"}
_MUTATORS = {"append", "extend", "insert", "update", "setdefault"}


def fingerprint(parts: Any) -> str:
    digest = hashlib.sha256()
    seen: dict[int, Any] = {}  # holds each value, so that no other can take its id

    def add(value: Any, depth: int) -> None:
        if isinstance(value, str | bytes):
            digest.update(repr(value[:_MOST_BYTES]).encode())
        elif isinstance(value, int):
            digest.update(hex(value).encode())
        elif isinstance(value, float | np.generic):
            digest.update(repr(value).encode())
        elif isinstance(value, np.ndarray) and value.dtype != object:
            digest.update(np.asarray(value).flat[:: 1 + value.nbytes // _MOST_BYTES].tobytes())
        elif depth and id(value) not in seen:
            seen[id(value)] = value
            with suppress(Exception):  # users' objects can do anything when looked at
                for part in islice(_constituents(value), _MOST_ITEMS):
                    add(part, depth - 1)

    add(parts, _DEPTH)
    return digest.hexdigest()[:16]


def fingerprint_of_inputs(program: Program) -> str:
    files = [_content(path) for path in program.files.inputs if Path(path).is_file()]
    return fingerprint([*files, *(template.content for template in program.templates)])


def _constituents(value: Any) -> Iterable[Any]:
    match value:
        case tuple() | list():
            return value
        case dict():
            return value.values()
        case np.ndarray():
            return value.flat
        case Problem():
            return []  # the rest of its description says all
        case Program():
            return map(_content, value.files.scripts)
        case FileFunction():
            return [value.function]
        case partial():
            return [value.func, value.args, value.keywords]
        case CodeType():
            return [value.co_code, value.co_names, value.co_consts]
        case FunctionType():
            return [value.__code__, value.__defaults__, _constants(_captured(value), [value.__code__])]
        case MethodType():
            return [value.__func__, _attributes(value.__self__)]
        case BuiltinFunctionType() | np.ufunc() | ModuleType() | type():
            return [value.__name__]
    if hasattr(type(value), "to_numpy"):  # a data frame
        return [value.to_numpy()]
    if callable(value):
        return [type(value).__call__, _attributes(value)]
    # Who changes such an object is out of sight, so only what is surely data counts.
    return [item for item in getattr(value, "__dict__", {}).values() if isinstance(item, float | np.ndarray)]


def _captured(function: FunctionType) -> dict[str, Any]:
    captured = {}
    for name in (name for code in _nested([function.__code__]) for name in code.co_names):
        value = function.__globals__.get(name)
        if isinstance(value, FunctionType) and value.__globals__ is not function.__globals__:
            value = value.__code__  # the trail ends at another module, which may be a whole library
        captured[name] = value
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it has no value yet
            captured[name] = cell.cell_contents
    return captured


def _attributes(instance: Any) -> list[Any]:
    methods = [
        method.__code__
        for owner in type(instance).__mro__
        for name, method in vars(owner).items()
        if isinstance(method, FunctionType) and name not in ("__init__", "__post_init__")
    ]
    return _constants(getattr(instance, "__dict__", {}), methods)


def _constants(values: dict[str, Any], users: Sequence[CodeType]) -> list[Any]:
    """Those of the named values that the code in `users` shows no sign of changing."""
    steps = [step for code in _nested(users) for step in dis.get_instructions(code)]
    names = {name for code in _nested(users) for name in code.co_names}
    changed = {step.argval for step in steps if step.opname in _ASSIGNMENTS}
    if names & _MUTATORS or any(step.opname == "STORE_SUBSCR" for step in steps):
        changed |= {name for name, value in values.items() if isinstance(value, list | dict)}
    return [value for name, value in values.items() if name not in changed]


def _nested(codes: Iterable[CodeType]) -> Iterator[CodeType]:
    for code in codes:
        yield code
        yield from _nested(inner for inner in code.co_consts if isinstance(inner, CodeType))


def _content(path: str) -> bytes:
    with suppress(OSError), Path(path).open("rb") as file:
        return file.read(_MOST_BYTES)
    return b""
