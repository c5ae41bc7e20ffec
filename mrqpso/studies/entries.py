"""The entries of an experiment's `problems` and `algorithms` lists."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mrqpso.benchmarks import get_problem, problem_names
from mrqpso.errors import InputError, unknown
from mrqpso.inputs.bounds import read_bounds
from mrqpso.methods import METHODS
from mrqpso.methods.request import Request
from mrqpso.optimizers import OPTIMIZERS
from mrqpso.options import option_names, real_number
from mrqpso.problems.file_function import FileFunction
from mrqpso.problems.objective import Objective
from mrqpso.problems.space import Space, make_space
from mrqpso.studies.code_digest import code_digest

_BENCHMARK_KEYS = ("problem", "dim", "shift", "box", "name", "max_evals", "options")
_OBJECTIVE_KEYS = ("objective", "bounds", "vectorized", "optimum", "on_error", "name", "max_evals", "options")
_ALGORITHM_KEYS = ("method", "optimizer", "name", "max_evals", "options")


@dataclass(frozen=True)
class ExperimentEntry:
    name: str
    details: str  # added to a name that we chose, if another entry has it too
    max_evals: Any
    options: dict[str, Any]


@dataclass(frozen=True)
class ProblemEntry(ExperimentEntry):
    identity: dict[str, Any]
    request: Request  # to which each algorithm adds its own settings
    objective: Objective
    optimum: float | None


@dataclass(frozen=True)
class AlgorithmEntry(ExperimentEntry):
    method: str | None
    optimizer: str | None


def check_keys(table: Any, known: Sequence[str]) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"expected a name or a table, not {table!r:.80}")
    if strangers := [key for key in table if key not in known]:
        raise unknown("key", strangers[0], known)


def checked_text(key: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise InputError(f"{key} must be one line of text, not {value!r:.80}")
    return value.strip()


def problem_entries(given: Any, defaults: Mapping[str, Any], directory: Path) -> list[ProblemEntry]:
    """A suite's name stands for all of its functions."""
    table = {"problem": given} if isinstance(given, str) else given
    if isinstance(table, Mapping) and "objective" in table:
        return [_objective_entry(table, directory)]
    check_keys(table, (*_BENCHMARK_KEYS, "objective"))
    if "problem" not in table:
        raise InputError('give problem = "NAME" for a benchmark, or objective = "FILE.py:FUNC"')
    name = checked_text("problem", table["problem"])
    members = problem_names().get(name.lower(), [name])
    return [_benchmark_entry({**defaults, **table, "problem": member}, directory) for member in members]


def algorithm_entry(given: Any) -> AlgorithmEntry:
    if isinstance(given, str):
        if given.lower() not in METHODS | OPTIMIZERS:
            raise unknown("algorithm", given, METHODS | OPTIMIZERS)
        given = {"method" if given.lower() in METHODS else "optimizer": given}
    options = {name for owner in (METHODS | OPTIMIZERS).values() for name in option_names(owner)}
    if isinstance(given, Mapping) and (strays := [key for key in given if key in options]):
        raise InputError(
            f"{strays[0]} is an option: write options = {{ {strays[0]} = {given[strays[0]]!r} }}"
        )
    check_keys(given, _ALGORITHM_KEYS)
    parts = [checked_text(key, given[key]).lower() for key in ("method", "optimizer") if key in given]
    if not parts:
        raise InputError("give a method, an optimizer or both")
    details = {"max_evals": given.get("max_evals")} | _options(given)
    common = _common(given, "/".join(parts), details)
    return AlgorithmEntry(*common, given.get("method"), given.get("optimizer"))


def _benchmark_entry(table: Mapping[str, Any], directory: Path) -> ProblemEntry:
    problem = get_problem(table["problem"], table.get("dim"), table.get("shift"), box=table.get("box"))
    request = Request(problem, make_space(problem.bounds), seed=0, table=False)
    objective = request.objective(directory)
    details = {"dim": problem.dim, "shift": problem.shift, "box": table.get("box")}
    common = _common(table, problem.name, details | {"max_evals": table.get("max_evals")})
    identity = {key: objective.source[key] for key in ("name", "dim", "shift", "box")}
    return ProblemEntry(*common, identity, request, objective, problem.optimum)


def _objective_entry(table: Mapping[str, Any], directory: Path) -> ProblemEntry:
    check_keys(table, _OBJECTIVE_KEYS)
    reference = checked_text("objective", table["objective"])
    function = FileFunction(str(directory / Path(reference).expanduser()) if ":" in reference else reference)
    space, vectorized = _space(table.get("bounds"), directory), table.get("vectorized", False)
    if not isinstance(vectorized, bool):
        raise InputError(f"vectorized must be true or false, not {vectorized!r:.80}")
    if (on_error := table.get("on_error", "raise")) not in ("raise", "skip"):
        raise unknown("on_error", on_error, ("raise", "skip"))
    request = Request(function, space, vectorized=vectorized, on_error=on_error, seed=0, table=False)
    common = _common(table, function.name, {"file": reference.rpartition(":")[0], "dim": len(space.names)})
    code = code_digest(Path(function.path), function.name)
    variables = [space.lower, space.upper, space.types, *filter(None, (space.steps, space.choices))]
    identity = {"code": code, "variables": variables, "vectorized": vectorized}
    objective = request.objective(directory)
    optimum = real_number("optimum", table["optimum"]) if "optimum" in table else None
    return ProblemEntry(*common, identity, request, objective, optimum)


def _space(bounds: Any, directory: Path) -> Space:
    if isinstance(bounds, str):
        return make_space(read_bounds(directory / Path(checked_text("bounds", bounds)).expanduser()))
    return make_space(bounds)


def _common(table: Mapping[str, Any], name: str, details: dict[str, Any]) -> tuple[str, str, Any, Any]:
    """Return the fields of an `ExperimentEntry`, in order. `name` is for a table that gives none."""
    shown = {} if "name" in table else details
    suffix = "".join(f" {key}={value}" for key, value in shown.items() if value is not None)
    return checked_text("name", table.get("name", name)), suffix, table.get("max_evals"), _options(table)


def _options(table: Mapping[str, Any]) -> dict[str, Any]:
    options = table.get("options", {})
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a table, such as {{ population = 20 }}, not {options!r:.80}")
    return dict(options)
