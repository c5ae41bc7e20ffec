"""Rows of plain text as a LaTeX table that pdflatex can set, and that fits the page."""

import re
from itertools import zip_longest

PREAMBLE = "% Needs \\usepackage{booktabs,longtable}. The type is sized for a text width of 16 cm.\n"

_TEXT_POINTS = 455  # 16 cm
_LEAST_GAP, _USUAL_GAP = 3, 6  # points on each side of a column
# The width of a digit in points, in a 10-point document. Letters average about the same.
_DIGIT_POINTS = {"normalsize": 5.0, "small": 4.63, "footnotesize": 4.25, "scriptsize": 3.99, "tiny": 3.41}
_HARD_TO_READ = ("scriptsize", "tiny")
_BEFORE_LAST_BRACKETS = re.compile(r" (?=\([^()]*\)$)")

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

Cell = list[str]  # its lines


def escaped(text: str) -> str:
    return text.translate(_ESCAPES)


def longtable(title: str, header: list[str], rows: list[list[str]], labels: int) -> str:
    """In a wide table, figures in brackets go beneath the ones that they follow."""
    grid = [[[text] for text in row] for row in (header, *rows)]
    if _fit(grid)[0] in _HARD_TO_READ:
        for cells, row in zip(grid[1:], rows, strict=True):
            cells[labels:] = map(_BEFORE_LAST_BRACKETS.split, row[labels:])
    heading, *body = map(_row, grid)
    size, gap = _fit(grid)
    lines = [
        rf"{{\{size}\setlength{{\tabcolsep}}{{{gap}pt}}",
        rf"\begin{{longtable}}{{{('l' * labels).ljust(len(header), 'r')}}}",
        rf"\caption{{{escaped(title)}}} \\",
        *(r"\toprule", heading, r"\midrule", r"\endfirsthead"),
        *(r"\toprule", heading, r"\midrule", r"\endhead"),
        *body,
        r"\bottomrule",
        r"\end{longtable}}",
    ]
    return "\n".join(lines) + "\n"


def _fit(grid: list[list[Cell]]) -> tuple[str, int]:
    """The largest type that fits, or else the smallest, and the gap that it leaves room for."""
    widths = [max(len(line) for cell in column for line in cell) for column in zip(*grid, strict=True)]
    for size, digit in _DIGIT_POINTS.items():
        gap = int((_TEXT_POINTS - digit * sum(widths)) / (2 * len(widths)))
        if gap >= _LEAST_GAP:
            return size, min(gap, _USUAL_GAP)
    return "tiny", _LEAST_GAP


def _row(cells: list[Cell]) -> str:
    lines = (" & ".join(map(escaped, texts)) for texts in zip_longest(*cells, fillvalue=""))
    return "\\\\*\n".join(f"{line} " for line in lines) + r"\\"  # the star keeps the lines on one page
