"""A table of text, written as Markdown, LaTeX or CSV. Whatever a cell holds, it stays text."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from mrqpso.studies.latex import PREAMBLE, floats

MISSING = "–"

# An underscore within a word, and a < or & that starts no tag or entity, mean nothing to Markdown.
_MARKDOWN_SPECIAL = re.compile(r"[\\`*\[\]|~$]|<(?=\S)|&(?=\S)|(?<![^\W_])_|_(?![^\W_])")


@dataclass(frozen=True)
class TextTable:
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    labels: int = 1  # the leading columns, which are set flush left
    bold: frozenset[tuple[int, int]] = frozenset()  # cells, by row and column

    def markdown(self) -> str:
        return f"## {_markdown(self.title)}\n\n{self.markdown_body()}"

    def markdown_body(self) -> str:
        """Without the title. It is padded, so that it also reads well in a terminal."""
        header, *rows = [[_markdown(cell) for cell in row] for row in (self.header, *self.rows)]
        for row, column in self.bold:
            rows[row][column] = f"**{rows[row][column]}**"
        widths = [max(3, *map(len, column)) for column in zip(header, *rows, strict=True)]
        rule = ["-" * (width - 1) + "-:"[column >= self.labels] for column, width in enumerate(widths)]

        def line(row: list[str]) -> str:
            labels = map(str.ljust, row[: self.labels], widths)
            figures = map(str.rjust, row[self.labels :], widths[self.labels :])
            return f"| {' | '.join([*labels, *figures])} |\n"

        return "".join(map(line, [header, rule, *rows])) + _paragraph(_markdown(self.note))

    def latex(self) -> str:
        return floats(self.title, self.header, self.rows, self.note, self.labels, self.bold)


def markdown_page(title: str, tables: Iterable[TextTable]) -> str:
    return "\n".join([f"# {_markdown(title)}\n", *(table.markdown() for table in tables)])


def latex_page(tables: Iterable[TextTable]) -> str:
    return "\n".join([PREAMBLE, *(table.latex() for table in tables)])


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Numbers keep every digit. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell for cell in row]
        for row in (header, *rows)
    )
    return text.getvalue()


def number(value: float | None, digits: int = 4) -> str:
    if value is None or math.isnan(value):
        return MISSING
    return f"{value + 0.0:.{digits}g}"  # adding zero turns -0.0 into 0.0


def _paragraph(text: str) -> str:
    return f"\n{text}\n" if text else ""


def _markdown(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", text)
