"""The page is built from these pieces of HTML, which escape every string that is not already one of them."""

import html
import math
from collections.abc import Iterable, Sequence

from mrqpso.inputs.text import printable


class Markup(str):
    """This is HTML of our own. Any other string is escaped on its way into the page."""


def text(content: object) -> str:
    return content if isinstance(content, Markup) else html.escape(printable(content))


def tag(name: str, *content: object, **attributes: object) -> Markup:
    """In an attribute's name, an underscore stands for a hyphen, or is dropped at the end."""
    settings = "".join(f' {k.rstrip("_").replace("_", "-")}="{text(v)}"' for k, v in attributes.items())
    return Markup(f"<{name}{settings}>{''.join(map(text, content))}</{name}>")


def section(title: str, *content: Markup) -> Markup:
    return tag("section", tag("h2", title), *content)


def note(*sentences: str) -> Markup:
    """Join the sentences that are not empty into a paragraph."""
    return tag("p", " ".join(filter(None, sentences)))


def table(headings: Sequence[object], rows: Iterable[Sequence[object]], kind: str = "") -> Markup:
    head = tag("thead", tag("tr", *(tag("th", heading) for heading in headings)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body, class_=kind), class_="scroll")


def lines(message: str) -> Markup:
    return tag("pre", Markup("\n".join(map(text, message.splitlines()))))


def short(value: object, digits: int = 6, letters: int = 40) -> Markup:
    """Round a number or shorten a text, and keep the rest for the tooltip. NaN is a dash."""
    if isinstance(value, float):
        return tag("span", f"{value:.{digits}g}", title=float(value)) if value == value else Markup("–")
    whole = str(value)
    if len(whole) <= letters:
        return Markup(text(whole))
    return tag("span", whole[: letters - 1] + "…", title=whole[:2000])


def with_error(value: float, error: float) -> Markup:
    """Round a standard error to two digits, and the value to the same place."""
    place = math.floor(math.log10(float(f"{error:.2g}"))) - 1
    digits = math.floor(math.log10(max(abs(value), error))) - place + 1
    forms = [f".{-place}f"] * 2 if -8 <= place <= 0 else [f"#.{min(digits, 15)}g", "#.2g"]
    shown = tag("span", format(round(value, -place) + 0.0, forms[0]), title=float(value))
    return tag("span", shown, tag("small", f" ± {error:{forms[1]}}"))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
