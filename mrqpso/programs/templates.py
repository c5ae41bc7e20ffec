"""A program's input file, with placeholders that each call fills in."""

import codecs
import re
import stat
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mrqpso.errors import InputError, warn_caller
from mrqpso.limits import MAX_TEMPLATE_BYTES
from mrqpso.programs.files import read_bytes
from mrqpso.programs.literals import Place, language_of, places

_SUFFIX = ".tpl"
_WIDE_ENCODINGS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_FORMAT = re.compile(r"(?:.?[<>^=])?[-+ ]?#?(?P<width>\d{0,3})(?:\.\d{1,3})?[deEfFgGs]?")


def name_pattern(names: Iterable[str]) -> str:
    """Return a regular expression that matches each of the names, and any other identifier."""
    odd = sorted((name for name in names if not re.fullmatch(r"[^\W\d]\w*", name)), key=len, reverse=True)
    return "|".join([*map(re.escape, odd), r"[^\W\d]\w*+"])


def warn_if_theirs(where: str, name: str, text: str, start: int) -> None:
    """LAMMPS, the shell and many others write their own variables as ${name}."""
    if text.endswith(("$", "$ENV"), 0, start):
        warn_caller(
            f"{where}: ${{{name}}} becomes a dollar sign and the value; if it is the program's own variable, "
            f"write ${{{{{name}}}}}"
        )


class _Field(NamedTuple):
    start: int
    end: int
    name: str  # or the text that stands for it, if it is escaped
    form: str | None  # None if it is escaped
    place: Place = Place()


class Template:
    """`{name}` and `{name:.6e}` are filled in, and `{{name}}` becomes `{name}`. Every other byte is kept."""

    def __init__(self, path: Path, samples: Mapping[str, list[Any]]) -> None:
        """Read the file. `samples` holds each name's choices, or its bounds and some numbers between."""
        self.content = read_bytes(path, MAX_TEMPLATE_BYTES, "the template ")
        self._mode = stat.S_IMODE(path.stat().st_mode) | stat.S_IWUSR
        self.source = path
        self.target = path.with_suffix("") if path.suffix.lower() == _SUFFIX else path
        wide = _WIDE_ENCODINGS.get(self.content[:2]) if len(self.content) % 2 == 0 else None
        self._codec = (wide, "surrogatepass") if wide else ("utf-8", "surrogateescape")
        self._text = self.content.decode(*self._codec)
        self._fields: list[_Field] = []

        name = name_pattern(samples)
        field = rf"\{{(?P<name>{name})(?::(?P<format> ?[^{{}}\s]{{1,20}}))?\}}"
        for found in re.finditer(field, self._text):
            (start, end), form = found.span(), found["format"] or ""
            is_dictionary = form.startswith(" ") and not form.endswith(tuple("deEfFgG"))  # as in {a: 1}
            if is_dictionary or found["name"] not in samples:
                continue
            if self._text[start - 1 : start] == "{" and self._text[end : end + 1] == "}":
                self._fields.append(_Field(start - 1, end + 1, found[0], None))
            else:
                self._fields.append(_Field(start, end, found["name"], form))
        spans = [(field.start, field.end) for field in self._fields]
        found_places = places(language_of(self.target, self._text), self._text, spans)
        self._fields = [f._replace(place=place) for f, place in zip(self._fields, found_places, strict=True)]
        self._check(samples)

    @property
    def formats(self) -> set[tuple[str, str]]:
        """The names that it has a placeholder for, each with each of its formats."""
        return {(field.name, field.form) for field in self._fields if field.form is not None}

    def write(self, target: Path, values: Mapping[str, Any], *, executable: bool = False) -> None:
        """Write a new file in place of `target`, and so never through a link."""
        parts, position = list[str](), 0
        for start, end, name, form, place in self._fields:
            text = name if form is None else place.spelt(values[name], format(values[name], form))
            parts += self._text[position:start], text
            position = end
        target.unlink(missing_ok=True)
        target.write_bytes("".join([*parts, self._text[position:]]).encode(*self._codec))
        target.chmod(self._mode | stat.S_IXUSR * executable)

    def _check(self, samples: Mapping[str, list[Any]]) -> None:
        """Try each kind of placeholder once, and say what is wrong with it by the line of the first."""
        edges = Counter(at for field in self._fields if field.form for at in (field.start, field.end))
        tried, line, counted = set(), 1, 0
        for start, end, name, form, place in self._fields:
            touches = edges[start] + edges[end] > 2
            if form is None or (kind := (name, form, place, touches, self._text[start - 1] == "$")) in tried:
                continue
            tried.add(kind)
            line, counted = line + self._text.count("\n", counted, start), start
            where, field = f"{self.source}, line {line}", self._text[start:end]
            if (texts := _formatted(form, samples[name])) is None:
                raise InputError(
                    f"{where}: {form!r} is not a format for {name!r}; examples are .6e, "
                    f"12.4f and, for an integer, 5d. To keep the text as it is, write {{{field}}}"
                )
            warn_if_theirs(where, name, self._text, start)
            place.check(where, name, samples[name])
            if 0 < _width(form) < len(widest := max(texts, key=len)):
                message = f"{where}: the format of {field} cannot hold {name!r}, which may be {widest:.80}"
                if touches:
                    raise InputError(f"{message}, so it would run into the next field; widen it, or use e")
                warn_caller(f"{message}, so whatever follows would shift")


def _width(form: str) -> int:
    parts = _FORMAT.fullmatch(form)
    return int(parts["width"] or 0) if parts else 0


def _formatted(form: str, samples: list[Any]) -> list[str] | None:
    try:
        return [format(sample, form) for sample in samples] if _FORMAT.fullmatch(form) else None
    except (ValueError, TypeError):
        return None
