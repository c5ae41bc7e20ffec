"""Rows of plain text as LaTeX floats that pdflatex can set, in a paper of one column or of two."""

import math
import re
from collections.abc import Set
from itertools import pairwise, zip_longest
from typing import NamedTuple

PREAMBLE = "% Needs \\usepackage{booktabs}. Sized for a text width of 16 cm, or columns of 7.8 cm.\n"

_TEXT_POINTS, _COLUMN_POINTS, _LINES_A_PAGE = 455, 222, 40
_LEAST_GAP, _USUAL_GAP = 3, 6  # points on each side of a column
# The width of a digit in points, in a 10-point document. Small letters average about the same.
_DIGIT_POINTS = {"small": 4.63, "footnotesize": 4.25}
_BEFORE_LAST_BRACKETS = re.compile(r" (?=\([^()]*\)(?: .)?$)")  # a sign may follow them

_SYMBOLS = (
    "αalpha βbeta γgamma δdelta εvarepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu νnu ξxi πpi ρrho "
    "σsigma τtau υupsilon φvarphi χchi ψpsi ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΦPhi ΨPsi "
    "ΩOmega ±pm ×times ≤leq ≥geq ≠neq ≈approx ∞infty"
)
_ESCAPES = str.maketrans(
    {special: "\\" + special for special in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"}
    | {"–": "--", "−": "$-$", "²": r"\textsuperscript{2}"}
    | {symbol[0]: f"$\\{symbol[1:]}$" for symbol in _SYMBOLS.split()}
)


class Cell(NamedTuple):
    lines: list[str]
    is_bold: bool

    @property
    def width(self) -> float:
        """In digits. Capitals and mathematical signs are half as wide again, and bold type a seventh."""
        widths = (len(line) + sum(c.isupper() or not c.isascii() for c in line) / 2 for line in self.lines)
        return max(widths) * (1.15 if self.is_bold else 1)


Grid = list[list[Cell]]  # its first row is the header


def escaped(text: str) -> str:
    return text.translate(_ESCAPES)


def floats(
    title: str, header: list[str], rows: list[list[str]], note: str, labels: int, bold: Set[tuple[int, int]]
) -> str:
    """A table that is too wide or too long for a page becomes several. Each repeats the labels."""
    grid = [
        [Cell([text], (r, c) in bold) for c, text in enumerate(row)]
        for r, row in enumerate([header, *rows], -1)
    ]
    if _fit(grid, _TEXT_POINTS) is None:  # figures in brackets go beneath the ones that they follow
        for row in grid[1:]:
            row[labels:] = [
                Cell(_BEFORE_LAST_BRACKETS.split(cell.lines[0]), cell.is_bold) for cell in row[labels:]
            ]
    parts = [page for narrow in _side_by_side(grid, labels) for page in _pages(narrow)]
    titles = [title, *[f"{title} (continued)"] * (len(parts) - 1)]
    return "\n".join(_float(text, part, note, labels) for text, part in zip(titles, parts, strict=True))


def _side_by_side(grid: Grid, labels: int) -> list[Grid]:
    """The fewest groups of columns that each fit the page."""
    figures, groups = len(grid[0]) - labels, [grid]
    for count in range(2, figures + 1):
        if all(_fit(group, _TEXT_POINTS) for group in groups):
            break
        edges = [labels + figures * part // count for part in range(count + 1)]
        groups = [[row[:labels] + row[left:right] for row in grid] for left, right in pairwise(edges)]
    return groups


def _pages(grid: Grid) -> list[Grid]:
    header, *rows = grid
    height = max(len(cell.lines) for row in grid for cell in row)
    count = max(math.ceil(len(rows) / (_LINES_A_PAGE // height)), 1)
    return [[header, *rows[len(rows) * n // count : len(rows) * (n + 1) // count]] for n in range(count)]


def _float(title: str, grid: Grid, note: str, labels: int) -> str:
    in_a_column = _fit(grid, _COLUMN_POINTS)
    size, gap = in_a_column or _fit(grid, _TEXT_POINTS) or ("tiny", _LEAST_GAP)
    kind, (heading, *body) = "table" if in_a_column else "table*", map(_row, grid)
    lines = [
        rf"\begin{{{kind}}}[tp]",
        rf"\caption{{{escaped(title)}}}",
        rf"\smallskip\centering\{size}\setlength{{\tabcolsep}}{{{gap}pt}}",
        rf"\begin{{tabular}}{{{('l' * labels).ljust(len(grid[0]), 'r')}}}",
        *(r"\toprule", heading, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"),
        *([rf"\par\smallskip\footnotesize {escaped(note)}"] if note else []),
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"


def _fit(grid: Grid, points: int) -> tuple[str, int] | None:
    """The largest type that fits, and the gap that it leaves room for."""
    widths = [max(cell.width for cell in column) for column in zip(*grid, strict=True)]
    for size, digit in _DIGIT_POINTS.items():
        if (gap := int((points - digit * sum(widths)) / (2 * len(widths)))) >= _LEAST_GAP:
            return size, min(gap, _USUAL_GAP)
    return None


def _row(cells: list[Cell]) -> str:
    texts = (
        [rf"\textbf{{{escaped(line)}}}" if c.is_bold else escaped(line) for line in c.lines] for c in cells
    )
    return "\n".join(" & ".join(line) + r" \\" for line in zip_longest(*texts, fillvalue=""))
