"""Each figure in the README's table stands in a table of the section that its row links to."""

import re

import pytest

from tests.manual.pages import ROOT

FIGURES = (ROOT / "README.md").read_text("utf-8").partition("## Figures")[2].partition("\n## ")[0]
NUMBER = r"(?<![\w.-])\d+(?:[.,]\d+)*"


def section(path, anchor):
    parts = re.split(r"^#+ (.*)\n", (ROOT / path).read_text("utf-8"), flags=re.MULTILINE)
    return dict(zip((title.lower().replace(" ", "-") for title in parts[1::2]), parts[2::2], strict=True))[
        anchor
    ]


@pytest.mark.parametrize("row", [line for line in FIGURES.splitlines() if line.startswith("|")][2:])
def test_a_row_of_figures_is_part_of_one_row_of_its_page(row):
    what, _, figures = row.strip("| ").partition("|")
    source = section(*re.search(r"\]\((.*?)#(.*?)\)", what).groups())
    shown = set(re.findall(NUMBER, figures))
    assert shown
    assert any(shown <= set(re.findall(NUMBER, line)) for line in source.splitlines() if line.startswith("|"))
