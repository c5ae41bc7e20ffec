"""The dataclasses that a record may hold. A run directory names them, so reading one imports nothing."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

CLASSES: dict[str, type] = {}
NAMES: dict[type, str] = {}


def storable(name: str) -> Callable[[type[T]], type[T]]:
    """Let records hold a dataclass under `name`.

    The name and the fields' names are part of the run directory's format, so they outlast a renamed class.
    A field holds JSON's types, numpy arrays or other storable classes, and a tuple comes back as a list.
    """

    def register(cls: type[T]) -> type[T]:
        CLASSES[name], NAMES[cls] = cls, name
        return cls

    return register
