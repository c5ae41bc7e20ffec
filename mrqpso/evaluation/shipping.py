"""The user's code, packed for another process. The package is temporary: no run directory holds a pickle."""

import ast
import io
import marshal
import sys
import sysconfig
import threading
import warnings
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, Protocol

import cloudpickle
import numpy as np

from mrqpso.errors import InputError
from mrqpso.problems.file_function import FileFunction

_registering = threading.Lock()  # cloudpickle's list of modules is global


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        """cloudpickle drops the name of a function's file, without which a traceback is of little use."""
        if isinstance(obj, CodeType):
            return marshal.loads, (marshal.dumps(obj),)
        if isinstance(obj, np.random.RandomState) and obj is _global_generator():
            return _global_generator, ()  # a copy would give every worker the same draws
        return super().reducer_override(obj)


def _global_generator() -> Any:
    return np.random.normal.__self__  # type: ignore[attr-defined]


class Shippable(Protocol):
    @property
    def callables(self) -> list[Any]:
        """The user's functions, whose modules may have to travel with it."""


def _dumps(work: Shippable) -> bytes:
    with io.BytesIO() as file:
        _Pickler(file).dump(work)
        return file.getvalue()


def by_value(work: Shippable) -> bytes | None:
    """Pickle the user's own modules along, since a worker may be unable to import them, or return None."""
    with _registering:
        theirs = cloudpickle.list_registry_pickle_by_value()
        modules = {module for module in _user_modules(work.callables) if module.__name__ not in theirs}
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            return _dumps(work)
        except Exception:  # users' objects can refuse in any way
            return None
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def pack(work: Shippable) -> bytes:
    """Pickle the work. If one of the user's modules cannot go by value, its functions go by name."""
    try:
        return by_value(work) or _dumps(work)
    except Exception as error:
        raise InputError(
            f"the objective cannot be sent to workers: {error}. "
            "Open files, locks and connections inside it, or use runner='direct'"
        ) from error


def is_installed(value: Any) -> bool:
    """Tell whether a module, a class or a function belongs to a library, and not to the user."""
    module = value if isinstance(value, ModuleType) else _module_of(value)
    if module is None or module.__name__ == "__main__":
        return False
    return not (hasattr(module, "__file__") and _is_own(module.__name__, _path_of(module)))


def own_sources(callables: list[Any]) -> dict[str, Path]:
    """The user's own modules that the callables import, directly or not, by their paths from `sys.path`.

    They are found by reading import statements, so one inside a function counts too.
    """
    names: list[str] = []
    for function in callables:
        module = _module_of(function.function if isinstance(function, FileFunction) else function)
        if module and (module.__name__ == "__main__" or _is_own(module.__name__, _path_of(module))):
            # A notebook has no file to read, so its globals tell instead.
            held = [
                value if isinstance(value, ModuleType) else _module_of(value)
                for value in vars(module).values()
            ]
            names += [module.__name__, *_imports(_path_of(module)), *(m.__name__ for m in held if m)]
    sources: dict[str, Path] = {}
    seen = set()
    for name in names:  # which grows
        if (top := name.partition(".")[0]) not in seen:
            seen.add(top)
            found = dict(_own_files(top))
            sources |= found
            names += [imported for path in found.values() for imported in _imports(path)]
    return sources


def _own_files(name: str) -> Iterator[tuple[str, Path]]:
    try:
        spec = find_spec(name)
    except (ImportError, ValueError):
        return
    if spec and spec.submodule_search_locations:
        for root in map(Path, spec.submodule_search_locations):
            if _is_own(name, root / "__init__.py"):
                yield from ((f"{name}/{path.relative_to(root)}", path) for path in root.rglob("*.py"))
    elif spec and spec.origin and _is_own(name, Path(spec.origin)):
        yield f"{name}.py", Path(spec.origin)


def _imports(path: Path) -> Iterator[str]:
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module


def _user_modules(callables: list[Any]) -> Iterator[ModuleType]:
    for module in map(_module_of, callables):
        if module and _is_own(module.__name__, _path_of(module)):
            yield module


def _module_of(function: Any) -> ModuleType | None:
    while isinstance(function, partial):
        function = function.func
    name = getattr(function, "__module__", None) if callable(function) else None
    return sys.modules.get(name) if isinstance(name, str) else None


def _path_of(module: ModuleType) -> Path:
    return Path(getattr(module, "__file__", None) or "in memory.py")


def _is_own(name: str, path: Path) -> bool:
    """Whether a module is the user's own source, rather than ours or an installed one."""
    if name.partition(".")[0] in ("__main__", "mrqpso") or name in sys.builtin_module_names:
        return False
    installed = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]
    in_packages = {"site-packages", "dist-packages"} & set(path.parts)
    return path.suffix == ".py" and not in_packages and not any(map(path.is_relative_to, installed))
