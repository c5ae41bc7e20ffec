"""The last number in a program's output. One that is in doubt is never replaced by a guess."""

import re

_NUMBER = re.compile(
    r"(?<![\w.])[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[edq][-+]?\d+)?|(?:nan[qs]?|infinity|inf)\b)", re.I | re.A
)
_TERMINAL_CODE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_NAN_PAYLOAD = re.compile(r"(?<=\bnan)\(\w*\)", re.I)  # nan(0x8000)
_UNIT_POWER = re.compile(r"(?<=[^\W\d])(?:\^|\*\*)[({]?[-+]?\d+(?:\.\d+)?")  # m^2
_BANNER = re.compile(r"^\s*(?:\*+([^*=:]*[A-Za-z][^*]*)\*+\s*$|\*{2,3}(?= +[A-Za-z]{3}))")  # *** done ***
_NO_VALUE = re.compile(
    r"(?<![\w*])\*{2,}(?![\w*])|\*{4}|[=:]\s*\*|\bNA\b|[=:]\s*(?:N/A|None|null|undefined)\b"
)
# Fortran drops the E from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(?<![\w.])(\d?\.\d{4,})([-+][1-3]\d\d)(?![\w.])")
_GROUPED = re.compile(
    r"(?<![\w.])(?<!\d,)(?:\d+,\d+|\d{1,3}(?:,\d{2,3})*,\d{3}(?:\.\d*)?|\d{1,3}(?:\.\d{3})+,\d+)"
    r"(?:[edq][-+]?\d+)?$",
    re.I,
)
_JOINED_BEFORE = re.compile(
    r"(?:\w[-+]|\d['\u2019/\u00a0\u2009\u202f]|\d(?:\^|\*\*)[({]?[-+]?|\d[ED] |[\u2013\u2014]|\.#)$"
)
_JOINED_AFTER = re.compile(r"[._]\d|\.?#[A-Z]|[xX][\da-fA-F]|[eEdD][-+]|[eE]$|[⁰¹²³⁴-⁹⁻]")
_CLOCK = re.compile(r"\d:\d\d:\d\d(?:[.,]\d+)?$|\d:\d\d$")
_CONTEXT = 200  # characters


class UnclearNumberError(ValueError):
    """Its message says what was printed and what is wrong with it."""


def last_number(output: bytearray) -> float | None:
    for raw in reversed(output.splitlines()):
        line = _TERMINAL_CODE.sub("", raw.decode(errors="replace"))
        text = _BANNER.sub(r"\1", line.replace("\u2212", "-").replace("∞", "inf"))
        text = _BARE_EXPONENT.sub(r"\1e\2", _UNIT_POWER.sub("", _NAN_PAYLOAD.sub("", text)))
        last = None
        for last in _NUMBER.finditer(text):  # noqa: B007
            pass
        if doubt := _doubt(text, last):
            raise UnclearNumberError(f"{doubt}, in the line:\n{line.strip()[-2000:]}")
        if last:
            number = last[0].lower()
            return float("nan" if "nan" in number else re.sub("[dq]", "e", number))
    return None


def _doubt(text: str, number: re.Match[str] | None) -> str | None:
    if _NO_VALUE.search(text, number.end() if number else 0):
        return "a mark for a missing or overflowed value where its last number should be"
    if number is None or (number[0][-1].isalpha() and not text.endswith(".#", 0, number.start())):
        return None
    digits = number.end() - len(number[0].lstrip("+-"))
    start = max(0, digits - _CONTEXT)
    if _GROUPED.search(text, start, number.end()):
        return "a last number with a comma that may be a decimal comma, group digits or separate two numbers"
    if (
        _JOINED_BEFORE.search(text, start, digits)
        or _JOINED_AFTER.match(text, number.end())
        or _CLOCK.search(text, start, number.end())
    ):
        return "a last number that is only a part of something longer"
    return None
