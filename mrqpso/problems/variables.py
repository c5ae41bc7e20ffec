"""The ways in which a user may describe variables, and the checks on them."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mrqpso.errors import InputError, unknown, warn_caller
from mrqpso.limits import MAX_BOUND, MAX_DIM
from mrqpso.problems.given import as_number, as_numbers, bare, in_order, labelled, lower_first
from mrqpso.problems.steps import SAME_VALUE, Steps

Value: TypeAlias = str | int | float | bool | None

TYPES = ("real", "integer", "log", "log-integer")
WHOLE_TYPES = ("integer", "log-integer")
LOG_TYPES = ("log", "log-integer")
_SPELLINGS = {
    **dict.fromkeys(("real", "float", "continuous"), "real"),
    **dict.fromkeys(("integer", "int"), "integer"),
    **dict.fromkeys(("log", "logarithmic"), "log"),
    **dict.fromkeys(("loginteger", "logint", "integerlog", "intlog"), "log-integer"),
}
_MAX_INTEGER = 2**52  # beyond it float64 has no halves to round from
_MAX_STEPS = 2**40  # from zero to a bound, so that neither a logarithm nor a division blurs two values
_CHOICES = "to choose among values, write mrqpso.Choice(...)"
_PAIRS = "If these are all the lower bounds and then all the upper ones, write list(zip(lowers, uppers))"


class _Range(NamedTuple):
    name: str
    lower: float
    upper: float
    type: str = "real"


class Variable(_Range):
    """A named variable, which unpacks as `(name, lower, upper, type)`.

    `type` is "real", "integer", or "log" or "log-integer" for one searched on a logarithmic scale. With a
    `step`, the variable takes only the values `lower`, `lower + step`, and so on up to `upper`.
    """

    step: float | None = None
    choices: tuple[Value, ...] = ()  # set by `Choice.named`

    def __new__(
        cls, name: str, lower: float, upper: float, type: str = "real", *, step: float | None = None
    ) -> Self:
        self = super().__new__(cls, name, lower, upper, type)
        if step is not None:
            self.step = step
        return self

    def _replace(self, **changes: Any) -> Self:
        step = changes.pop("step", self.step)
        changed = super()._replace(**changes)
        vars(changed).update(vars(self), step=step)
        return changed

    __replace__ = _replace

    def __eq__(self, other: object) -> bool:
        extras = getattr(other, "step", None), getattr(other, "choices", ())
        same = super().__eq__(other)
        return (self.step, self.choices) == extras if same is True else same

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = _Range.__hash__

    def __repr__(self) -> str:
        if self.choices:
            return f"{Choice(*self.choices)!r}.named({self.name!r})"
        return super().__repr__()[:-1] + (")" if self.step is None else f", step={self.step!r})")


class Choice:
    """A variable that takes one of some values, which have no order. In an array `x` it is an index."""

    def __init__(self, *values: Value | Iterable[Value]) -> None:
        given: Any = values
        if len(values) == 1 and isinstance(values[0], list | tuple | range | np.ndarray):
            given = values[0]
        if not 1 <= len(given) <= MAX_DIM:
            raise InputError(f"a Choice needs 1 to {MAX_DIM:,} values, not {len(given):,}")
        self.values: tuple[Value, ...] = tuple(map(_checked_choice, given))
        earlier: set[Value] = set()
        for value in self.values:
            if value in earlier or str(value) in earlier:  # a table could not tell 1 from "1"
                raise InputError(f"a Choice lists {value!r} twice")
            earlier |= {value, str(value)}

    def named(self, name: str) -> Variable:
        """Return this choice as an entry for a list of `Variable`s."""
        variable = Variable(name, 0.0, len(self.values) - 1.0, "choice")
        variable.choices = self.values
        return variable

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Choice) and self.values == other.values

    def __hash__(self) -> int:
        return hash(self.values)

    def __repr__(self) -> str:
        return f"Choice({', '.join(map(repr, self.values))})"


class _ScipyBounds(Protocol):
    lb: Any
    ub: Any


# mypy takes a list of unlike tuples for a list of `Sequence[object]`, so an entry's items are left open.
_Entry: TypeAlias = Variable | Choice | Sequence[object] | NDArray[Any]
Bounds: TypeAlias = Mapping[str, _Entry] | Iterable[_Entry] | NDArray[Any] | _ScipyBounds


def make_variables(bounds: Bounds | None, integrality: Any) -> list[Variable]:
    """Return the checked variables. `integrality` marks some as integers, as in scipy."""
    variables = _listed_variables(bounds)
    if integrality is not None:
        by_name = in_order("integrality", integrality, [variable.name for variable in variables])
        flags = np.ravel(np.array(bare(by_name or integrality), dtype=object)).tolist()
        if len(flags) not in (1, len(variables)) or not all(entry in (True, False) for entry in flags):
            raise InputError(f"integrality needs True or False for each of {len(variables)} variables")
        for at, is_whole in enumerate(np.broadcast_to(flags, len(variables))):
            if is_whole and variables[at].type != "log-integer":
                variables[at] = variables[at]._replace(type="integer")
    variables = list(map(checked_variable, variables))
    name, count = Counter(variable.name for variable in variables).most_common(1)[0]
    if count > 1:
        raise InputError(f"variable {name!r} is listed {count} times")
    return variables


def checked_variable(variable: Variable) -> Variable:
    """Return the variable with its type's own name, and with float bounds that are values it can take."""
    name, lower, upper, kind = variable
    if not isinstance(name, str) or not name:
        raise InputError(f"a variable's name must be text, not {name!r}")
    if variable.choices:
        return Choice(*variable.choices).named(name)
    kind = _checked_type(name, kind)
    if kind == "real" and {type(lower), type(upper)} <= {bool, np.bool_} and lower != upper:
        return Choice(False, True).named(name)
    if (ends := as_numbers([lower, upper], text=True)) is None or ends.size != 2:
        raise InputError(f"variable {name!r} needs two finite bounds, not ({lower!r}, {upper!r})")
    lower, upper = ends.ravel().tolist()

    def refuse(why: str) -> InputError:
        return InputError(f"variable {name!r} has bounds ({lower}, {upper}): {why}")

    if not (math.isfinite(lower) and math.isfinite(upper)):
        raise refuse("both must be finite")
    if lower > upper:
        raise refuse("the lower is above the upper")
    limit = {"real": MAX_BOUND, "integer": _MAX_INTEGER, "log": math.inf, "log-integer": _MAX_STEPS}[kind]
    if max(-lower, upper) > limit:
        raise refuse(f"they must lie within ±{limit:.2g}; rescale the variable")
    if kind in LOG_TYPES and lower <= 0:
        raise refuse("a log-scaled variable must be positive")
    if kind in WHOLE_TYPES:
        if math.ceil(lower) > math.floor(upper):
            raise refuse("no integer lies between them")
        lower, upper = float(math.ceil(lower)), float(math.floor(upper))
    checked = Variable(name, lower, upper, kind)
    return checked if variable.step is None else _stepped(checked, variable.step)


def _listed_variables(bounds: Any) -> list[Variable]:
    """Return a `Variable` for each entry of any form of `Bounds`, not yet checked."""
    if bounds is None:
        raise InputError("bounds are required: give (lower, upper) for each variable")
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack(np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub))
    if isinstance(bounds, str | bytes | set) or not np.iterable(bounds):
        raise InputError(f"bounds must give (lower, upper) for each variable, not {bounds!r:.80}")
    if not hasattr(bounds, "__len__"):
        bounds = list(islice(bounds, MAX_DIM + 1))
    if not 1 <= len(bounds) <= MAX_DIM:
        raise InputError(f"bounds must list 1 to {MAX_DIM:,} variables, not {len(bounds):,}")
    entries = labelled(bounds) or {}
    if {"lower", "upper"} <= entries.keys():
        advice = "give a table of bounds as dict(zip(names, zip(lowers, uppers)))"
        if not isinstance(bounds, Mapping):
            raise InputError(advice)
        warn_caller(f"'lower' and 'upper' are taken for two variables; {advice}")
    is_series = hasattr(bounds, "iloc") and all(isinstance(name, str) for name in entries)
    if entries and (is_series or isinstance(bounds, Mapping)):
        return [_variable(name, entry) for name, entry in entries.items()]
    if len(bounds) == 2:
        _check_orientation(*bounds)
    return [_variable(f"x{index}", entry) for index, entry in enumerate(bounds)]


def _check_orientation(first: Any, second: Any) -> None:
    """Notice `(lowers, uppers)`, which is how some other libraries take bounds."""
    if (sides := as_numbers([first, second], text=True)) is None:
        return
    lowers, uppers = sides
    if lowers.ndim != 1 or not lowers.size or not (lowers < uppers).all():
        return
    if len(lowers) != 2 or lowers[0] > lowers[1] or uppers[0] > uppers[1]:
        raise InputError(f"variable 'x0' needs bounds as (lower, upper), not {first!r:.80}. {_PAIRS}")
    if lowers[0] == lowers[1] and uppers[0] == uppers[1]:
        warn_caller(
            f"every variable is fixed, x0 at {lowers[0]:g} and x1 at {uppers[0]:g}, since bounds are read "
            f"as one (lower, upper) for each variable. {_PAIRS}"
        )


def _variable(name: str, entry: Any) -> Variable:
    if isinstance(entry, Variable):
        return entry
    if isinstance(entry, Choice):
        return entry.named(name)
    entry = lower_first(entry)
    is_sequence = np.iterable(entry) and not isinstance(entry, str | bytes | Mapping)
    parts = list(islice(entry, 4)) if is_sequence else []
    if len(parts) != 2 and not (len(parts) == 3 and isinstance(parts[2], str)):
        hint = f"; {_CHOICES}" * (len(parts) > 2)
        raise InputError(f"variable {name!r} needs bounds as (lower, upper), not {entry!r:.80}{hint}")
    if all(isinstance(part, str) and part[:1].isalpha() for part in parts):
        raise InputError(f"variable {name!r} needs two finite bounds, not {entry!r:.80}; {_CHOICES}")
    if isinstance(entry, set | frozenset | range):
        warn_caller(f"variable {name!r} takes every real number between the two of {entry!r:.80}; {_CHOICES}")
    return Variable(name, *parts)


def _checked_type(name: str, kind: Any) -> str:
    spelling = kind.__name__ if kind is int or kind is float else kind
    if isinstance(spelling, str):
        spelling = _SPELLINGS.get(re.sub("[-_ ]", "", spelling.lower()), spelling)
    if spelling not in TYPES:
        raise unknown(f"type of variable {name!r}:", kind, TYPES)
    return str(spelling)


def _stepped(variable: Variable, given: Any) -> Variable:
    name, lower, upper, kind = variable
    try:
        step = float(str(given))  # by way of text, so that a float32's 0.1 stays 0.1
    except ValueError:
        step = as_number(given) or math.nan

    def refuse(why: str) -> InputError:
        return InputError(f"variable {name!r} has step {given!r:.40}: {why}")

    if not 0 < step < math.inf:
        raise refuse("it must be a positive number")
    if kind in WHOLE_TYPES and not step.is_integer():
        raise refuse("an integer's step must be whole")
    if max(-lower, upper) / step > _MAX_STEPS:
        raise refuse(f"that is too fine for bounds ({lower}, {upper}); leave the step out")
    if 0 < upper - lower < step * (1 - SAME_VALUE):
        raise refuse(f"that is wider than its bounds ({lower}, {upper})")
    if kind == "log" and step.is_integer() and lower.is_integer() and upper <= _MAX_STEPS:
        kind = "log-integer"
    steps = Steps(lower, step)
    last = steps.nearest(upper)
    if steps.value(last) > upper + SAME_VALUE * step:
        last -= 1
    implied = kind in WHOLE_TYPES and step == 1
    return Variable(name, lower, min(upper, steps.value(last)), kind, step=None if implied else step)


def _checked_choice(value: Any) -> Value:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or type(value) in (str, int, bool) or (type(value) is float and math.isfinite(value)):
        return value
    raise InputError(
        f"a Choice holds text, finite numbers, True, False or None, not {value!r:.80}; "
        "list names, and look each one up in the objective"
    )
