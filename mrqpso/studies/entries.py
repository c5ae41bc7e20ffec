"""The entries of an experiment's `problems` and `algorithms` lists."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from mrqpso.benchmarks import get_problem, problem_names
from mrqpso.benchmarks.competitions import INSTANCE
from mrqpso.errors import InputError, unknown
from mrqpso.inputs.bounds import read_bounds
from mrqpso.methods import METHODS
from mrqpso.methods.request import Request
from mrqpso.optimizers import OPTIMIZERS
from mrqpso.optimizers.base import Optimizer
from mrqpso.optimizers.choice import choose_optimizer
from mrqpso.options import option_names, real_number
from mrqpso.problems.file_function import FileFunction
from mrqpso.problems.fingerprint import fingerprint
from mrqpso.problems.objective import Objective
from mrqpso.problems.problem import Problem
from mrqpso.problems.space import Space, make_space
from mrqpso.studies.code_digest import code_digest
from mrqpso.studies.rivals import Rival
from mrqpso.studies.study import digest

_COMMON_KEYS = ("name", "max_evals", "options")
_BENCHMARK_KEYS = ("problem", "dim", "shift", "box", "instance", *_COMMON_KEYS)
_OBJECTIVE_KEYS = ("objective", "bounds", "vectorized", "optimum", "on_error", *_COMMON_KEYS)
_ALGORITHM_KEYS = ("method", "optimizer", *_COMMON_KEYS)
_LONGEST_LIST = 1000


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
    optimizer: Any
    code: str | None  # tells the user's optimizer or rival from any other, and from its earlier versions
    rival: Rival | None = None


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
    """A suite's name stands for all of its functions, and a list for each of its dimensions or instances."""
    table = {"problem": given} if isinstance(given, str | Problem) else given
    if callable(table):
        raise InputError('a function needs its box: write {"objective": f, "bounds": [(lower, upper), …]}')
    if isinstance(table, Mapping) and "objective" in table:
        return [_objective_entry(table, directory)]
    check_keys(table, (*_BENCHMARK_KEYS, "objective"))
    if "problem" not in table:
        raise InputError('give problem = "NAME" for a benchmark, or objective = "FILE.py:FUNC"')
    if isinstance(table["problem"], Problem):
        check_keys(table, ("problem", *_COMMON_KEYS))
        return [_benchmark_entry(table["problem"], table, directory)]
    name = checked_text("problem", table["problem"])
    has_instances = name.lower().startswith("bbob") and not INSTANCE.search(name.lower())
    shared = {key: value for key, value in defaults.items() if key != "instance" or has_instances}
    table = dict[str, Any](shared, **table)
    members = problem_names().get(name.lower(), [name])
    entries = []
    for dim, member, instance in product(_each(table, "dim"), members, _each(table, "instance")):
        problem = get_problem(member, dim, table.get("shift"), box=table.get("box"), instance=instance)
        varied = {k: v for k, v in (("dim", dim), ("instance", instance)) if len(_each(table, k)) > 1}
        entry = _benchmark_entry(problem, table, directory)
        if "name" in table:
            entry = replace(entry, name=entry.name + _details(varied))
        entries.append(entry)
    return entries


def algorithm_entry(given: Any, directory: Path) -> AlgorithmEntry:
    if isinstance(given, str) and ":" not in given:
        if given.lower() not in METHODS | OPTIMIZERS:
            raise unknown("algorithm", given, METHODS | OPTIMIZERS)
        given = {"method" if given.lower() in METHODS else "optimizer": given}
    elif isinstance(given, str | type | Optimizer) or callable(given):
        code = _code("an algorithm", given, directory)
        is_class = isinstance(code.function if isinstance(code, FileFunction) else code, type | Optimizer)
        given = {"optimizer" if is_class else "function": given}
    options = {name for owner in (METHODS | OPTIMIZERS).values() for name in option_names(owner)}
    if isinstance(given, Mapping) and (strays := [key for key in given if key in options]):
        raise InputError(
            f"{strays[0]} is an option: write options = {{ {strays[0]} = {given[strays[0]]!r} }}"
        )
    if isinstance(given, Mapping) and "function" in given:
        return _rival_entry(given, directory)
    check_keys(given, (*_ALGORITHM_KEYS, "function"))
    parts = [checked_text("method", given["method"]).lower()] if "method" in given else []
    optimizer, code, options_of_instance = given.get("optimizer"), None, dict[str, Any]()
    if "optimizer" in given:
        if isinstance(optimizer, str) and ":" in optimizer:
            optimizer = _code("optimizer", optimizer, directory).reference
        name, _, own, options_of_instance = choose_optimizer(optimizer)
        parts.append(name)
        code = own and digest([name, _code_identity(own.code if own.file else own.fingerprint, given)])
    if not parts:
        raise InputError("give a method, an optimizer or both, or a function")
    details = {"max_evals": given.get("max_evals")} | options_of_instance | _options(given)
    return AlgorithmEntry(*_common(given, "/".join(parts), details), given.get("method"), optimizer, code)


def _rival_entry(table: Mapping[str, Any], directory: Path) -> AlgorithmEntry:
    check_keys(table, ("function", *_COMMON_KEYS))
    function, options = _code("function", table["function"], directory), _options(table)
    try:
        signature = inspect.signature(function.function if isinstance(function, FileFunction) else function)
        signature.bind(*range(4), **options)
    except TypeError as error:
        raise InputError(
            f"a rival is called as run(f, bounds, max_evals, seed, **options): {error}"
        ) from None
    except ValueError:  # it has no signature
        pass
    shown = {"max_evals": table.get("max_evals")} | options
    name, details, budget, _ = _common(table, _name_of(function), shown)
    code = fingerprint([_code_identity(function, table), sorted(options.items())])
    return AlgorithmEntry(name, details, budget, {}, "serial", None, code, Rival(function, options))


def _benchmark_entry(problem: Problem, table: Mapping[str, Any], directory: Path) -> ProblemEntry:
    request = Request(problem, make_space(problem.bounds), seed=0, table=False)
    objective = request.objective(directory)
    details = {"dim": problem.dim, "shift": problem.shift, "box": table.get("box")}
    common = _common(table, problem.name, details | {"max_evals": table.get("max_evals")})
    identity: dict[str, Any] = {key: objective.source[key] for key in ("name", "dim", "shift", "box")}
    if not type(problem).__module__.startswith("mrqpso."):
        identity["code"] = fingerprint([type(problem)._values, problem.__getstate__()])
    return ProblemEntry(*common, identity, request, objective, problem.optimum)


def _objective_entry(table: Mapping[str, Any], directory: Path) -> ProblemEntry:
    check_keys(table, _OBJECTIVE_KEYS)
    function = _code("objective", table["objective"], directory)
    if isinstance(function, Problem):
        raise InputError("a Problem brings its own bounds: give it as problem, and not as objective")
    space, vectorized = _space(table.get("bounds"), directory), table.get("vectorized", False)
    if not isinstance(vectorized, bool):
        raise InputError(f"vectorized must be true or false, not {vectorized!r:.80}")
    if (on_error := table.get("on_error", "raise")) not in ("raise", "skip"):
        raise unknown("on_error", on_error, ("raise", "skip"))
    request = Request(function, space, vectorized=vectorized, on_error=on_error, seed=0, table=False)
    file = table["objective"].strip().rpartition(":")[0] if isinstance(table["objective"], str) else None
    common = _common(table, _name_of(function), {"file": file, "dim": len(space.names)})
    variables = [space.lower, space.upper, space.types, *filter(None, (space.steps, space.choices))]
    identity = {"code": _code_identity(function, table), "variables": variables, "vectorized": vectorized}
    objective = request.objective(directory)
    optimum = real_number("optimum", table["optimum"]) if "optimum" in table else None
    return ProblemEntry(*common, identity, request, objective, optimum)


def _code(key: str, given: Any, directory: Path) -> Any:
    """Python's own object, or what FILE.py:NAME stands for."""
    if callable(given) or isinstance(given, Optimizer):
        return given
    reference = checked_text(key, given)
    return FileFunction(str(directory / Path(reference).expanduser()) if ":" in reference else reference)


def _code_identity(code: Any, table: Mapping[str, Any]) -> str:
    """A fingerprint misses some of what an object holds, so only the name surely tells two entries apart."""
    if isinstance(code, FileFunction):
        return code_digest(Path(code.path), code.name)
    return fingerprint([code, table.get("name", _name_of(code))])


def _name_of(code: Any) -> str:
    return code.name if isinstance(code, FileFunction) else getattr(code, "__name__", type(code).__name__)


def _each(table: Mapping[str, Any], key: str) -> Sequence[Any]:
    if not isinstance(listed := table.get(key), list | tuple | range):
        return [listed]
    if not 1 <= len(listed) <= _LONGEST_LIST:
        raise InputError(f"{key} must list from 1 to {_LONGEST_LIST:,} numbers")
    return listed


def _space(bounds: Any, directory: Path) -> Space:
    if isinstance(bounds, str):
        return make_space(read_bounds(directory / Path(checked_text("bounds", bounds)).expanduser()))
    return make_space(bounds)


def _common(table: Mapping[str, Any], name: str, details: dict[str, Any]) -> tuple[str, str, Any, Any]:
    """Return the fields of an `ExperimentEntry`, in order. `name` is for a table that gives none."""
    suffix = "" if "name" in table else _details(details)
    return checked_text("name", table.get("name", name)), suffix, table.get("max_evals"), _options(table)


def _details(values: Mapping[str, Any]) -> str:
    return "".join(f" {key}={value}" for key, value in values.items() if value is not None)


def _options(table: Mapping[str, Any]) -> dict[str, Any]:
    options = table.get("options", {})
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a table, such as {{ population = 20 }}, not {options!r:.80}")
    return dict(options)
