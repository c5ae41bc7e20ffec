"""The user's code for one run, and a description of it that a run directory can hold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mrqpso.arrays import Floats
from mrqpso.errors import InputError
from mrqpso.options import flag
from mrqpso.problems.calls import as_arguments
from mrqpso.problems.command import Command, Program
from mrqpso.problems.constraints import Constraint, make_constraints
from mrqpso.problems.file_function import FileFunction
from mrqpso.problems.fingerprint import fingerprint
from mrqpso.problems.problem import Problem
from mrqpso.problems.space import Space


@dataclass(frozen=True)
class Objective:
    function: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool
    constraints: tuple[Constraint, ...]
    source: dict[str, Any]  # plain data; `kind` is "problem", "file", "command" or "callable"

    def with_args(self) -> Callable[[Floats], Any]:
        function, args = self.function, self.args
        return (lambda x: function(x, *args)) if args else function

    @property
    def callables(self) -> list[Callable[..., Any]]:
        return [self.function, *(constraint.function for constraint in self.constraints)]

    @property
    def files(self) -> list[str]:
        """What must travel to a cluster with it."""
        paths = [c.path for c in self.callables if isinstance(c, FileFunction)]
        return list(
            dict.fromkeys(paths + (self.function.files if isinstance(self.function, Program) else []))
        )


def make_objective(
    fun: Any,
    space: Space,
    *,
    args: Any,
    vectorized: bool,
    constraints: Any,
    directory: Path,
    files: Sequence[str],
) -> Objective:
    args = as_arguments(args)
    source: dict[str, Any]
    vectorized = flag("vectorized", vectorized)
    if isinstance(fun, Problem | Command) and args:
        raise InputError("args are for a Python function; a benchmark or a command takes none")
    if isinstance(fun, Problem):
        if fun.dim != len(space.names):
            raise InputError(f"{fun.name} has {fun.dim} variables, but the bounds list {len(space.names)}")
        box = [float(side) for side in fun.bounds[0]] if (fun.bounds == fun.bounds[0]).all() else None
        source = {"kind": "problem", "name": fun.name, "dim": fun.dim, "shift": fun.shift, "box": box}
        source["optimum"] = None if fun.optimum is None else float(fun.optimum)
    elif isinstance(fun, Command):
        if vectorized:
            raise InputError("a command takes one point at a time, so it cannot be vectorized")
        source = {"kind": "command", "name": fun.template}
        fun = Program(fun.template, space, directory, files)
    elif isinstance(fun, FileFunction):
        source = {"kind": "file", "name": fun.reference}
    elif callable(fun):
        source = {"kind": "callable", "name": getattr(fun, "__qualname__", type(fun).__qualname__)}
    else:
        raise InputError(f"the objective must be a function, a Problem or a Command, not {fun!r:.80}")

    made = make_constraints(constraints, len(space.names), vectorized=vectorized)
    vectorized = vectorized or isinstance(fun, Problem)  # which says nothing of its constraints
    source["vectorized"] = vectorized
    source["constraints"] = [_describe_constraint(constraint) for constraint in made]
    source["args"] = list(args) if all(isinstance(arg, int | float | str) for arg in args) else None
    source["fingerprint"] = fingerprint([fun, args, *((c.function, c.args) for c in made)])
    return Objective(fun, args, vectorized, made, source)


def _describe_constraint(constraint: Constraint) -> dict[str, Any]:
    function = constraint.function
    return {
        "file": function.reference if isinstance(function, FileFunction) else None,
        "lower": constraint.lower.tolist(),
        "upper": constraint.upper.tolist(),
        "vectorized": constraint.vectorized,
    }
