"""Numbers in a program's output. One that is in doubt is never replaced by a guess."""

import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import filterfalse

_NUMBER = re.compile(
    r"(?<![\w.])[-+]?(?:(?:\d++\.?+\d*+|\.\d++)(?:[edq][-+]?\d+)?|(?:nan[qs]?|infinity|inf)\b)", re.I | re.A
)
_CONTEXT = 500  # characters, which hold any float with its digits grouped

# What is taken out of a line, or respelt, before it is read.
_SIGNS = str.maketrans({"−": "-", "∞": "inf"} | dict.fromkeys("\u061c\u200e\u200f\ufeff"))
_NOISE = re.compile(
    r"\x1b\[[0-9;?]*[A-Za-z]"  # a terminal's colours
    r"|(?<=\b[nN][aA][nN])\(\w*\)"  # nan(0x8000)
    r"|(?<=[^\W\d])(?:\^|\*\*)[({]?[-+]?\d+(?:\.\d+)?"  # m^2
    r"|(?<=[\d ][ (\[])1(?=/[^\W\d])"  # 0.25 1/s
    r"|(?<='cuda):\d+|(?<='mps):\d+"  # a tensor's device
)
_R_INDEX = re.compile(r"^ *\[\d+\] +(?=\S)")
_BANNER = re.compile(r"^\s*+(?:\*++([^*=:A-Za-z]*+[A-Za-z][^*]*+)\*++\s*$|\*{2,3}(?= +[A-Za-z]{3}))")
# Fortran drops the E from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(?<![\w.])(\d?\.\d{4,}+)([-+][1-3]\d\d)(?![\w.])")

# Signs that the value is not where it should be.
_NO_VALUE = re.compile(
    r"(?<![\w*])\*{2,}+(?![\w*])|\*{4}|\bNA\b|^NULL$|^(?:NA_real_|missing|nothing|undefined|None|null)$"
    r"|[=:]\s*+(?:\*|(?:[-?#]++|\[\]|\"\")?\s*$"
    r"|(?i:N/A|none|null|nil|undef|undefined|missing|nothing|error|failed|overflow)\b)"
)
_GAVE_UP = re.compile(r"\bdiverg(?:ed|es|ing)\b|(?:not|to) converge|^\W*+(?:fatal|error\b|abort)", re.I)
_UNREADABLE = re.compile(r"\0|(?![0-9])\d")  # binary data, or the digits of another script

# Signs that the digits found are not the whole of the number.
_GROUPED = re.compile(
    r"(?<![\w.])(?<!\d,)(?:\d+,\d+|(?<![)\]\"']),\d+|\d{1,3}(?:,\d{2,3})*,\d{3}(?:\.\d*)?|\d{1,3}(?:\.\d{3})+,\d+)"
    r"(?:[edq][-+]?\d+)?$",
    re.I,
)
_SPACED = re.compile(
    r"(?<![\w.])(?<!step )(?<!iter )(?<!epoch )(?<!iteration )(?!0 )\d{1,3} \d{3}(?:\.\d*)?$", re.I
)
_JOINED_BEFORE = re.compile(
    r"(?:\w[-+]|\d(?:['/]|[^\0-\x7f])|\d(?:\^|\*\*)[({]?[-+]?|\d[ED] "
    r"|[\u2013\u2014\ufffd]|\.#|(?:^|[=:]) *- +|(?:±|\+/?-) *|(?:numeric|integer)\(|\d ?[*×] ?-?)$"
)
_JOINED_AFTER = re.compile(
    r"[._]\d|[^\0-\x7f\s][-+]?\d|\.?#[A-Z]|[xX][\da-fA-F]|[eEdD][-+]|[eE]$|[⁰¹²³⁴-⁹⁻]|-(?:\s|$)|(?:[ijkMGuµnp]|im|meg)\b"
)
_MORE_DIGITS = re.compile(r"\s*+(?:[-+*×x^/,:'\u2019\u00b7\u066b\u066c\ufffd]++\s*+)?[(.]?\d| [eE] ?[-+]?\d")
_CLOCK = re.compile(r"\d:\d\d:\d\d(?:[.,]\d+)?$|\d:\d\d$")
_COMMON_FACTOR = re.compile(r"^ *1\.0+e[-+]\d+ \*\r?$", re.M)  # MATLAB prints it above a vector
_START_OF_NUMBER = re.compile(r"(?:[-−.\d]|\d[,'’]|\d[^\0-\x7f]|[eEdD]\+)\Z")
_REST_OF_NUMBER = re.compile(
    r"\.?\d|['_]\d|[^\0-\x7f]-?\d|\.?[eEdDqQ][-+]?\d|[-+]\d{3}(?![\d.])| ?[x×*] ?10\^"
)
# Signs that a vector was printed for people: shortened by numpy, Julia or R, or with pandas' index.
_ABRIDGED = re.compile(
    r"(?:[\d\[(]\.?[\s,\]]|^)[ \t,]*+(?:\.\.\.?|…)[ \t,]*+(?:[-+\[]|\.?\d|nan|inf|\r?$)"
    r"|[⋮⋱]|max\.print|\bdtype: ",
    re.M,
)
_COLUMNS_HEADING = re.compile(r" *Columns? \d+(?: (?:through|and) \d+)?:?$")  # MATLAB's and Octave's
_GROUP = re.compile(r"(?<!\\)\((?!\?[^P])(?:\\.|\[(?:\\.|[^\]])*+\]|\(\?[^()]*\)|[^()])*+\)")
_ANY_VALUE = r"[ \t]*(?:[-+]?(?:[\d.]+(?:[eEdD][-+]?\d+)?|(?i:nan|inf(?:inity)?)\b)|\*{3,})"
_SEPARATORS = re.compile(r"[ \t;|=()\[\]{}\"]+|(?<!\d):|:(?!\d)|,(?![-+.]?\d)")


class UnreadableError(ValueError):
    """Its message follows the word "printed", and says what is wrong with the output."""

    @classmethod
    def in_line(cls, what: str, line: str) -> "UnreadableError":
        return cls(f"{what}, in the line:\n{line.strip()[-2000:]}")


def tidied(line: str) -> str:
    """Return a line without colours and the like, and with its numbers spelt in ASCII."""
    return _BARE_EXPONENT.sub(r"\1e\2", _NOISE.sub("", line.translate(_SIGNS)))


def last_number(output: str) -> tuple[float, str]:
    """Return the last number in a program's output, and its line."""
    for line in reversed(output.splitlines()):
        text, indexed = _R_INDEX.subn("", _BANNER.sub(r"\1", tidied(line)).rstrip())
        last = next(iter(deque(_NUMBER.finditer(text), maxlen=1)), None)
        rest = last.end() if last else 0
        if _NO_VALUE.search(text, rest) or (indexed and not last):
            what = "a mark for a missing or overflowed value where its last number should be"
            raise UnreadableError.in_line(what, line)
        if _GAVE_UP.search(text, rest):
            raise UnreadableError.in_line("word of a failure after its last number", line)
        if _UNREADABLE.search(text, max(0, rest - _CONTEXT)):
            raise UnreadableError.in_line("characters that cannot be read as a number", line)
        if last:
            if doubt := _doubt(text, last):
                raise UnreadableError.in_line(f"a last number {doubt}", line)
            _refuse_common_factor(output)
            return _value(last), line.strip()
    raise UnreadableError("no number")


def leading_number(text: str) -> float | None:
    """Return the number with which a tidied value starts, as in "250 MPa", if it is beyond doubt."""
    number = _NUMBER.match(text)
    if not number or _doubt(text, number) or _MORE_DIGITS.match(text, number.end()):
        return None
    return _value(number)


def plain_number(cell: str) -> float | None:
    """Return the number that is the whole of a cell."""
    number = _NUMBER.fullmatch(cell) or _NUMBER.fullmatch(tidied(cell))
    return _value(number) if number else None


def matches(pattern: str, output: str) -> Iterator[tuple[re.Match[str], bool]]:
    """Yield each match, and whether its group holds whole numbers only.

    A line that would match but for a sign, a NaN or an overflow is yielded too, as one that is not whole.
    """
    found = {match.start(): (match, _is_whole(match)) for match in re.finditer(pattern, output, re.M)}
    if re.search(r"[A-Za-z]", re.sub(r"\\.|\(\?\w+\)", "", _GROUP.split(pattern)[0])):  # it has a label
        with suppress(re.error):
            for match in re.finditer(_GROUP.sub(lambda _: f"({_ANY_VALUE})", pattern, 1), output, re.M):
                if re.search(r"(?i)-|nan|inf|\*|\d[ed]", match[1] or ""):
                    found.setdefault(match.start(), (match, False))
    end = 0
    for start in sorted(found):
        if start >= end:
            yield found[start]
            end = found[start][0].end()


def line_of(match: re.Match[str]) -> str:
    start, end = match.span()
    before = match.string[max(0, start - _CONTEXT) : start].rpartition("\n")[2]
    return before + match[0] + match.string[end : end + _CONTEXT].partition("\n")[0]


def matched_numbers(pattern: str, output: str) -> list[float]:
    """Return every number in the group of every match."""
    found = list(matches(pattern, output := output.replace("\r\n", "\n")))
    if not found:
        raise UnreadableError("nothing that matches the pattern of the residuals")
    for match, is_whole in found:
        if not is_whole or match[0].count("[") > match[0].count("]") + pattern.count(r"\[") * (
            r"\]" not in pattern
        ):
            raise UnreadableError.in_line("residuals of which the pattern takes only a part", line_of(match))
    _refuse_abridged(output[found[0][0].start() : found[-1][0].end()] + line_of(found[-1][0]))
    return all_numbers("\n".join(match[1] or "" for match, _ in found))


def all_numbers(output: str) -> list[float]:
    """Return every number in a program's output. Words, such as r1, may stand between them."""
    _refuse_common_factor(output)
    _refuse_abridged(output)
    numbers = []
    for line in filterfalse(_COLUMNS_HEADING.match, output.splitlines()):
        text = _R_INDEX.sub("", _BANNER.sub(r"\1", tidied(line)).rstrip())
        if _NO_VALUE.search(text.removesuffix("=").removesuffix(":")) or re.search(r"\bnull\b", text):
            raise UnreadableError.in_line("a mark for a missing or overflowed value", line)
        for field in _SEPARATORS.split(text):
            words = [field] if _GROUPED.fullmatch(field.lstrip("+-")[:_CONTEXT]) else field.split(",")
            for word in words:
                if number := _NUMBER.fullmatch(word):
                    numbers.append(_value(number))
                elif re.match(r"[\W_]*+\d", word):
                    raise UnreadableError.in_line(f"{word!r:.60}, which is not plainly one number", line)
    if not numbers:
        raise UnreadableError("no number")
    return numbers


def _value(number: re.Match[str]) -> float:
    spelt = number[0].lower()
    return float("nan" if "nan" in spelt else re.sub("[dq]", "e", spelt))


def _refuse_common_factor(output: str) -> None:
    if " *" in output and (factor := _COMMON_FACTOR.search(output)):
        raise UnreadableError.in_line("numbers that share a factor", factor[0])


def _refuse_abridged(output: str) -> None:
    if mark := _ABRIDGED.search(output):
        what = "an array as it is shown to people, with gaps or an index; print each number, or its tolist()"
        raise UnreadableError.in_line(what, line_of(mark))


def _is_whole(match: re.Match[str]) -> bool:
    start, end = match.span(min(1, match.re.groups))
    output, text = match.string, match.string[start:end]
    before, after = output[max(0, start - 2) : start], output[end : end + 8]
    # A comma that the pattern itself matches separates cells, and so does a dash in front of its group.
    if start > match.start() and (before.endswith(",") or "-(" in match.re.pattern):
        before = ""
    if end < match.end() and after.startswith(","):
        after = ""
    return not (
        (re.match(r"[\d.]", text) and _START_OF_NUMBER.search(before))
        or (re.search(r"[\d.]\Z", text) and _REST_OF_NUMBER.match(after))
        or (text.endswith(("-", "+")) and after[:1].isalnum())
        or (re.fullmatch(r"[-+]?\d+", text) and re.match(r",\d| \d{3}(?!\d)", after))
    )


def _doubt(text: str, number: re.Match[str]) -> str | None:
    if number[0][-1].isalpha() and not text.endswith(".#", 0, number.start()):
        return None
    digits = number.end() - len(number[0].lstrip("+-"))
    start = max(0, digits - _CONTEXT)
    if _GROUPED.search(text, start, number.end()):
        return "with a comma that may be a decimal comma, group digits or separate two numbers"
    if _SPACED.search(text, start, number.end()):
        return "with a space that may group digits or separate two numbers"
    if (
        _JOINED_BEFORE.search(text, start, digits)
        or _JOINED_AFTER.match(text, number.end())
        or _CLOCK.search(text, start, number.end())
    ):
        return "that is only a part of something longer"
    return None
