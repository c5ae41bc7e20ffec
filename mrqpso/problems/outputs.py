"""An objective with several named results: one to minimise, and limits on others."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from itertools import islice
from typing import Any, TypeAlias

from mrqpso.errors import CallFailedError, InputError, ReturnValueError
from mrqpso.limits import MAX_OUTPUTS
from mrqpso.problems.calls import show_value
from mrqpso.problems.given import as_numbers, labelled, lower_first
from mrqpso.problems.simulation import Reader, Reading
from mrqpso.problems.source import OutputsSource, ReaderSource
from mrqpso.programs.named_values import NamedValues, flattened

Regex: TypeAlias = str | re.Pattern[str]

_GROUP_OF_A_PATTERN = re.compile(r"\([^)]*(?:\\[dSw]|[.\]][*+])")


class Outputs(Reader):
    """The named results of a `Command`, or of a function that returns a dict. Pass it as the objective.

    `value` names the one to minimise. `require` gives others their `(lower, upper)` limits, with None for no
    limit. `patterns` finds a program's outputs by regular expression, where they are not printed as
    `name = value`, `name: value`, JSON or a table's column, of which "max(Cd)" is the largest.

    The table of evaluations gets the further outputs that `columns`
    names or, without it, the first 100.

    >>> beam = Outputs(lambda x: {"mass": x[0], "stress": 500 / x[0]}, "mass", {"stress": (None, 250)})
    >>> beam.limits
    {'stress': (-inf, 250.0)}
    """

    def __init__(
        self,
        source: Any,
        value: str,
        require: Mapping[str, tuple[float | None, float | None]] | None = None,
        *,
        patterns: Mapping[str, Regex] | None = None,
        columns: Sequence[str] | None = None,
    ) -> None:
        self.source, self.value = source, _name("value", value)
        self.patterns = {name: checked_pattern(name, text) for name, text in _entries("patterns", patterns)}
        if is_pattern(value):
            self.value, self.patterns["value"] = "value", checked_pattern("value", value)
        self.limits = {name: _limits(name, pair) for name, pair in _entries("require", require)}
        self.needed = list(dict.fromkeys([self.value, *self.limits]))  # a call fails without them
        listed = [columns] if isinstance(columns, str) else columns
        self.columns = None if listed is None else [_name("columns", name) for name in listed]

    def describe(self) -> ReaderSource:
        limits = {name: [None if math.isinf(v) else v for v in pair] for name, pair in self.limits.items()}
        source = OutputsSource(value=self.value, require=limits, patterns=self.patterns, columns=self.columns)
        return {"outputs": source}

    def from_text(self, text: str) -> Reading:
        found = NamedValues(text, self.patterns)
        value, line = found.number(self.value)
        needed = {self.value: value} | {name: found.number(name)[0] for name in self.needed[1:]}
        note = f"took {self.value} = {value!r} from the line {line[-200:]!r}"
        return Reading(value, self._with_further(needed, found.table(self.columns or ())), note=note)

    def from_returned(self, returned: Any) -> Reading:
        if (content := labelled(returned)) is None:
            raise ReturnValueError(
                f"with Outputs, the function must return a dict, not {show_value(returned)}"
            )
        found = {name: plain for name, item in flattened(content) if (plain := _plain(item)) is not None}
        needed = {}
        for name in self.needed:
            if not isinstance(number := found.get(name), float):
                raise CallFailedError(f"it returned no number named {name!r}, but {content!r:.300}")
            needed[name] = number
        return Reading(needed[self.value], self._with_further(needed, found))

    def _with_further(self, needed: dict[str, float], found: dict[str, Any]) -> dict[str, float | str]:
        names = islice(found, MAX_OUTPUTS) if self.columns is None else self.columns
        further = {name: found[name] for name in (*self.patterns, *names) if name in found}
        return {**needed, **further, **needed}


def is_pattern(value: str) -> bool:
    """Tell whether a regular expression stands in place of a name."""
    return bool(_GROUP_OF_A_PATTERN.search(value))


def _plain(item: Any) -> float | str | None:
    if isinstance(item, str):
        return str(item)
    if isinstance(item, float):
        return float(item)
    numbers = as_numbers(item)
    return float(numbers.item()) if numbers is not None and numbers.size == 1 else None


def _name(label: str, name: Any) -> str:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"{label} needs the name of an output, not {name!r:.80}")
    return name


def _entries(label: str, given: Any) -> Iterator[tuple[str, Any]]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{label} must be a dict by the outputs' names, not {given!r:.80}")
    return ((_name(label, name), item) for name, item in (given or {}).items())


def _limits(name: str, pair: Any) -> tuple[float, float]:
    pair = lower_first(pair)
    sides = list(pair) if isinstance(pair, Iterable) and not isinstance(pair, str | Mapping | Set) else []
    filled = [end if side is None else side for side, end in zip(sides, (-math.inf, math.inf), strict=False)]
    if len(sides) != 2 or (numbers := as_numbers(filled, text=True)) is None or numbers.size != 2:
        raise InputError(f"output {name!r} needs limits such as (None, 250), not {pair!r:.80}")
    lower, upper = numbers.ravel().tolist()
    if not lower <= upper or lower == math.inf or upper == -math.inf:
        raise InputError(f"no value of output {name!r} lies within its limits ({lower}, {upper})")
    if math.isinf(lower) and math.isinf(upper):
        raise InputError(f"output {name!r} is required to be within limits, but has none")
    return lower, upper


def checked_pattern(name: str, given: Any) -> str:
    """Return a regular expression as text, which a run directory can hold."""
    if isinstance(given, re.Pattern) and isinstance(given.pattern, str):
        flags = "".join(letter for letter in "aisx" if given.flags & re.RegexFlag[letter.upper()])
        given = f"(?{flags}){given.pattern}" if flags else given.pattern
    if not isinstance(given, str):
        raise InputError(f"the pattern of {name!r} must be a regular expression, not {given!r:.80}")
    try:
        groups = re.compile(given).groups
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"the pattern of {name!r} is not a regular expression: {error}") from None
    if groups != 1:
        raise InputError(
            f"the pattern of {name!r} needs one group, around the value, as in 'drag +(\\S+)', "
            f"but has {groups}; write any other as (?:…)"
        )
    return given
