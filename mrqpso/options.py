"""Settings of methods and optimizers: declared once as dataclass fields, and checked and listed there."""

import dataclasses
import math
import numbers
import typing
from collections.abc import Iterator, Mapping
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

from mrqpso.errors import InputError, unknown

T = TypeVar("T")


def option(default: T, about: str, *, low: float = -math.inf, high: float = math.inf) -> T:
    """A dataclass field that users may set. The limits are inclusive; a `Literal` type lists choices."""
    return dataclasses.field(default=default, metadata={"about": about, "low": low, "high": high})


def limits(field: dataclasses.Field[Any]) -> tuple[float, float]:
    """A field of the user's own class may have been declared without `option`."""
    return field.metadata.get("low", -math.inf), field.metadata.get("high", math.inf)


def option_names(owner: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(owner)]


def describe_options(owner: Any) -> Iterator[tuple[str, Any, str]]:
    """Each option's name, default and meaning."""
    for field in dataclasses.fields(owner):
        choices = f" ({', '.join(get_args(field.type))})" if get_origin(field.type) is Literal else ""
        yield field.name, field.default, field.metadata["about"] + choices


def checked_options(owner: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `given` that belong to `owner`, each converted to its declared type."""
    return {
        field.name: _checked(field, given[field.name])
        for field in dataclasses.fields(owner)
        if given.get(field.name) is not None
    }


def build(owner: Any, options: Mapping[str, Any]) -> Any:
    """Return `owner` made with those of `options` that belong to it."""
    return owner(**checked_options(owner, options))


def whole_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> int:
    """`value` as an int. A float such as 1e6 is accepted when it is whole."""
    if not _is_number(value) or not (isinstance(value, numbers.Integral) or float(value).is_integer()):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    _check_range(name, int(value), low, high)
    return int(value)


def real_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if not _is_number(value) or not _is_finite(value):
        raise InputError(f"{name} must be a finite number, not {value!r:.80}")
    _check_range(name, value, low, high)
    return float(value)


def flag(name: str, value: Any) -> bool:
    if hasattr(value, "__len__") or value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r:.80}")
    return bool(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_finite(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except OverflowError:
        return False


def _check_range(name: str, value: float, low: float, high: float) -> None:
    if value < low:
        raise InputError(f"{name} must be at least {low:,}, not {value:,}")
    if value > high:
        raise InputError(f"{name} must be at most {high:,}, not {value:,}")


def _checked(field: dataclasses.Field[Any], value: Any) -> Any:
    kind, name = _declared_type(field), f"option {field.name}"
    if get_origin(kind) is Literal:
        choices = {str(choice).lower(): choice for choice in get_args(kind)}
        if str(value).lower() not in choices:
            raise unknown(field.name, value, map(str, choices.values()))
        return choices[str(value).lower()]
    if kind is bool:
        if not isinstance(value, bool):
            raise InputError(f"{name} must be true or false, not {value!r}")
        return value
    if kind is str:
        if not isinstance(value, str | int | float):  # the command line takes "4" for a number
            raise InputError(f"{name} must be text, not {value!r:.80}")
        return str(value)
    return (whole_number if kind is int else real_number)(name, value, *limits(field))


def _declared_type(field: dataclasses.Field[Any]) -> Any:
    kind = field.type
    if isinstance(kind, str):  # under `from __future__ import annotations`
        try:
            kind = eval(kind, {**vars(typing), "typing": typing})
        except NameError:
            return type(field.default)
    if get_origin(kind) in (Union, UnionType):
        kind = next(member for member in get_args(kind) if member is not NoneType)
    return kind
