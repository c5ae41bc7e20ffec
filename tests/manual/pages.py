"""The README and the pages under docs/, parsed.

Words after a block's language say what the tests do with it. With `file=NAME` it is saved under that name.
With one of `NOT_RUN` its commands are checked, but not run.
"""

from pathlib import Path
from typing import NamedTuple

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOT_RUN = {"cluster", "benchmark", "install"}  # it needs a cluster, takes minutes, or installs packages

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


class Block(NamedTuple):
    language: str
    marks: list[str]
    text: str
    line: int


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


def inline_tokens(page):
    return [child for token in tokens(page) for child in token.children or ()]


def blocks(page):
    fences = [(token.info.split() or ["text"], token) for token in tokens(page) if token.type == "fence"]
    return [Block(words[0], words[1:], token.content, token.map[0] + 1) for words, token in fences]


def spans(page):
    """Return the code within sentences and tables."""
    return [token.content for token in inline_tokens(page) if token.type == "code_inline"]
