"""Everything that decides a run's answer, checked and with every default filled in."""

import secrets
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import InputError, unknown
from mrqpso.evaluation.evaluator import ConstraintOptions, Rules
from mrqpso.limits import MAX_EVALS, MAX_POPULATION_VALUES
from mrqpso.methods import METHODS
from mrqpso.methods.base import Method, Size
from mrqpso.optimizers import OPTIMIZERS
from mrqpso.optimizers.base import Optimizer
from mrqpso.options import checked_options, option_names, whole_number
from mrqpso.problems.space import Space

DEFAULT_METHOD = "auto"


@dataclass(frozen=True)
class Spec:
    objective: dict[str, Any]  # `Objective.source`
    space: Space
    method_name: str
    optimizer_name: str
    options: dict[str, Any]  # all of the method's, the optimizer's and the constraints'
    chosen: list[str]  # the options that the user set
    max_evals: int
    seed: int
    x0: list[float] | None
    rules: Rules
    # One-round methods pause this many times, so that a callback or a target can stop all their records.
    legs: int = field(default=1, compare=False)

    @cached_property
    def method(self) -> Method:
        return _build(METHODS[self.method_name], self.options)

    @cached_property
    def optimizer(self) -> Optimizer[Any]:
        return _build(OPTIMIZERS[self.optimizer_name], self.options)

    @cached_property
    def constraint_options(self) -> ConstraintOptions:
        return _build(ConstraintOptions, self.options)

    @property
    def z0(self) -> Floats:
        return self.space.encode(np.array(self.x0))

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if name != "legs"}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Spec":
        parts: dict[str, Any] = {"space": Space(**stored["space"]), "rules": Rules(**stored["rules"])}
        spec = cls(**stored | parts)
        _ = spec.method, spec.optimizer, spec.space.box  # so that damage shows now
        return spec


def make_spec(
    objective: dict[str, Any],
    space: Space,
    rules: Rules,
    *,
    method: str | None,
    optimizer: str | None,
    options: Mapping[str, Any] | None,
    max_evals: Any,
    seed: Any,
    x0: Any,
) -> Spec:
    method_name = _known("method", method or (DEFAULT_METHOD if optimizer is None else "serial"), METHODS)
    method_class = METHODS[method_name]
    optimizer_name = _known("optimizer", optimizer or method_class.default_optimizer, OPTIMIZERS)
    optimizer_class = OPTIMIZERS[optimizer_name]
    given = _own_options(options, method_name, optimizer_name)

    if max_evals is None:
        max_evals = min(10_000 * space.dim, 5_000_000)
    size = Size(space.dim, whole_number("max_evals", max_evals, 1, MAX_EVALS), objective["vectorized"])
    settings = {"population": method_class.default_population(optimizer_class, size)} | given
    population = (made := _build(optimizer_class, settings)).population
    if population * space.dim > MAX_POPULATION_VALUES:
        raise InputError(
            f"a population of {population:,} in {space.dim:,} dimensions is over the limit of "
            f"{MAX_POPULATION_VALUES:,} values"
        )
    parts = [_build(method_class, given).resolved(population, size), made, _build(ConstraintOptions, given)]
    spec = Spec(
        objective=objective,
        space=space,
        method_name=method_name,
        optimizer_name=optimizer_name,
        options={name: value for part in parts for name, value in asdict(part).items()},
        chosen=sorted(given),
        max_evals=size.budget,
        seed=secrets.randbits(32) if seed is None else whole_number("seed", seed, 0),
        x0=None if x0 is None else space.checked_point("x0", x0),
        rules=rules,
    )
    # With every variable fixed there is one point to try.
    return spec if space.free.any() else replace(spec, method_name="serial", max_evals=1)


def _known(kind: str, name: Any, registry: Mapping[str, Any]) -> str:
    if not isinstance(name, str) or name.lower() not in registry:
        if kind == "method" and isinstance(name, str) and name.lower() in OPTIMIZERS:
            raise InputError(
                f"{name!r} is an optimizer, not a method: write optimizer={name!r}, or --optimizer {name}"
            )
        raise unknown(kind, name, registry)
    return name.lower()


def _own_options(options: Any, method: str, optimizer: str) -> dict[str, Any]:
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a dictionary, not {options!r:.80}")
    owners = [METHODS[method], OPTIMIZERS[optimizer], ConstraintOptions]
    names = [name for owner in owners for name in option_names(owner)]
    for name in options:
        if name in names:
            continue
        if others := [key for key, owner in (METHODS | OPTIMIZERS).items() if name in option_names(owner)]:
            raise InputError(
                f"option {name!r} belongs to {', '.join(others)}; "
                f"this run has method {method!r} and optimizer {optimizer!r}"
            )
        raise unknown("option", name, names)
    return {name: value for owner in owners for name, value in checked_options(owner, options).items()}


def _build(owner: Any, options: Mapping[str, Any]) -> Any:
    return owner(**checked_options(owner, options))
