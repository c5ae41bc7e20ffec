"""The one place where a user's file becomes text: any Unicode encoding, any line ending."""

import codecs
import logging
import os
import re
import tomllib
from dataclasses import dataclass
from typing import Any

from mrqpso.errors import InputError
from mrqpso.limits import MAX_DOTTED_KEYS, MAX_FILE_BYTES, MAX_NESTING
from mrqpso.programs.files import read_bytes

log = logging.getLogger("mrqpso")

_MARKS = {  # UTF-32's first, since one begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Western text has a few accents and signs among ASCII. Other scripts, misread, give runs or oddities.
_NOT_WESTERN = re.compile(r"[^\x00-\x7fÀ-ÏÑ-Üß-ïñ-üµ°±²³·€£§©®«»‘’“”„–—…\xa0]|[À-ü]{3}|(?<![\w])[À-ü]{2}\b")
_TOML_TEXT = re.compile(  # strings and comments; one that is left open runs to the end
    r'"""(?:\\.|[^"\\]|"(?!""))*+"{0,5}|"(?:\\.|[^"\\\n])*+"?|' r"'{3}.*?(?:'{3,5}|\Z)|'[^'\n]*+'?|#[^\n]*",
    re.S,
)
_DOTTED = re.compile(r"(?<![\w-])[\w-]++(?:[ \t]*+\.[ \t]*+[\w-]++)++(?P<assigned>[ \t]*=)?")
_TOML_HINTS = {
    r"[“”„‘’]": 'use straight quotes (")',
    r'"[^"]*\\': "in a path use / or single quotes, since \\ starts an escape",
    r"=\s*[-+]?\d+,\d": "write numbers with a decimal point, and without commas",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true or false in lower case",
    r"=\s*[-+]?(\.\d|\d+\.(?!\d))": "a number needs digits on both sides of its point",
    r"^[^=]*=\s*(?!true|false)[A-Za-z./]": "put text in quotes",
    r"^[^=\[\]]*$": "a line holds key = value, or starts with # as a comment",
}


@dataclass(frozen=True)
class EncodedPath:
    """A path together with the code page that the user named for files that are not Unicode."""

    path: str
    encoding: str | None

    def __fspath__(self) -> str:
        return self.path


def printable(text: object) -> str:
    """On one line, with every invisible character spelt as its escape."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def at_line(path: str | os.PathLike[str], line: int | None, message: object) -> InputError:
    return InputError(f"{path}, line {line}: {message}" if line else f"{path}: {message}")


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """With "\\n" line ends. `encoding` is for a file that is not Unicode."""
    return decoded(path, read_bytes(path, MAX_FILE_BYTES), encoding)


def decoded(path: str | os.PathLike[str], content: bytes, encoding: str | None) -> str:
    if content.startswith(_WORKBOOK_MARKS):
        raise InputError(
            f"{path} is not text, but an archive or a workbook that is old or has a password; "
            "a table may be saved as .xlsx or CSV"
        )
    text = _decode(path, content, encoding).replace("\ufeff", "").rstrip("\x1a\0")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise at_line(path, _line_at(text, text.index("\0")), "a NUL byte: this is not a text file")
    return text


def read_toml(path: str | os.PathLike[str], encoding: str | None = None) -> dict[str, Any]:
    return parse_toml(read_text(path, encoding), path)


def parse_toml(text: str, path: str | os.PathLike[str]) -> dict[str, Any]:
    text = text.replace("\xa0", " ")  # text pasted from a page has no-break spaces
    too_deep = InputError(f"{path} is nested more deeply than the limit of {MAX_NESTING} levels")
    _check_dotted_keys(text, path)
    try:
        content = tomllib.loads(text + "\n")
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        cause, _, place = str(error).partition(" (at ")
        lines = text.rstrip().split("\n")
        number = min(int(found[1]) if (found := re.match(r"line (\d+)", place)) else len(lines), len(lines))
        line = lines[number - 1].strip()[:200]
        hint = next((f"; {hint}" for sign, hint in _TOML_HINTS.items() if re.search(sign, line)), "")
        raise at_line(path, number, f"not valid TOML ({cause}) in {line!r:.80}{hint}") from None
    level: list[Any] = [content]
    for _ in range(MAX_NESTING):
        inner = (item for value in level for item in (value.values() if isinstance(value, dict) else value))
        level = [item for item in inner if isinstance(item, dict | list)]
    if level:
        raise too_deep
    return content


def _check_dotted_keys(text: str, path: str | os.PathLike[str]) -> None:
    """tomllib needs memory in the square of a key's parts, so they are counted before it starts."""
    bare, total = _TOML_TEXT.sub(lambda found: "s" + "\n" * found[0].count("\n"), text), 0
    for key in _DOTTED.finditer(bare):
        dots = key[0].count(".")
        total += dots if dots > 1 or key["assigned"] or not key[0].lstrip("-")[:1].isdigit() else 0
        if dots >= MAX_NESTING:
            why = f"a key is nested more deeply than the limit of {MAX_NESTING} levels"
            raise at_line(path, _line_at(bare, key.start()), why)
        if total > MAX_DOTTED_KEYS:
            raise InputError(f"{path} has more dots in its keys than the limit of {MAX_DOTTED_KEYS:,}")


def _decode(path: str | os.PathLike[str], content: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    marked = marked or _unmarked_utf16(content[:400])
    for name in [marked] if marked else ["utf-8", encoding] if encoding else ["utf-8"]:
        try:
            return content.decode(name)
        except LookupError:
            raise InputError(f"unknown encoding {name!r}; examples are cp1252 and shift_jis") from None
        except UnicodeDecodeError as error:
            before = content[: error.start].decode(name, errors="replace")
            line, byte = _line_at(before, len(before)), content[error.start]
    text = content.decode("cp1252", errors="replace")
    if marked or encoding:
        raise at_line(path, line, f"byte {byte:#x} is not valid {name}; save the file as UTF-8")
    if _NOT_WESTERN.search(text):
        raise at_line(
            path,
            line,
            f"byte {byte:#x} is not UTF-8, and the code page is unclear; "
            "save the file as UTF-8, or name its encoding, as in --encoding cp1251",
        )
    log.warning(
        "%s, line %d: not UTF-8, so it is read as Windows-1252, where byte %#x is %r; --encoding overrides",
        *(path, line, byte, bytes([byte]).decode("cp1252")),
    )
    return text


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) // 4 or min(even, odd) > len(start) // 16:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _line_at(text: str, position: int) -> int:
    return len(re.findall("\r\n|\r|\n", text[:position])) + 1
