"""One part's figures: as Markdown, in the saved results, and between its markers in docs/speed.md."""

import json
import os
import platform
import re
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[3]
RESULTS = ROOT / "results" / "benchmarks" / "speed.json"
PAGE = ROOT / "docs" / "speed.md"


@dataclass(frozen=True)
class Row:
    case: str
    figures: list[float | None]


@dataclass(frozen=True)
class Table:
    columns: list[str]  # the case, then each figure
    rows: list[Row]

    def markdown(self) -> str:
        lines = [self.columns, ["---", *["--:"] * (len(self.columns) - 1)]]
        lines += [[row.case, *map(_rounded, row.figures)] for row in self.rows]
        return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)

    def save(self, part: str) -> None:
        results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
        results[part] = {"machine": machine(), **asdict(self)}
        RESULTS.write_text(json.dumps(results, indent=1) + "\n")
        start, end = f"<!-- {part} -->\n", f"<!-- /{part} -->"
        before, is_shown, rest = PAGE.read_text(encoding="utf-8").partition(start)
        if is_shown:
            PAGE.write_text(before + start + self.markdown() + rest[rest.index(end) :], encoding="utf-8")


def _rounded(figure: float | None) -> str:
    if figure is None:
        return ""
    return f"{figure:,.{0 if figure >= 100 else 1 if figure >= 10 else 2}f}"


def machine() -> str:
    processor = platform.machine()
    with suppress(OSError):
        description = Path("/proc/cpuinfo").read_text()
        if model := re.search(r"model name\s*: (.*)", description):
            vectors = (
                "AVX-512" if "avx512f" in description else "AVX2" if "avx2" in description else "no AVX2"
            )
            processor = f"{model[1]} ({vectors})"
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}, numpy {np.__version__}"
