"""A function named as FILE.py:FUNC, imported in whichever process first calls it."""

import sys
import zlib
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

from mrqpso.errors import InputError, unknown
from mrqpso.problems.calls import Failure
from mrqpso.programs.files import locate


class FileFunction:
    def __init__(self, reference: str) -> None:
        path, _, self.name = reference.rpartition(":")
        if not path or not self.name.isidentifier():
            raise InputError(f"name a function as FILE.py:FUNC, not {reference!r}")
        self.path = str(Path(path).expanduser().absolute())
        _ = self.function  # so that a mistake shows before any work starts

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self.function(*args, **keywords)

    def __getstate__(self) -> dict[str, str]:
        return {"path": self.path, "name": self.name}

    @property
    def reference(self) -> str:
        return f"{self.path}:{self.name}"

    @cached_property
    def function(self) -> Callable[..., Any]:
        module = _load(locate(self.path))
        if not hasattr(module, self.name):
            names = [name for name, value in vars(module).items() if callable(value)]
            raise unknown(f"function in {self.path}:", self.name, names)
        function: Callable[..., Any] = getattr(module, self.name)
        if not callable(function):
            raise InputError(f"{self.reference} is not a function")
        return function


def _load(path: Path) -> ModuleType:
    """Run the file once for each content that it has, with its neighbours importable."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    name = f"_mrqpso_user_{zlib.crc32(bytes(path) + source):08x}"
    if name not in sys.modules:
        if str(path.parent) not in sys.path:
            sys.path.insert(0, str(path.parent))
        module = ModuleType(name)
        module.__file__ = str(path)
        sys.modules[name] = module
        try:
            exec(compile(source, path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            failure = Failure.of(error)
            message = f"cannot import {path}: {failure.message}\n{failure.traceback}"
            raise InputError(message.rstrip()) from error
    return sys.modules[name]
