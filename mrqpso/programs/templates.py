"""A program's input file, with placeholders that each call fills in."""

import codecs
import re
import stat
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mrqpso.errors import InputError
from mrqpso.limits import MAX_TEMPLATE_BYTES

_SUFFIX = ".tpl"
_WIDE_ENCODINGS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_FORMAT = re.compile(r"(?:.?[<>^=])?[-+ ]?#?\d{0,3}(?:\.\d{1,3})?[deEfFgGs]?")


def name_pattern(names: Iterable[str]) -> str:
    """Return a regular expression that matches each of the names, and any other identifier."""
    odd = sorted((name for name in names if not re.fullmatch(r"[^\W\d]\w*", name)), key=len, reverse=True)
    return "|".join([*map(re.escape, odd), r"[^\W\d]\w*+"])


class Template:
    """`{name}` and `{name:.6e}` are filled in, and `{{name}}` becomes `{name}`. Every other byte is kept."""

    def __init__(self, path: Path, samples: Mapping[str, list[Any]]) -> None:
        """Read the file. `samples` holds a value of each type that a name can have, to try the formats on."""
        try:
            with path.open("rb") as file:
                self.content = file.read(MAX_TEMPLATE_BYTES + 1)
            self._mode = stat.S_IMODE(path.stat().st_mode) | stat.S_IWUSR
        except OSError as error:
            raise InputError(f"cannot read the template {path}: {error.strerror}") from None
        if len(self.content) > MAX_TEMPLATE_BYTES:
            megabytes = MAX_TEMPLATE_BYTES >> 20
            raise InputError(f"the template {path} is larger than the limit of {megabytes} MiB")
        self.source = path
        self.target = path.with_suffix("") if path.suffix.lower() == _SUFFIX else path
        wide = _WIDE_ENCODINGS.get(self.content[:2]) if len(self.content) % 2 == 0 else None
        self._codec = (wide, "surrogatepass") if wide else ("utf-8", "surrogateescape")
        self._text = self.content.decode(*self._codec)
        self._fields: list[tuple[int, int, str, str | None]] = []  # start, end, name; no format if escaped

        name = name_pattern(samples)
        field = rf"\{{(?P<name>{name})(?::(?P<format> ?[^{{}}\s]{{1,20}}))?\}}"
        for found in re.finditer(field, self._text):
            (start, end), form = found.span(), found["format"] or ""
            is_dictionary = form.startswith(" ") and not form.endswith(tuple("deEfFgG"))  # as in {a: 1}
            if is_dictionary or found["name"] not in samples:
                continue
            if self._text[start - 1 : start] == "{" and self._text[end : end + 1] == "}":
                self._fields.append((start - 1, end + 1, found[0], None))
            elif _fits(form, samples[found["name"]]):
                self._fields.append((start, end, found["name"], form))
            else:
                line = self._text.count("\n", 0, start) + 1
                raise InputError(
                    f"{path}, line {line}: {form!r} is not a format for {found['name']!r}; examples are .6e, "
                    f"12.4f and, for an integer, 5d. To keep the text as it is, write {{{found[0]}}}"
                )

    @property
    def names(self) -> set[str]:
        """The names that it has a placeholder for."""
        return {name for _, _, name, form in self._fields if form is not None}

    def write(self, target: Path, values: Mapping[str, Any], *, executable: bool = False) -> None:
        """Write a new file in place of `target`, and so never through a link."""
        parts, position = list[str](), 0
        for start, end, name, form in self._fields:
            parts += self._text[position:start], name if form is None else format(values[name], form)
            position = end
        target.unlink(missing_ok=True)
        target.write_bytes("".join([*parts, self._text[position:]]).encode(*self._codec))
        target.chmod(self._mode | stat.S_IXUSR * executable)


def _fits(form: str, samples: list[Any]) -> bool:
    if not _FORMAT.fullmatch(form):
        return False
    try:
        for sample in samples:
            format(sample, form)
    except (ValueError, TypeError):
        return False
    return True
