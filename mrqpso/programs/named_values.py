"""Values by name in a program's output: `name = value` and `name: value` lines, JSON, patterns and tables."""

import json
import re
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

from mrqpso.errors import unknown, warn_caller
from mrqpso.limits import MAX_NESTING
from mrqpso.programs.printed import UnreadableError, leading_number, line_of, matches, tidied
from mrqpso.programs.printed_tables import PrintedTables

_LONGEST = 200  # characters of a name, or of a value that is text
_BROKEN_DOCUMENTS = 20  # each costs a pass over the output
_SI_UNIT = "[kMGcmuµnp]?(?:m|g|s|A|K|N|Pa|J|W|V|Hz|F|H|Ω|[oO]hms?)"
_UNIT = rf"(?:{_SI_UNIT}|dB|deg|rad|°C?|%|psi|lb|eV|sec)(?:[/\d²³]\S*)?"
_SEPARATOR = re.compile(
    r"((?<![=<>!:])(?<![=:] )=(?![=>])|(?<![:\d]):(?![:/=\\])|(?<=\d):(?![\d:])|(?<=[A-Za-z_]\d):|:=)"
)
_NEXT_NAME = re.compile(r"[,;|](?=\s*+[^\W\d]|\s*+[\"'])|\t|\s\s")
_UNIT_FIRST = re.compile(rf"^{_UNIT} (?=\S)")
_UNIT_LAST = re.compile(rf" [(\[]{_UNIT}[)\]]$")
# What may stand before a name without being a part of it: a count, a time, a logger's prefix.
_PREFIX = re.compile(r".*(?:(?<!\w)\d[\d.]* |[\],;|>{] ?| - |\b(?:INFO|DEBUG|WARNING) )(?=[^\W\d]|[\"'])")
_JSON_START = re.compile(r'\{\s*+(?:"|$)')
_PLAIN_VALUE = re.compile(r"(?<=[=:]) *+[-+]?\d[\d.]*+(?:[eE][-+]?\d++)?(?=[\s,;]|$)")
_TRUTHS = {"true": 1.0, "false": 0.0}


class _NamedValue(NamedTuple):
    label: str  # in full, as in "epoch 3 loss", or "wing.mass" in JSON
    value: float | str  # text, if it is not plainly a number
    place: int  # the number of the line on which it, or its JSON document, starts
    line: str
    is_data: bool = True  # rather than prose that holds a colon


class NamedValues:
    """The named values of one output. Of a name that is printed several times, the last counts."""

    def __init__(self, output: str, patterns: Mapping[str, str]) -> None:
        self._entries = defaultdict[str, list[_NamedValue]](list)
        self._columns: dict[str, None] = {}  # each value's plainest name, in the order of the output
        for column, alias, entry in _entries(output):
            self._columns[column] = None
            for name in {entry.label, column, alias}:
                self._entries[name].append(entry)
        for name, pattern in patterns.items():
            self._columns[name] = None
            self._entries[name] = _matched(name, pattern, output)
        self._output, self._patterns = output, patterns

    def number(self, name: str) -> tuple[float, str]:
        """Return the number of that name, and its line."""
        if self._is_a_column(name):
            self._columns |= dict.fromkeys(self._tables.beside(name))
        elif self._may_head_a_column(name) and self._tables.has(name):
            warn_caller(
                f"{name!r} is taken from where it is given a value; for its column, ask for 'last({name})'"
            )
        entry = self._entry(name)
        value = leading_number(entry.value) if isinstance(entry.value, str) else entry.value
        if value is None:
            raise UnreadableError.in_line(f"something other than one plain number for {name!r}", entry.line)
        return value, entry.line.strip()

    def table(self, wanted: Iterable[str] = ()) -> dict[str, float | str]:
        """Return every value beyond doubt, but of tables only those `wanted` or beside one that was read."""
        table = {}
        for name in (*self._columns, *wanted):
            with suppress(UnreadableError):
                if (entry := self._entry(name)).is_data:
                    table[name] = entry.value[:_LONGEST] if isinstance(entry.value, str) else entry.value
        return table

    @cached_property
    def _tables(self) -> PrintedTables:
        return PrintedTables(self._output)

    def _is_a_column(self, name: str) -> bool:
        """A name that is given a value of its own comes first, but a remark such as `# Cd: drag` does not."""
        entries = self._entries.get(name, ())
        are_remarks = all(isinstance(e.value, str) and e.line.lstrip().startswith("#") for e in entries)
        return are_remarks and name not in self._patterns and self._tables.has(name)

    def _may_head_a_column(self, name: str) -> bool:
        heading = rf"{re.escape(name)}(?![\w\"]|\s*[=:])"
        return name not in self._patterns and bool(re.search(heading, self._output))

    def _entry(self, name: str) -> _NamedValue:
        if self._is_a_column(name):
            value, line = self._tables.number(name)
            return _NamedValue(name, value, 0, line)
        entries = self._entries.get(name)
        if not entries and name in self._patterns:
            raise UnreadableError(f"nothing that matches the pattern of {name!r}")
        if not entries:
            known = [column for column in self._columns if self._entries[column]][:1000] + self._tables.names[
                :1000
            ]
            hint = str(unknown("", name, known)).removeprefix(f"unknown  {name!r}") if known else ""
            raise UnreadableError(f"no output named {name!r}{hint}")
        last = entries[-1]
        rivals = [entry for entry in entries if entry.place == last.place]
        exact = [entry for entry in rivals if entry.label == name]
        if len({str(entry.value) for entry in exact or rivals}) > 1:
            raise UnreadableError.in_line(f"several values for {name!r}", last.line)
        if not exact and len(kinds := {re.sub(r"[\d\W]+", "", e.label): e.label for e in entries}) > 1:
            raise UnreadableError.in_line(
                f"{list(kinds.values())!r:.200}, and each may be {name!r}", last.line
            )
        return (exact or rivals)[-1]


def flattened(content: Mapping[Any, Any], depth: int = MAX_NESTING) -> Iterator[tuple[str, Any]]:
    """Yield the values of nested dictionaries, under names such as "wing.mass"."""
    for key, value in content.items():
        if isinstance(value, Mapping) and depth:
            yield from ((f"{key}.{inner}", item) for inner, item in flattened(value, depth - 1))
        else:
            yield str(key), value


def _entries(output: str) -> Iterator[tuple[str, str, _NamedValue]]:
    """Yield each value with its name in a table, and another name by which it may be asked for."""
    lines, decoder = output.splitlines(keepends=True), json.JSONDecoder(parse_int=float)
    telling = _telling_lines(lines)
    end = covered = broken = 0
    for place, line in enumerate(lines):
        start, end = max(end, covered), end + len(line)
        while broken < _BROKEN_DOCUMENTS and (brace := _JSON_START.search(output, start, end)):
            try:
                document, covered = decoder.raw_decode(output, brace.start())
            except (ValueError, RecursionError):
                broken += 1
                break
            before = _line_entries(output[start : brace.start()], [], place, line)
            yield from (found for found in before if found[2].is_data or found[0] not in document)
            for label, value in flattened(document):
                label = _encodable(label)
                yield label, label.rpartition(".")[2], _json_entry(label, value, place)
            start = covered
        if start < end and (place in telling or end - start < len(line)):
            yield from _line_entries(output[start:end], lines[place + 1 : place + 4], place, line)


def _line_entries(
    text: str, following: list[str], place: int, line: str
) -> Iterator[tuple[str, str, _NamedValue]]:
    """Yield the pairs in a line, or in a part of it that stands beside JSON."""
    if "=" not in text and ":" not in text:
        return
    text = tidied(text).rstrip()
    if text.endswith("="):  # MATLAB puts the value on a line of its own
        below = [tidied(other).strip() for other in following if other.strip()]
        text += "" if _SEPARATOR.search("".join(below[:1])) else " ".join(below[:1])
        text += "".join(f" {other}" for other in below[1:2] if leading_number(other) is not None)
    for label, value, is_data in _pairs(text):
        short = _UNIT_LAST.sub("", _PREFIX.sub("", label, 1)).strip("\"'")
        number = _TRUTHS.get(value.lower(), leading_number(value))
        is_data = is_data or number is not None
        yield short, short, _NamedValue(label, value if number is None else number, place, line, is_data)


def _encodable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which no file or terminal would take."""
    return text.encode(errors="replace").decode()


def _telling_lines(lines: list[str]) -> set[int]:
    """Return the lines that may hold a pair. Of a log's lines that differ only in values, two are enough.

    The first fixes the order of the names, and the last gives their values.
    """
    first, last = dict[str, int](), dict[str, int]()
    for place, line in enumerate(lines):
        if "=" in line or ":" in line:
            shape = _PLAIN_VALUE.sub("0", line)
            first.setdefault(shape, place)
            last[shape] = place
    return {*first.values(), *last.values()}


def _json_entry(label: str, value: Any, place: int) -> _NamedValue:
    if isinstance(value, list) and len(value) == 1:  # as R writes every number
        value = value[0]
    if isinstance(value, float | bool | str):
        kept = _encodable(value) if isinstance(value, str) else float(value)
        return _NamedValue(label, kept, place, f"{json.dumps(label)}: {json.dumps(value)}")
    return _NamedValue(label, "", place, f"{json.dumps(label)}: {'null' if value is None else '[…]'}", False)


def _pairs(text: str) -> Iterator[tuple[str, str, bool]]:
    """Yield the label and the value at each separator, and whether a value that is text counts as data."""
    label, *parts = _SEPARATOR.split(text)
    for at in range(0, len(parts), 2):
        separator, between = parts[at], parts[at + 1].strip()
        is_last = at + 2 == len(parts)
        value, following = (between, "") if is_last else _value_and_label(between, separator)
        label = " ".join(label[-_LONGEST:].split()).lstrip("!#*->|{ ").rstrip(". ").strip("\"'")
        if re.search(r"[^\W\d]", label):
            value = value.rstrip(",;| " if "{" in value else ",;|} ")
            is_data = bool(value) and " " not in label and (separator == "=" or " " not in value)
            yield label, value[1:-1] if re.fullmatch(r"\".*\"|'.*'", value) else value, is_data
        label = following


def _value_and_label(text: str, separator: str) -> tuple[str, str]:
    """Part what stands between two separators into the first one's value and the second one's label."""
    if gap := _NEXT_NAME.search(text):
        value, label = text[: gap.start()], text[gap.end() :].strip()
        if not re.match(r"[-+.\d]", label):
            return value, _NEXT_NAME.split(label)[-1].strip() if value[:1] in "-+.0123456789" else label
    if separator == ":" and not re.match(r"[-+.\d*]|(?i:nan|inf)\b", text):
        return "", text  # a heading, as in "Result: mass = 3"
    name = re.search(r"\s[^\W\d]", text)
    if not name:
        return "", text
    label = text[name.start() + 1 :]
    if re.match(r"[xeE] ?[-+]?\d+\S* ", label):  # the rest of a number, as in 1.5 x 10^3
        return text, label
    return text[: name.start()], _UNIT_FIRST.sub("", label)


def _matched(name: str, pattern: str, output: str) -> list[_NamedValue]:
    """Return the pattern's last match. One that takes only a part of a number has no value."""
    for match, is_whole in deque(matches(pattern, output.replace("\r\n", "\n")), maxlen=1):
        if not is_whole or match[min(1, match.re.groups)] is None:
            return [_NamedValue(name, "", 0, line_of(match), False)]
        number = leading_number(text := tidied(match[min(1, match.re.groups)]).strip())
        return [_NamedValue(name, text if number is None else number, 0, line_of(match))]
    return []
