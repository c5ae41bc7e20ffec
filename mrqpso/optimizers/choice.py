"""What `optimizer=` may be: one of our names, the user's class, an instance of it, or FILE.py:CLASS."""

from dataclasses import fields
from typing import Any, NamedTuple

from mrqpso.errors import InputError, unknown
from mrqpso.optimizers import OPTIMIZERS
from mrqpso.optimizers.base import Optimizer
from mrqpso.optimizers.own import OwnClass
from mrqpso.options import checked_options


class OptimizerChoice(NamedTuple):
    name: str
    kind: type[Optimizer[Any]]
    own: OwnClass | None
    options: dict[str, Any]  # those in which an instance differs from its class


def choose_optimizer(given: Any) -> OptimizerChoice:
    options = {}
    if isinstance(given, Optimizer):
        options = {f.name: value for f in fields(given) if (value := getattr(given, f.name)) != f.default}
        given = type(given)
    for name, kind in OPTIMIZERS.items():
        if given is kind or (isinstance(given, str) and given.lower() == name):
            return OptimizerChoice(name, kind, None, checked_options(kind, options))
    if isinstance(given, str) and ":" not in given:
        if given.endswith(".py"):
            raise InputError(f"name the optimizer's class too, as in {given}:CLASS")
        raise unknown("optimizer", given, OPTIMIZERS)
    own = OwnClass.of(given)
    return OptimizerChoice(own.kind.__name__, own.kind, own, checked_options(own.kind, options))
