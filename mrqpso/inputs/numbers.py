"""Numbers as people and spreadsheets write them. One that could mean two things is refused."""

import re

from mrqpso.errors import InputError

_PLAIN_FORMS = str.maketrans(
    {"−": "-", "–": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " ", "_": " "}
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width
)
_LONGEST = 400


def _pattern(decimal: str, separators: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?P<separator>[{separators}])\d{{3}}(?:(?P=separator)\d{{3}})*|\d*"
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{decimal}]?\d)(?P<whole>{whole})"
        rf"(?:[{decimal}](?P<fraction>\d*))?(?:[eEdD](?P<exponent>[-+]?\d+))?"
    )


_BY_DECIMAL_MARK = {".": _pattern(".", ", '"), ",": _pattern(",", ". '")}


def readings(text: str) -> dict[str, int | float]:
    """The value under each decimal mark that makes sense of `text`."""
    text, found = text.translate(_PLAIN_FORMS).strip(), dict[str, int | float]()
    for mark, pattern in _BY_DECIMAL_MARK.items():
        if len(text) <= _LONGEST and (parts := pattern.fullmatch(text)):
            whole = parts["sign"] + (re.sub(r"\D", "", parts["whole"]) or "0")
            is_whole = parts["fraction"] is None and parts["exponent"] is None
            decimal = f"{whole}.{parts['fraction'] or 0}e{parts['exponent'] or 0}"
            found[mark] = int(whole) if is_whole else float(decimal)
    return found


def parse_number(text: str, decimal_mark: str | None = None) -> int | float:
    """`decimal_mark` settles a number such as 1,234, which is otherwise refused."""
    found = readings(text)
    if not found:
        hint = "; a formula has a value once a spreadsheet has saved it" * text.startswith("=")
        raise InputError(f"{text!r:.60} is not a finite number{hint}")
    if decimal_mark in found:
        return found[decimal_mark]
    if len(set(found.values())) > 1:
        fraction, whole = sorted(found.values(), key=abs)
        raise InputError(f"{text!r} is ambiguous: write {whole} or {fraction:.4f}")
    return next(iter(found.values()))
