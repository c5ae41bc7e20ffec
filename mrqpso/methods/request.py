"""From what the user asked to a `Spec`, checked and with every default filled in."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

from mrqpso.errors import InputError, unknown
from mrqpso.evaluation.rules import ConstraintOptions, Rules
from mrqpso.limits import MAX_EVALS, MAX_POPULATION_VALUES, MAX_RECORDS, MAX_TABLE_CELLS
from mrqpso.methods import METHODS
from mrqpso.methods.base import Size
from mrqpso.optimizers import OPTIMIZERS
from mrqpso.optimizers.choice import OptimizerChoice, choose_optimizer
from mrqpso.options import build, checked_options, flag, option_names, real_number, whole_number
from mrqpso.problems.objective import Objective, make_objective
from mrqpso.problems.problem import Problem
from mrqpso.problems.source import Source
from mrqpso.problems.space import Space, make_space
from mrqpso.proposers import choose_proposer
from mrqpso.proposers.domain import MOST_OBSERVED, MOST_OBSERVED_DIM
from mrqpso.spec import STAGES, Spec

DEFAULT_METHOD = "auto"


@dataclass(frozen=True)
class Request:
    """A run's settings as the user gave them, not yet checked. The names and defaults are `minimize`'s.

    A setting that `Spec` or `Rules` holds under the same name is taken from a stored run, and must be the
    same when that run is carried on, with no further edit.
    """

    fun: Any
    space: Space
    args: Any = ()
    vectorized: bool = False
    named: bool = False
    constraints: Any = ()
    method: str | None = None
    optimizer: Any = None
    options: Mapping[str, Any] | None = None
    max_evals: int | float | None = None
    seed: int | None = None
    x0: Any = None
    slots: int | None = None
    asynchronous: bool = False
    noisy: bool = False
    maximize: bool = False
    target: float | None = None
    on_error: str = "raise"
    eval_timeout: float | None = None
    retries: int = 0
    table: bool | None = None
    prior: Any = None
    patience: int | None = None

    def objective(self, directory: Path, files: Sequence[str] = ()) -> Objective:
        return make_objective(
            self.fun,
            self.space,
            args=self.args,
            vectorized=self.vectorized,
            constraints=self.constraints,
            directory=directory,
            files=files,
            named=self.named,
        )


SETTINGS = tuple(field.name for field in fields(Request))


def stored_settings(spec: Spec) -> dict[str, Any]:
    """The fields of the `Request` that gives this spec, but for the user's code and the prior's rows."""
    held = vars(spec) | vars(spec.rules) | {"method": spec.method_name, "optimizer": spec.optimizer_name}
    held["options"] = {name: value for name, value in spec.options.items() if name in spec.chosen}
    held["maximize"] = spec.rules.maximize and not spec.objectives  # a front's follows its first objective
    return {name: held[name] for name in SETTINGS if name in held and name != "prior"}


def request_of(keywords: Mapping[str, Any]) -> Request:
    """Pick the settings from the arguments of `minimize`. A benchmark may leave out its bounds."""
    fun, bounds = keywords["fun"], keywords["bounds"]
    bounds = fun.bounds if bounds is None and isinstance(fun, Problem) else bounds
    settings = {name: keywords[name] for name in SETTINGS if name in keywords}
    return Request(space=make_space(bounds, keywords.get("integrality")), **settings)


def make_rules(maximize: Any, target: Any, on_error: Any, eval_timeout: Any, retries: Any) -> Rules:
    if on_error not in ("raise", "skip"):
        raise unknown("on_error", on_error, ("raise", "skip"))
    maximize = flag("maximize", maximize)
    target = None if target is None else real_number("target", target)
    eval_timeout = None if eval_timeout is None else real_number("eval_timeout", eval_timeout, 0.001)
    return Rules(maximize, target, on_error, eval_timeout, whole_number("retries", retries, 0))


def make_spec(request: Request, objective: Source) -> Spec:
    """`objective` describes the request's objective. The spec has no prior yet."""
    space, max_evals, slots, noisy = request.space, request.max_evals, request.slots, request.noisy
    rules = make_rules(
        request.maximize, request.target, request.on_error, request.eval_timeout, request.retries
    )
    default_method = DEFAULT_METHOD if request.optimizer is None else "serial"
    method_name = _known_method(request.method or default_method)
    method_class = METHODS[method_name]
    optimizer = choose_optimizer(request.optimizer or method_class.default_optimizer)
    optimizer_class = optimizer.kind
    given = optimizer.options | _own_options(request.options, method_name, optimizer)

    if max_evals is None:
        per_axis = 1000 if noisy or objective.keys() & {"least_squares", "objectives"} else 10_000
        max_evals = min(per_axis * space.dim, MOST_OBSERVED if per_axis < 10_000 else 5_000_000)
        # Only a proposer knows that choices have no order.
        if method_name == "auto" and (space.unordered.any() or request.asynchronous):
            max_evals = min(max_evals, MOST_OBSERVED)
    slots = None if slots is None else whole_number("slots", slots, 1, MAX_RECORDS)
    size = Size(space.dim, whole_number("max_evals", max_evals, 1, MAX_EVALS), objective["vectorized"], slots)
    settings = {"population": method_class.default_population(optimizer_class, size)} | given
    population = (made := build(optimizer_class, settings)).population
    if population * space.dim > MAX_POPULATION_VALUES:
        raise InputError(
            f"a population of {population:,} in {space.dim:,} dimensions is over the limit of "
            f"{MAX_POPULATION_VALUES:,} values"
        )
    parts = [build(method_class, given).resolved(population, size), made, build(ConstraintOptions, given)]
    spec = Spec(
        objective=objective,
        space=space,
        method_name=method_name,
        optimizer_name=optimizer.name,
        own_optimizer=optimizer.own,
        options={name: value for part in parts for name, value in asdict(part).items()},
        chosen=sorted(given),
        max_evals=size.budget,
        seed=secrets.randbits(32) if request.seed is None else whole_number("seed", request.seed, 0),
        x0=None if request.x0 is None else space.checked_point("x0", request.x0),
        rules=rules,
        slots=slots,
        asynchronous=flag("asynchronous", request.asynchronous),
        noisy=flag("noisy", noisy),
        table=fits_table(size.budget, space) if request.table is None else flag("table", request.table),
    )
    spec = with_patience(spec, request.patience)
    if spec.objectives:
        _check_front(spec)
        spec = replace(spec, rules=replace(rules, maximize=next(iter(spec.objectives.values())) == "max"))
    if spec.noisy:
        _check_noisy(spec)
    if spec.asynchronous:
        _check_asynchronous(spec)
    if objective.get("least_squares") and rules.maximize:
        raise InputError("a fit makes the sum of squares least, so it takes no maximize")
    check_budget(spec, spec.max_evals)
    if method_name == "auto" and space.free.any():
        spec = replace(spec, strategy=choose_proposer(spec.demand) or STAGES)
    # With every variable fixed there is one point to try.
    return spec if space.free.any() else replace(spec, method_name="serial", max_evals=1, asynchronous=False)


def with_patience(spec: Spec, patience: Any) -> Spec:
    if patience is not None and (spec.noisy or spec.objectives):
        what = "in a noisy run a gain may be luck" if spec.noisy else "a front has no one best point"
        raise InputError(f"patience counts the calls since the last gain, and {what}; give max_evals alone")
    return replace(spec, patience=None if patience is None else whole_number("patience", patience, 1))


def fits_table(budget: int, space: Space) -> bool:
    """Tell whether the table of evaluations is kept by default. It has four columns beside the variables."""
    return budget * (len(space.names) + 4) <= MAX_TABLE_CELLS


def _check_noisy(spec: Spec) -> None:
    if spec.method_name != "auto":
        raise InputError(f"noisy is for the default method, auto; {spec.method_name!r} follows its paper")
    if spec.rules.target is not None:
        raise InputError("a noisy run takes no target, since one lucky call would reach it")


def _check_front(spec: Spec) -> None:
    refusals = {
        "takes no maximize, since each objective has its own sense: {'lift': 'max'}, or --value lift:max": (
            spec.rules.maximize
        ),
        "takes no target, since it has no one value; a callback can stop it": spec.rules.target is not None,
        "cannot be noisy, since lucky calls would make it up; average repeats within each call": spec.noisy,
        f"needs the default method, auto, since {spec.method_name!r} and its optimizers minimise one value": (
            spec.method_name != "auto"
        ),
        "is one search, so it takes no option 'records'; give slots": spec.options.get("records"),
        f"may have at most {MOST_OBSERVED_DIM:,} free variables": spec.space.dim > MOST_OBSERVED_DIM,
    }
    if reason := next(filter(refusals.get, refusals), None):
        raise InputError(f"a front {reason}")


def _check_asynchronous(spec: Spec) -> None:
    if spec.method_name != "auto":
        raise InputError(
            f"asynchronous is for the default method, auto. Method {spec.method_name!r} follows its paper, "
            "in which a generation needs all the values of the one before it"
        )
    if spec.slots is None:
        raise InputError(
            "an asynchronous run must know how many calls can run at once: give slots or --slots"
        )
    for name in ("rounds", "records"):
        if spec.options[name]:
            raise InputError(f"an asynchronous run has no fixed rounds, so it takes no option {name!r}")
    if spec.space.dim > MOST_OBSERVED_DIM:
        raise InputError(f"an asynchronous run may have at most {MOST_OBSERVED_DIM:,} free variables")


def check_budget(spec: Spec, max_evals: int) -> None:
    """These runs need a proposer, which keeps every evaluation, and that limits their size."""
    kinds = {
        "a noisy run": spec.noisy,
        "a fit": spec.objective.get("least_squares"),
        "a front": spec.objectives,
        "an asynchronous run": spec.asynchronous,
    }
    if max_evals > MOST_OBSERVED and (what := next(filter(kinds.get, kinds), None)):
        raise InputError(f"{what}'s max_evals must be at most {MOST_OBSERVED:,}, not {max_evals:,}")


def _known_method(name: Any) -> str:
    if not isinstance(name, str) or name.lower() not in METHODS:
        if isinstance(name, str) and name.lower() in OPTIMIZERS:
            raise InputError(
                f"{name!r} is an optimizer, not a method: write optimizer={name!r}, or --optimizer {name}"
            )
        raise unknown("method", name, METHODS)
    return name.lower()


def _own_options(options: Any, method: str, optimizer: OptimizerChoice) -> dict[str, Any]:
    options = {} if options is None else options
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a dictionary, not {options!r:.80}")
    owners = [METHODS[method], optimizer.kind, ConstraintOptions]
    names = [name for owner in owners for name in option_names(owner)]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"{optimizer.name} and method {method!r} both have an option {twice[0]!r}; rename yours"
        )
    # The command line and configs give names in lower case, and a user's class may have an F.
    spelt = {name.lower(): name for name in names if name.lower() not in names}
    options = {spelt.get(name, name): value for name, value in options.items()}
    for name in options:
        if name in names:
            continue
        if others := [key for key, owner in (METHODS | OPTIMIZERS).items() if name in option_names(owner)]:
            raise InputError(
                f"option {name!r} belongs to {', '.join(others)}; "
                f"this run has method {method!r} and optimizer {optimizer.name!r}"
            )
        raise unknown("option", name, names)
    return {name: value for owner in owners for name, value in checked_options(owner, options).items()}
