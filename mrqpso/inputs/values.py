"""A setting's value from TOML or from a flag's text. The API checks its range."""

import math
import re
import shlex
from typing import Any

from mrqpso.errors import InputError, unknown, warn_caller
from mrqpso.inputs.numbers import parse_number, readings
from mrqpso.inputs.variables import choice_value, choice_variable, is_choice, ranged_variable
from mrqpso.limits import MAX_DIM
from mrqpso.problems.variables import Variable

_TRUTHS = {"true": True, "false": False}
_FIELDS = ("name", "lower", "upper", "type", "scale", "step", "choices")
_RELATION = re.compile("(<=|>=|==|[<>=≤≥])")


def text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise InputError(f"needs some text, not {value!r:.60}")
    return value.strip()


def texts(value: Any) -> list[str]:
    return [text(item) for item in listed(value)]


def words(value: Any) -> list[str]:
    """A list of arguments, or one string that is split as a shell would."""
    if not isinstance(value, str):
        return [str(item) if isinstance(item, int | float) else text(item) for item in listed(value)]
    try:
        return shlex.split(value)
    except ValueError as error:
        raise InputError(f"cannot be split into arguments: {error}") from None


def truth(value: Any) -> bool:
    if not isinstance(value := scalar(value), bool):
        raise InputError(f"needs true or false, not {value!r:.60}")
    return value


def number(value: Any) -> int | float:
    if isinstance(value, str):
        return parse_number(value, None if "," in value else ".")
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"needs a number, not {value!r:.60}")
    return value


def whole(value: Any) -> int:
    if isinstance(parsed := number(value), float) and not parsed.is_integer():
        raise InputError(f"needs a whole number, not {value!r:.60}")
    return int(parsed)


def scalar(value: Any) -> Any:
    """Text that spells a number or a truth value becomes one."""
    if not isinstance(value, str):
        return value
    return number(value) if readings(value) else _TRUTHS.get(value.strip().lower(), value)


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def key(name: str) -> str:
    return name.strip().lower().replace("-", "_").replace(" ", "_")


def keyed(value: Any) -> dict[str, Any]:
    """A table whose keys may be in any letter case, with - or _."""
    if not isinstance(value, dict):
        raise InputError(f"needs a table of key = value, not {value!r:.60}")
    table: dict[str, Any] = {}
    for name, item in value.items():
        if key(name) in table:
            raise InputError(f"{key(name)} is given twice")
        table[key(name)] = item
    return table


def options(value: Any) -> dict[str, Any]:
    return {name: scalar(item) for name, item in keyed(value).items()}


def assignments(items: list[str]) -> dict[str, str]:
    """From NAME=VALUE. A name may itself hold "="."""
    pairs = [item.rpartition("=") for item in items]
    for name, _, value in pairs:
        if not name.strip():
            raise InputError(f"needs NAME=VALUE, not {value!r:.60}")
    return _by_name([(name, value.strip()) for name, _, value in pairs])


def point(value: Any) -> list[Any] | dict[str, Any]:
    """Values in order or by name: a list, a table, "1,2" or "a=1,b=2". Text may name a choice."""

    def coordinate(item: Any) -> Any:
        if isinstance(item, str) and not readings(item):
            return item.strip()
        return item if isinstance(item, bool) else number(item)

    if isinstance(value, str):
        items = value.strip("[]() ").split(",")
        value = assignments(items) if "=" in value else items
    if isinstance(value, dict):
        return {name: coordinate(item) for name, item in value.items()}
    return [coordinate(item) for item in listed(value)]


def requirements(value: Any) -> dict[str, tuple[float, float]]:
    """Limits by output, from texts such as "stress <= 250" and "1 <= gain <= 2", or a table of pairs."""
    if isinstance(value, dict):
        if not all(isinstance(pair, list) and len(pair) == 2 for pair in value.values()):
            raise InputError(f"needs [lower, upper] for each output, as in [-inf, 250], not {value!r:.60}")
        return {name: (number(lower), number(upper)) for name, (lower, upper) in value.items()}
    limits: dict[str, tuple[float, float]] = {}
    for requirement in texts(value):
        parts = [part.strip() for part in _RELATION.split(requirement)]
        names = [at for at in range(0, len(parts), 2) if not readings(parts[at])]
        if (len(parts), names) not in ((3, [0]), (3, [2]), (5, [2])) or not parts[names[0]]:
            raise InputError(
                f"needs a name and a number, as in 'stress<=250' or '1<=gain<=2', not {requirement!r:.60}"
            )
        name = parts[names[0]]
        for at in range(1, len(parts), 2):
            name_is_first = at > names[0]
            limit = number(parts[at + 1 if name_is_first else at - 1])
            is_equality, is_upper = parts[at][0] == "=", (parts[at][0] in "<≤") == name_is_first
            lower, upper = limits.get(name, (-math.inf, math.inf))
            lower = max(lower, limit) if is_equality or not is_upper else lower
            upper = min(upper, limit) if is_equality or is_upper else upper
            limits[name] = lower, upper
    return limits


def patterns(value: Any) -> dict[str, Any]:
    """Regular expressions by output, from a table or from texts of the form NAME=REGEX."""
    if isinstance(value, dict):
        return value
    pairs = [str(item).partition("=") for item in listed(value)]
    for name, equals, _ in pairs:
        if not equals or not name.strip():
            raise InputError(f"needs NAME=REGEX, not {name!r:.60}")
    return _by_name([(name, pattern) for name, _, pattern in pairs])


def _by_name(pairs: list[tuple[str, str]]) -> dict[str, str]:
    found: dict[str, str] = {}
    for name, value in pairs:
        if found.get(name := name.strip(), value) != value:
            warn_caller(f"{name!r:.60} is given twice, and only the last counts")
        found[name] = value
    return found


def variable_flag(item: str) -> tuple[str, Any]:
    """A name and its entry as in a config, from NAME=LO,HI[,TYPE][,step=S] or NAME=A,B,C,choice."""
    item, *step = re.split(r",\s*step\s*=", item, maxsplit=1)
    [(name, entry)] = assignments([item]).items()
    parts = entry.split(",")
    if is_choice(parts[-1]) and not step:
        return name, {"choices": list(map(choice_value, parts[:-1]))}
    if step and len(parts) in (2, 3):
        return name, dict(zip(_FIELDS[1:], parts, strict=False)) | {"step": step[0]}
    return name, parts + step


def variables(value: Any) -> list[Variable]:
    """From a table by name, or a list. Each is [lower, upper, type] or a table of those."""
    if not isinstance(value, dict | list) or not 1 <= len(value) <= MAX_DIM:
        raise InputError(f"needs 1 to {MAX_DIM:,} variables, each with [lower, upper], not {value!r:.60}")
    named = value.items() if isinstance(value, dict) else ((f"x{i}", entry) for i, entry in enumerate(value))
    return [_variable(name, entry) for name, entry in named]


def _variable(name: str, entry: Any) -> Variable:
    if isinstance(entry, list) and entry and is_choice(entry[-1]):
        entry = {"choices": entry[:-1]}
    elif (
        isinstance(entry, list)
        and len(entry) == 2
        and {str(item).lower() for item in entry} == _TRUTHS.keys()
    ):
        entry = {"choices": [False, True]}
    elif isinstance(entry, list) and len(entry) in (2, 3):
        entry = dict(zip(_FIELDS[1:], entry, strict=False))
    fields = {"name": name} | (keyed(entry) if isinstance(entry, dict) else {})
    name = fields["name"]
    if strangers := [field for field in fields if field not in _FIELDS]:
        raise unknown(f"key of variable {name!r}:", strangers[0], _FIELDS)
    if "choices" in fields:
        is_alone = fields.keys() <= {"name", "type", "choices"} and is_choice(fields.get("type", "choice"))
        if not is_alone or not isinstance(fields["choices"], list):
            raise InputError(f"variable {name!r} needs a list of choices and nothing else, not {entry!r:.60}")
        return choice_variable(name, fields["choices"])
    if not {"lower", "upper"} <= fields.keys():
        raise InputError(f"variable {name!r} needs [lower, upper] or [lower, upper, type], not {entry!r:.60}")
    try:
        lower, upper = number(fields["lower"]), number(fields["upper"])
        kind, scale = text(fields.get("type", "real")), text(fields.get("scale", "linear"))
        step = number(fields["step"]) if "step" in fields else None
    except InputError as error:
        are_words = all(str(fields[side])[:1].isalpha() for side in ("lower", "upper"))
        hint = "; to choose among values, end their list with the word choice" if are_words else ""
        raise InputError(f"variable {name!r}: {error}{hint}") from None
    return ranged_variable(name, lower, upper, kind, scale, step)
