"""Links, anchors and paths in the manual lead somewhere, and so do the code's pointers to the manual."""

import re
from itertools import pairwise
from urllib.parse import unquote, urlsplit

from tests.manual.pages import PAGES, ROOT, blocks, every_page, inline_tokens, spans, tokens


def links(page):
    targets = (token.attrs.get("href") or token.attrs.get("src") for token in inline_tokens(page))
    return [link for link in map(urlsplit, filter(None, targets)) if not link.scheme]


def anchors(page):
    """Return the anchors that GitHub gives the headings."""
    headings = [text for tag, text in pairwise(tokens(page)) if tag.type == "heading_open"]
    titles = ["".join(child.content for child in heading.children) for heading in headings]
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@every_page
def test_links_and_anchors_resolve(page):
    def resolves(link):
        target = page.parent / unquote(link.path) if link.path else page
        return target.exists() and (not link.fragment or unquote(link.fragment) in anchors(target))

    assert [link.geturl() for link in links(page) if not resolves(link)] == []


@every_page
def test_paths_in_code_exist(page):
    code = "\n".join([*spans(page), *(block.text for block in blocks(page))])
    paths = re.findall(r"(?<![\w./-])(?:configs|docs|examples|jobs|results|scripts|tests)/[\w./*-]*", code)
    assert [path for path in paths if not any(ROOT.glob(path))] == []


def test_the_readme_leads_to_every_page():
    assert set(PAGES[1:]) - {ROOT / link.path for link in links(ROOT / "README.md")} == set()


def test_the_pages_that_the_code_names_exist():
    sources = [path for folder in ("mrqpso", "scripts", "jobs") for path in (ROOT / folder).rglob("*.py")]
    named = {name for path in sources for name in re.findall(r"docs/[\w-]+\.md", path.read_text("utf-8"))}
    assert named and [name for name in named if not (ROOT / name).exists()] == []
