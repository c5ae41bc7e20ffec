"""How a value is spelt in a shell script, JSON, YAML, TOML or XML, so that it is read back as itself."""

import html
import json
import re
import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mrqpso.errors import InputError, warn_caller

_FORMATS, _QUOTES = ("JSON", "YAML", "TOML"), ('"', "'")
SHELL, CODE = "shell", "code"  # the second is any other language with quotes and backslashes
_LANGUAGES = {".json": "JSON", ".yaml": "YAML", ".yml": "YAML", ".toml": "TOML", ".xml": "XML"}
_LANGUAGES |= dict.fromkeys([".sh", ".bash", ".sbatch", ".slurm", ".pbs"], SHELL)
_LANGUAGES |= dict.fromkeys([".py", ".r", ".pl", ".rb"], CODE)
SHELLS = re.compile(r"(?:a|ba|da|z|m?k|t?c|fi)?sh")
_DOUBLE, _COMMENT = r'"(?:\\.|[^"\\])*+"?', r"(?<!\S)#[^\n]*"
_STRINGS = {
    "JSON": _DOUBLE,
    "TOML": rf"{_DOUBLE}|'[^'\n]*+'?|#[^\n]*",
    "YAML": rf"""(?<![^\s\[{{,:])(?:"(?:\\.|[^"\\\n])*+"?|'(?:[^'\n]|'')*+'?)|{_COMMENT}""",
    CODE: rf"{_DOUBLE}|'(?:\\.|[^'\\\n])*+'?|{_COMMENT}",
    SHELL: rf"\\.|{_DOUBLE}|'[^']*+'?|{_COMMENT}|(?<!<)<<-? *['\"]?(\w+)[^\n]*\n.*?(?:^\t*\1$|\Z)",
}
_STARTS_A_VALUE = re.compile(r"[:=\[,]\s*[-+]?\Z")
_ENDS_A_VALUE = re.compile(r"[ \t]*(?:[,\]}\r\n]|\Z)|[ \t]+#")
# YAML's text needs no quotes, so there a comma or a bracket counts only within a list or a table.
_YAML_KEY = r"^ *(?:- +|[^\n]+?: +)(?:- +)*(?:[&!]\S+ +)?"
_YAML_STARTS = re.compile(
    rf"(?:(?P<flow>(?:{_YAML_KEY}|^ *)[\[{{][^\n]*?|[\[,]\s*\n *)|{_YAML_KEY})[-+]?\Z", re.M
)
_READ_TWICE = re.compile(r"\$\(|`|\b(?:eval|ssh|xargs)\b|sh +-\w*c")  # a place after these is within "$"
_RUNS = {"": r"[;&|<>()$`\\\"'\n]", '"': r"[\"$`]|\\(?!\w)", "'": "'", "<": r"[$`\n]|\\(?!\w)", "#": r"\n"}
_RUNS["$"] = rf"{_RUNS['']}|[*?~]"
_YAML_TRUTHS = "(?i:yes|no|on|off|true|false)"
_YAML_WORD = re.compile(rf"(?!(?:{_YAML_TRUTHS}|(?i:null))\Z)[A-Za-z_/][\w./+-]*(?: [\w./+-]+)*")
_SNIPPET = re.compile(
    r"true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?|\[.*\]|\{.*\}|\".*\"|'.*'"
)
_NEAR = 200  # characters before a placeholder that say what it is


class Place(NamedTuple):
    """`within` is the first character of the quotes or the comment around it, "-" after a sign, or ""."""

    language: str = ""
    within: str = ""

    def spelt(self, value: Any, text: str) -> str:
        """Return a value's literal, given its plain `text`."""
        language, within = self
        if language == "XML" and isinstance(value, str):
            return text if re.search(r"\A<.*>\Z|&#?\w+;", text) else html.escape(text)
        if language == SHELL and not within and re.fullmatch(r"\S*[*?\[{~#]\S*", text):
            return shlex.quote(text)
        if language not in _FORMATS or within == "#" or (within == "-" and isinstance(value, str)):
            return text
        if within in _QUOTES:
            return json.dumps(text, ensure_ascii=False)[1:-1] if within == '"' else text.replace("'", "''")
        if isinstance(value, str):
            is_bare = _SNIPPET.fullmatch(value) or (language == "YAML" and _YAML_WORD.fullmatch(value))
            return text if is_bare else json.dumps(value, ensure_ascii=False)
        if value is None or isinstance(value, bool):
            return json.dumps(value) if text == str(value) else text
        return re.sub(r"(?<![\d.])(\d+)(?=[eE])", r"\1.0", text) if language == "YAML" else text

    def check(self, where: str, name: str, values: Iterable[Any]) -> None:
        """Refuse a choice that would act as code, and warn of one that may be read as something else."""
        (language, within), doubts = self, []
        for value in values:
            about = f"{where}: the choice {value!r:.80} of {name!r}"
            if language == "TOML" and ("'" in str(value) if within == "'" else value is None and not within):
                raise InputError(
                    f"{about} has no spelling there in TOML; put double quotes around {{{name}}}"
                )
            if not isinstance(value, str):
                continue
            breaks_out = language == CODE and within in _QUOTES and re.search(rf"[\n{within}]|\\\Z", value)
            if breaks_out or (language == SHELL and re.search(_RUNS[within], value)):
                raise InputError(
                    f"{about} would be read as code. Pass it as an argument of its own, as in "
                    f"""sh -c './sim "$1"' sh {{{name}}}"""
                )
            if doubt := self._doubt(value, f'"{{{name}}}"'):
                doubts.append(f"{about} {doubt}")
        for doubt in doubts[:1]:
            warn_caller(doubt)

    def _doubt(self, text: str, quoted: str) -> str:
        if self.within:
            return "has a backslash, which may start an escape" * (self.language == CODE and "\\" in text)
        if self.language == SHELL and len(text.split()) > 1:
            return f"is split into words; to keep it whole, write {quoted}"
        if self.language in _FORMATS and _SNIPPET.fullmatch(text):
            return f"is written as it is; for {self.language} text, write {quoted}"
        if self.language == "YAML" and re.fullmatch(_YAML_TRUTHS, text):
            return "is written as text; for a truth value, choose between False and True"
        return ""


def language_of(path: Path, text: str) -> str:
    first = text[:_NEAR].partition("\n")[0]
    is_script = first.startswith("#!") and any(map(SHELLS.fullmatch, re.split("[/ \r]", first)))
    return SHELL if is_script else _LANGUAGES.get(path.suffix.lower(), "")


def places(language: str, text: str, spans: Iterable[tuple[int, int]]) -> Iterator[Place]:
    """Yield the place of each of the placeholders, which must come in order."""
    strings = re.finditer(_STRINGS.get(language, r"\A\Z"), text, re.S | re.M)
    string = next(strings, None)
    for start, end in spans:
        if language in ("", "XML"):
            yield Place(language)
            continue
        while string and string.end() <= start:
            string = next(strings, None)
        opening = text[string.start() : min(start, string.start() + _NEAR)] if string else ""
        within, before = opening[:1].strip("\\"), text[max(0, start - _NEAR) : start]
        if language == SHELL:
            yield Place(SHELL, _within_a_script(opening, before.rpartition("\n")[2]))
        elif within:
            yield Place(language, within)
        elif _is_a_whole_value(language, before, _ENDS_A_VALUE.match(text, end)):
            yield Place(language, "-" * before.endswith(("-", "+")))
        else:
            yield Place()


def _within_a_script(opening: str, line: str) -> str:
    if opening.startswith("<<"):  # a here-document starts on the next line, and a quoted one is plain text
        return "" if "\n" not in opening else "#" if re.match(r"<<-? *['\"]", opening) else "<"
    return "$" if opening[:1] in _QUOTES and _READ_TWICE.search(line) else opening[:1].strip("\\")


def _is_a_whole_value(language: str, before: str, ending: re.Match[str] | None) -> bool:
    if language != "YAML" or not ending:
        return bool(ending and _STARTS_A_VALUE.search(before))
    if not (start := _YAML_STARTS.search(before)):
        return False
    return bool(_STARTS_A_VALUE.search(before)) if start["flow"] else not ending[0].endswith((",", "]", "}"))
