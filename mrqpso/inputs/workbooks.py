"""The sheets of an .xlsx workbook as CSV text, so that one reader serves both."""

import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from mrqpso.errors import InputError, unknown
from mrqpso.inputs.text import decoded
from mrqpso.limits import MAX_ROW_TAGS, MAX_SHEET_CELLS, MAX_WORKBOOK_BYTES, MAX_WORKBOOK_TAGS
from mrqpso.programs.files import read_bytes

_WITH_SHEET = re.compile(r"(.+\.xls[xm])#(.+)", re.I | re.S)
_UNCALCULATED = re.compile(rb'<c (?![^<>]*t="str")[^<>]*+><f[^<]*+(?:</f>)?(?:<v ?/>|<v></v>)?</c>')
_ROWS_SEARCHED = 60
_MOST_ROWS = 2**20


def table_text(
    path: str | os.PathLike[str], encoding: str | None, limit: int, merit: Callable[[str], int]
) -> str:
    """Return a text file, or a workbook's sheet: that of "book.xlsx#Name", or that of most `merit`."""
    named = None if Path(path).expanduser().exists() else _WITH_SHEET.fullmatch(os.fspath(path))
    content = read_bytes(named[1] if named else path, limit)
    if not content.startswith(b"PK\x03\x04"):
        return decoded(path, content, encoding)
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl's, of styles that it does not know
            return _sheet_text(path, content, named[2] if named else None, merit)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file raises errors of any kind
        raise InputError(f"{path} is not a whole .xlsx workbook ({error!r:.120}); save it as CSV") from None


def _sheet_text(path: object, content: bytes, name: str | None, merit: Callable[[str], int]) -> str:
    import openpyxl  # slow to load

    has_bare_formulas = _inspected(path, content)
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    sheets = {sheet.title: sheet for sheet in book.worksheets if name or sheet.sheet_state == "visible"}
    if name is None and len(sheets) > 1:
        merits = {
            title: merit(_as_csv(path, title, islice(_rows(sheets[title]), _ROWS_SEARCHED)))
            for title in sheets
        }
        name, *rivals = (title for title in merits if merits[title] == max(merits.values()))
        if rivals and merits[name]:
            raise InputError(
                f"the sheets {name!r} and {rivals[0]!r} of {path} both hold such a table; "
                f"name one, as in {Path(str(path)).name}#{name}"
            )
    if (name := name or next(iter(sheets))) not in sheets:
        raise unknown(f"sheet of {path}:", name, sheets)
    rows = _rows(sheets[name])
    if has_bare_formulas:  # a program that writes a formula does not work it out, and the cell is not empty
        formulas = _rows(openpyxl.load_workbook(io.BytesIO(content), read_only=True)[name])
        pairs = (zip(*both, strict=True) for both in zip(rows, formulas, strict=True))
        rows = ([formula if cell is None else cell for cell, formula in row] for row in pairs)
    return _as_csv(path, name, rows)


def _inspected(path: object, content: bytes) -> bool:
    """Refuse a workbook that is too large once unpacked. Return whether a formula lacks its value."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        if sum(part.file_size for part in parts) > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"{path} unpacks to more than the limit of {MAX_WORKBOOK_BYTES >> 20} MiB; use CSV"
            )
        tags, has_bare_formulas = 0, False
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # unpacked all at once
                raise zipfile.BadZipFile("its kind of compression is not a workbook's")
            with archive.open(part) as file:
                xml = file.read(part.file_size + 1)  # which stops at that size, even if it is a lie
            if xml.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n\0")[:1] != b"<":
                continue
            tags += _tags(xml)
            is_over = tags > MAX_WORKBOOK_TAGS or b"<!ENTITY" in xml.replace(b"\0", b"")
            if is_over or (
                tags > MAX_ROW_TAGS and max(map(_tags, re.split(b"row>|si>", xml))) > MAX_ROW_TAGS
            ):
                raise InputError(
                    f"{path} unpacks to more than the limit of {MAX_WORKBOOK_TAGS:,} XML tags, or of "
                    f"{MAX_ROW_TAGS:,} in one row or other part; use CSV"
                )
            has_bare_formulas |= bool(_UNCALCULATED.search(xml))
    return has_bare_formulas


def _tags(xml: bytes) -> int:
    return xml.count(b"<") - xml.count(b"</")


def _as_csv(path: object, title: str, rows: Iterable[Sequence[Any]]) -> str:
    text, cells, letters = io.StringIO(), 0, 0
    writer = csv.writer(text, lineterminator="\n")
    for number, row in enumerate(rows):
        spelt = list(map(_spelt, row)) if row.count(None) < len(row) else []
        cells, letters = cells + len(row), letters + sum(map(len, spelt))  # many cells may share one text
        if number >= _MOST_ROWS or cells > MAX_SHEET_CELLS or letters > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"the sheet {title!r} of {path} is over the limit of {_MOST_ROWS:,} rows, "
                f"{MAX_SHEET_CELLS:,} cells or {MAX_WORKBOOK_BYTES >> 20} MiB of text; use CSV"
            )
        writer.writerow(spelt)
    return text.getvalue()


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # the size that a file declares may be wrong
    return iter(sheet.iter_rows(values_only=True))


def _spelt(cell: Any) -> str:
    text = "" if cell is None else str(cell).replace("\r", "").replace("\ufeff", "")
    return f"{text}0" if isinstance(cell, float) and text[-4:-3] == "." else text  # 1.125 may be 1125
