"""The user's code for one run, and a description of it that a run directory can hold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import InputError
from mrqpso.options import flag
from mrqpso.problems import told
from mrqpso.problems.calls import as_arguments
from mrqpso.problems.command import Command, Program
from mrqpso.problems.constraints import Constraint, make_constraints
from mrqpso.problems.file_function import FileFunction
from mrqpso.problems.fingerprint import fingerprint, fingerprint_of_inputs
from mrqpso.problems.front_outputs import FrontOutputs
from mrqpso.problems.functions import ByName, FunctionSimulation, VectorizedSimulation, wanted_fields
from mrqpso.problems.outputs import Outputs
from mrqpso.problems.problem import Problem
from mrqpso.problems.residuals import Residuals
from mrqpso.problems.simulation import Reader, Simulation
from mrqpso.problems.source import CommandSource, ConstraintSource, Identity, Source
from mrqpso.problems.space import Space


@dataclass(frozen=True)
class Objective:
    function: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool
    constraints: tuple[Constraint, ...]
    source: Source

    def with_args(self) -> Callable[[Floats], Any]:
        function, args = self.function, self.args
        return (lambda x: function(x, *args)) if args else function

    @property
    def callables(self) -> list[Callable[..., Any]]:
        """The user's own functions and programs, without our wrappers."""
        return [_unwrapped(self.function), *(_unwrapped(c.function) for c in self.constraints)]

    @property
    def files(self) -> list[str]:
        """What must travel to a cluster with it."""
        paths = [c.path for c in self.callables if isinstance(c, FileFunction)]
        shipped = self.function.files.shipped if isinstance(self.function, Program) else []
        return list(dict.fromkeys(paths + shipped))


def make_objective(
    fun: Any,
    space: Space,
    args: Any,
    vectorized: bool,
    named: bool,
    constraints: Any,
    directory: Path,
    files: Sequence[str],
) -> Objective:
    """Check the user's objective and constraints, and bind them to the variables and the files."""
    args, vectorized, named = as_arguments(args), flag("vectorized", vectorized), flag("named", named)
    reader = fun if isinstance(fun, Reader) else None
    fun = reader.source if reader else fun
    if isinstance(fun, Reader):
        outer, inner = type(reader).__name__, type(fun).__name__
        raise InputError(f"{outer} needs a Command or a Python function, not {inner}")
    identity = _identify(fun, space)
    is_function = not isinstance(fun, Problem | Command | Simulation)
    if args and not is_function:
        raise InputError("args are for a Python function; a benchmark or a command takes none")
    if named and isinstance(fun, Problem):
        raise InputError("named is for a Python function; a benchmark takes an array")
    if reader and isinstance(fun, Problem | Simulation):
        raise InputError(f"{type(reader).__name__} needs a Command or a Python function, not {fun!r:.80}")
    if isinstance(reader, Outputs) and reader.patterns and is_function:
        raise InputError("patterns are for a command's output; a function returns its outputs in a dict")
    if isinstance(reader, Residuals) and reader.pattern and is_function:
        raise InputError("a pattern is for a command's output; a function returns its residuals")
    fields = wanted_fields(fun, args) if is_function else []
    takes_one_point = (reader and not reader.reads_rows) or fields or isinstance(fun, Command | Simulation)
    if vectorized and takes_one_point and not isinstance(fun, Problem):
        what = "a command" if not is_function else f"a function with {fields[0]}" if fields else "Outputs"
        raise InputError(f"{what} takes one point at a time, so it cannot be vectorized")
    if isinstance(fun, Command):
        fun = Program(fun, space, directory, files, reader)
        identity["inputs"] = fingerprint_of_inputs(fun)

    made = make_constraints(constraints, len(space.names), vectorized=vectorized)
    vectorized = vectorized or isinstance(fun, Problem)  # which says nothing of its constraints
    source: Source = {
        **identity,
        "vectorized": vectorized,
        "constraints": [_describe_constraint(constraint) for constraint in made],
        "args": list(args) if all(isinstance(arg, int | float | str) for arg in args) else None,
        "fingerprint": fingerprint([fun, args, *((c.function, c.args) for c in made)]),
    }
    if reader:
        source.update(reader.describe())
    if named:
        source["named"] = True
        fun, made = ByName(fun, space) if is_function else fun, _by_name(made, constraints, space)
    if vectorized and reader:
        fun, args = VectorizedSimulation(fun, args, [], reader), ()
    elif is_function and (reader or fields):
        fun, args = FunctionSimulation(fun, args, fields, reader), ()
    return Objective(fun, args, vectorized, made, source)


def rebuilt_objective(
    source: Source, space: Space, directory: Path, files: Sequence[str], get_problem: Callable[..., Problem]
) -> Objective:
    """Make an objective again from its description, which runs the code that the description names."""
    if source["kind"] == told.KIND:
        raise InputError(
            "this run's values are told: carry it on with `mrqpso ask` and `mrqpso tell`, or AskTell"
        )
    in_files = source["kind"] != "callable" and all(c["file"] for c in source["constraints"])
    if not in_files or source["args"] is None:
        raise InputError(
            f"the objective was passed in from Python ({source['name']}), and a run "
            "directory holds no code. Call minimize again with the same arguments and run_dir"
        )
    fun: Any
    if source["kind"] == "problem":
        fun = get_problem(source["name"], source["dim"], source["shift"], box=source["box"])
    elif source["kind"] == "file":
        fun = FileFunction(source["name"])
    else:
        keywords: Any = {
            name: value for name, value in source.items() if name in CommandSource.__annotations__
        }
        fun = Command(source["name"], **keywords)
    if "outputs" in source:
        outputs = dict(cast(Any, source["outputs"]))  # its pairs are lists, as in JSON
        value, objectives = outputs.pop("value"), source.get("objectives")
        fun = FrontOutputs(fun, objectives, **outputs) if objectives else Outputs(fun, value, **outputs)
    if "least_squares" in source:
        fun = Residuals(fun, **source["least_squares"])
    args, vectorized, named = source["args"], source["vectorized"], source.get("named", False)
    return make_objective(fun, space, args, vectorized, named, rebuilt_constraints(source), directory, files)


def rebuilt_constraints(source: Source) -> list[Constraint]:
    """Those that are functions in files. The caller must check that there are no others."""
    return [
        Constraint(
            FileFunction(c["file"]),
            np.array(c["lower"]),
            np.array(c["upper"]),
            vectorized=c["vectorized"],
            keep_feasible=c.get("keep_feasible", False),
        )
        for c in source["constraints"]
        if c["file"]
    ]


def _identify(fun: Any, space: Space) -> Identity:
    if isinstance(fun, Problem):
        if fun.dim != len(space.names):
            raise InputError(f"{fun.name} has {fun.dim} variables, but the bounds list {len(space.names)}")
        box = [float(side) for side in fun.bounds[0]] if (fun.bounds == fun.bounds[0]).all() else None
        optimum = None if fun.optimum is None else float(fun.optimum)
        return Identity(kind="problem", name=fun.name, dim=fun.dim, shift=fun.shift, box=box, optimum=optimum)
    if isinstance(fun, Command):
        return {"kind": "command", "name": fun.template, **fun.describe()}
    if isinstance(fun, FileFunction):
        return {"kind": "file", "name": fun.reference}
    if isinstance(fun, told.ToldObjective):
        return {"kind": told.KIND, "name": "ask and tell", **fun.outputs.describe()}
    if callable(fun) or isinstance(fun, Simulation):
        return {"kind": "callable", "name": getattr(fun, "__qualname__", type(fun).__qualname__)}
    raise InputError(f"the objective must be a function, a Problem or a Command, not {fun!r:.80}")


def _by_name(made: Sequence[Constraint], given: Any, space: Space) -> tuple[Constraint, ...]:
    """Give plain functions their point by name. Constraints in scipy's forms keep their array."""
    entries = given if isinstance(given, Sequence) else [given]
    return tuple(
        replace(c, function=ByName(c.function, space)) if entry is c or entry is c.function else c
        for c, entry in zip(made, entries, strict=False)
    )


def _describe_constraint(constraint: Constraint) -> ConstraintSource:
    file = constraint.function.reference if isinstance(constraint.function, FileFunction) else None
    lower, upper = constraint.lower.tolist(), constraint.upper.tolist()
    described = ConstraintSource(file=file, lower=lower, upper=upper, vectorized=constraint.vectorized)
    if file and constraint.keep_feasible:
        described["keep_feasible"] = True
    return described


def _unwrapped(function: Any) -> Any:
    """Return the user's own function from within our wrappers."""
    while isinstance(function, ByName | FunctionSimulation):
        function = function.function
    return function
