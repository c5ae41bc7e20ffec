"""Columns of a table that a program prints: a line of headings, and rows of numbers below it."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from mrqpso.programs.printed import UnreadableError, plain_number, tidied

SUMMARIES: dict[str, Callable[[list[float]], float]] = {
    "last": lambda column: column[-1],
    "max": max,
    "min": min,
    "mean": lambda column: sum(column) / len(column),
}
_SUMMARY = re.compile(rf"({'|'.join(SUMMARIES)})\((.+)\)")
_STARTS_A_ROW = re.compile(r"[\s|(\"]*+(?:[-+−]?\.?\d|[-+]?(?i:nan|inf(?:inity)?)\b|\*{3,}+(?!\s*[A-Za-z]))")
_RULE = re.compile(r"[\s#%|+=_~:-]*")
_MESSAGE = re.compile(r"\W*+(?i:warning|error|note|info)\W*:|.*(?:\s=\s|:\s|:$)")
_UNIT = re.compile(r" *(?:\[[^\[\]]*\]|(?<= )\([^()]*\))$")
_WORD = re.compile(r"\"[^\"]*\"|(?:[^\s(\[]|[(\[][^)\]]{0,40}[)\]]|[(\[])++(?: \[[^\]]*\]| \([^)]*\))?")
_LINES_ABOVE = 4  # among which a row's headings are sought, apart from rules and empty lines


@dataclass
class _Table:
    headings: list[str]
    delimiter: str | None
    rows: list[str] = field(default_factory=list)
    doubt: str = ""  # a line that may be its last row or not

    def cells(self, line: str) -> list[str]:
        if self.delimiter:
            return [
                cell.strip().strip('"') for cell in line.strip().strip(self.delimiter).split(self.delimiter)
            ]
        return re.sub(r"\||(?<!\w)\(|\)(?<!\(ind\))", " ", line).split()  # OpenFOAM's vectors

    def whole_row(self, line: str, name: str) -> list[str]:
        """Return the cells of a row from which `name` is to be read."""
        if self.doubt:
            raise UnreadableError.in_line(f"a table of {name!r} whose last row is in doubt", self.doubt)
        if len(cells := self.cells(line)) != len(self.headings):
            what = f"a row of {len(cells)} cells below {len(self.headings)} headings, for {name!r}"
            raise UnreadableError.in_line(what, line)
        return cells

    def is_headed(self, line: str) -> bool:
        return self.headings[0] in line and any(other.headings == self.headings for other in _splits(line))

    def goes_on(self, new: "_Table", above: list[str], row: str, *, is_parted: bool) -> bool:
        """Whether headings only repeat its own. Others may be a remark with a word for each column."""
        rises = self.step(row) > self.step(self.rows[-1])
        if new.headings == self.headings:
            return rises or (len(above) == 1 and self.step(row) != self.step(self.rows[0]))
        if self.is_next_step(row) or (rises and len(new.headings) == len(self.headings) and not is_parted):
            self.doubt = above[-1]
        return False

    def takes(self, line: str, *, is_next: bool) -> bool:
        """Whether a line is one of its rows, even a broken one, rather than a remark such as "3 warnings"."""
        cells = self.cells(line)
        fits = len(cells) == len(self.headings)
        if fits and is_next:
            return True
        cells, before = cells if len(cells) > 1 else line.split(), self.cells(self.rows[-1])
        words = [at for at, cell in enumerate(cells) if cell[:1].isalpha() and plain_number(cell) is None]
        strange = sum(at >= len(before) or plain_number(before[at]) is not None for at in words)
        belongs = fits or is_next or self.step(line) > self.step(self.rows[-1])
        return self.is_next_step(line) or (belongs and 2 * strange < len(cells))

    def step(self, line: str) -> float:
        """Return a line's first number, or NaN."""
        number = plain_number("".join(self.cells(line)[:1]))
        return math.nan if number is None else number

    def is_next_step(self, line: str) -> bool:
        """Whether a line's first number goes on evenly from those of the last two rows."""
        a, b, c = [math.nan, *map(self.step, (*self.rows[-2:], line))][-3:]
        return a < b and math.isclose(c - b, b - a, rel_tol=1e-3)

    def place(self, name: str) -> int | None:
        found = [at for at, heading in enumerate(self.headings) if heading == name]
        found = found or [at for at, heading in enumerate(self.headings) if _UNIT.sub("", heading) == name]
        if len(found) > 1:
            raise UnreadableError.in_line(f"several columns headed {name!r}", " ".join(self.headings))
        return found[0] if found else None


class PrintedTables:
    """`Cd` is the last row's number, and `max(Cd)` the column's largest. The last table with it counts."""

    def __init__(self, output: str) -> None:
        self._tables = _tables(output)
        self._headings = {*self.names, *(heading for table in self._tables for heading in table.headings)}

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(_UNIT.sub("", h) for table in self._tables for h in table.headings))

    def has(self, name: str) -> bool:
        names = {name, *(asked.groups()[1:] if (asked := _SUMMARY.fullmatch(name)) else ())}
        return not names.isdisjoint(self._headings)

    def number(self, name: str) -> tuple[float, str]:
        """Return the number, and the last line that it comes from."""
        column = self._column(name)
        assert column
        table, at, summary = column
        numbers = []
        for line in table.rows[-1:] if summary == "last" else table.rows:
            if (number := plain_number(table.whole_row(line, name)[at])) is None:
                raise UnreadableError.in_line(f"something other than one plain number for {name!r}", line)
            numbers.append(number)
        return math.nan if any(map(math.isnan, numbers)) else SUMMARIES[summary](numbers), line.strip()

    def cells(self, name: str, beside: str) -> list[tuple[str, str]]:
        """Return each row's cell of a column that stands `beside` the named one, and then of that."""
        column = self._column(name)
        assert column
        (table, at, _), first = column, column[0].place(beside) or 0
        return [(row[first], row[at]) for row in (table.whole_row(line, name) for line in table.rows)]

    def beside(self, name: str) -> list[str]:
        """Return the names of the columns in the same table."""
        column = self._column(name)
        return [_UNIT.sub("", heading) for heading in column[0].headings] if column else []

    def _column(self, name: str) -> tuple[_Table, int, str] | None:
        asked = _SUMMARY.fullmatch(name)
        for summary, heading in [("last", name), *([asked.groups()] if asked else [])]:
            for table in reversed(self._tables):
                if (at := table.place(heading)) is not None:
                    return table, at, summary
        return None


def _tables(output: str) -> list[_Table]:
    """A table goes on past warnings and its own headings, until other headings have rows."""
    tables, above, is_parted = list[_Table](), list[str](), False
    for line in output.splitlines():
        line = line if line.isascii() and "\x1b" not in line else tidied(line)
        is_banner = (
            "*" in line and not line.strip(" ").strip("*") and not (tables and len(tables[-1].headings) == 1)
        )
        if is_banner or not _STARTS_A_ROW.match(line):
            if is_banner or _RULE.fullmatch(line):
                is_parted = True
            else:
                above.append(line)
            continue
        last = tables[-1] if tables else None
        new = _headed(above[-_LINES_ABOVE:], line, last)
        if new and not (last and last.goes_on(new, above, line, is_parted=is_parted)):
            tables.append(last := new)
        if last and (new or last.takes(line, is_next=not above)):
            last.rows.append(line)
            above, is_parted = [], False
        else:
            above.append("")  # a line such as "99.5% CPU use" parts what is above it from what follows
    for last in tables[-1:]:  # a last run may have printed its headings, and no row
        last.doubt = next((line for line in above[1:] if last.is_headed(line)), last.doubt)
    return tables


def _headed(above: list[str], row: str, last: _Table | None) -> _Table | None:
    """Return the table that a row begins, if any. Units and comments may stand below the headings."""
    if last and any(map(last.is_headed, above)):
        return _Table(last.headings, last.delimiter)
    for line in reversed(above):
        for table in _splits(line):
            numbers = [plain_number(cell) is not None or "**" in cell for cell in table.cells(row)]
            are_units = all(heading[:1] in "([-" for heading in table.headings)
            if len(numbers) == len(table.headings) and any(numbers[:3]) and not are_units:
                return table
        if not re.match(r"\s*[#%(\[|-]", line):
            break
    return None


def _splits(line: str) -> Iterator[_Table]:
    """Yield each way in which a line may be read as headings."""
    if _MESSAGE.match(line) or not (text := line.strip().lstrip("#%").strip()):
        return
    for delimiter in "|;,\t":
        if delimiter in text.strip(delimiter):
            headings = _Table([], delimiter).cells(text)
            yield from (_Table(headings, delimiter), _Table(headings, None))
    for words in (_WORD.findall(text), text.split(), re.split(r"\s{2,}", text)):
        yield _Table([word.strip('"') for word in words], None)
