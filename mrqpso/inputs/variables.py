"""A variable from the words that a bounds file, a config or a flag has for it."""

import re
import unicodedata
from collections.abc import Sequence

from mrqpso.errors import InputError, located, unknown
from mrqpso.problems.variables import WHOLE_TYPES, Choice, Value, Variable, checked_variable

_CHOICE_TYPES = ("choice", "choices", "categorical", "category")
_LINEAR_SCALES = ("linear", "lin", "uniform", "none", "false", "no", "-", "")
_LOG_SCALES = ("log", "logarithmic", "log10", "log2", "ln", "log-uniform", "loguniform", "true", "yes")
_CONSTANTS = {"True": True, "False": False, "None": None}


def is_choice(kind: object) -> bool:
    return isinstance(kind, str) and _plain(kind) in _CHOICE_TYPES


def choice_value(text: str) -> Value:
    """Return the number or Python constant that some text spells, or else the text, as for 007."""
    if not (text := text.strip()):
        raise InputError("one of the choices is empty")
    if re.fullmatch(r"-?(?:0|[1-9][0-9]{0,17})", text):
        return int(text)
    if re.fullmatch(r"-?(?:0|[1-9][0-9]{0,17})(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,2})?", text):
        return float(text)
    return _CONSTANTS.get(text, text)


def choice_variable(name: str, values: Sequence[Value]) -> Variable:
    with located(f"variable {name!r:.80}"):
        choice = Choice(list(values))
    return checked_variable(choice.named(name))


def ranged_variable(
    name: str, lower: float, upper: float, kind: str, scale: str, step: float | None
) -> Variable:
    if _plain(scale) not in _LINEAR_SCALES + _LOG_SCALES:
        raise unknown(f"scale of variable {name!r}:", scale, ["linear", "log"])
    kind = checked_variable(Variable(name, 1, 1, _plain(kind) or "real")).type
    if _plain(scale) in _LOG_SCALES:
        kind = "log-integer" if kind in WHOLE_TYPES else "log"
    return checked_variable(Variable(name, lower, upper, kind, step=step))


def _plain(word: str) -> str:
    return unicodedata.normalize("NFKC", word).strip().lower()
