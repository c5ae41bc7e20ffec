"""Each kind of file, as a prior, as a told sheet and as bounds."""

import csv
import datetime
import io
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pytest

import mrqpso
from mrqpso import AskTell, InputError
from mrqpso.inputs.bounds import read_bounds
from mrqpso.limits import MAX_TABLE_BYTES, MAX_WORKBOOK_BYTES
from tests.rig import run_script

pytestmark = pytest.mark.usefixtures("tidy")

BOX = {"a": (0, 10)}
NUMBERS = [[1.125, 4.125], [2.125, 5.125], [3.125, 3.875]]


def as_prior(path):
    prior = mrqpso.minimize(lambda x: 9, BOX, prior=path, max_evals=1, seed=0)._prior
    return [[x, fun] for (x,), fun in zip(prior.x.tolist(), prior.value.tolist(), strict=True)]


def as_sheet(path):
    search = AskTell(BOX, max_evals=9, seed=0)
    search.tell_csv(path, add=True)
    table = search.result.evaluations
    return [list(pair) for pair in zip(table["a"].tolist(), table["fun"].tolist(), strict=True)]


def as_bounds(path):
    return [[variable.lower, variable.upper] for variable in read_bounds(path)]


@pytest.fixture(params=[as_prior, as_sheet, as_bounds])
def door(request):
    """A reader, and rows for it: a label, two numbers and a note."""
    headings = ["name", "lower", "upper"] if request.param is as_bounds else ["label", "a", "fun"]
    return request.param, [[*headings, "note"], *([f"p{k}", *pair, "ok"] for k, pair in enumerate(NUMBERS))]


def typed(rows, delimiter=","):
    Path("t.csv").write_text("".join(delimiter.join(map(str, row)) + "\n" for row in rows))
    return "t.csv"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("t.xlsx")
    return "t.xlsx"


def repacked(change):
    with (
        zipfile.ZipFile("t.xlsx") as old,
        zipfile.ZipFile("u.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name.endswith("sheet1.xml") else old.read(name))
    return "u.xlsx"


@pytest.mark.parametrize("delimiter", [" ", "     ", ",", " | "])
def test_three_decimals_are_no_thousands_between_spaces_or_commas(door, delimiter):
    read, rows = door
    assert read(typed(rows, delimiter)) == NUMBERS


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("later", ["ok", '"3 inch', '3"', '"quoted"'])
def test_an_open_quote_never_hides_rows(door, delimiter, later):
    read, rows = door
    rows[1][3], rows[3][3] = '"2 inch', later
    with pytest.raises(InputError, match="line 2: a quote"):
        read(typed(rows, delimiter))


def test_an_open_quote_is_found_in_the_header_and_among_short_rows(door):
    read, (header, *rows) = door
    with pytest.raises(InputError, match="line 1: a quote"):
        read(typed([[*header, '"more'], *rows]))
    with pytest.raises(InputError, match="line 2: a quote"):
        read(typed([[*header, "more"], [*rows[0][:3], '"2 inch'], [*rows[1][:3], '3"', "x"]]))


def test_a_note_may_have_several_lines_or_an_inch_mark(door):
    read, rows = door
    rows[1][3], rows[2][3], rows[3][3] = '"read 1.2, 1.3, 1.4, 1.5\nand 2 leaks"', '2" pipe', '"2 inch'
    assert read(typed(rows)) == NUMBERS


@pytest.mark.parametrize("save", [typed, lambda rows: workbook(data=rows)], ids=["csv", "xlsx"])
@pytest.mark.parametrize(
    "last",
    [
        ["Total", 6.4, 13.1],
        ["SUM:", 6, 13],
        ["Summe", 6.38, 13.13],
        ["Average", 2.1, 4.4],
        ["Min", 1.125, 3.875],
    ],
    ids=lambda row: row[0],
)
def test_a_rounded_row_of_totals_is_refused(door, save, last):
    read, rows = door
    with pytest.raises(InputError, match=r"line 5: this row is the \w+ of those above"):
        read(save([*rows, last]))


def test_a_total_is_refused_though_it_was_rounded_up_or_choices_and_variables_surround_it():
    rows = [["name", "lower", "upper", "choices"], ["a", 0.1, 1.25], ["s", "", "", "x|y"], ["b", 0.2, 2]]
    with pytest.raises(InputError, match="line 5: this row is the total"):
        read_bounds(typed([*rows, ["Total", 0.3, 3.3], ["c", 0, 1]]))
    assert read_bounds(typed([*rows, ["max", 0.2, 2], ["total", 0, 9]]))[-1].name == "total"
    assert len(read_bounds(typed([["a", 0, 0.3], ["b", 0, 0.4], ["total", 0, 1]]))) == 3
    with pytest.raises(InputError, match="the total"):
        read_bounds(typed([["a", 100, 1250], ["b", 230, 2000], ["Total", 330, 3300]]))


def test_false_and_true_in_a_bounds_file_are_a_choice():
    rows = [["name", "lower", "upper"], ["on", False, True]]
    assert (
        read_bounds(typed(rows)) == read_bounds(workbook(a=rows)) == [mrqpso.Choice(False, True).named("on")]
    )


def test_a_workbook_gives_the_sheet_that_holds_the_table(door):
    read, rows = door
    path = workbook(notes=[["Read me"], ["by", "the lab"]], data=[["Trials"], [], *rows], empty=[])
    assert read(path) == read(repacked(lambda xml: xml)) == NUMBERS
    path = workbook(old=rows[:2], new=rows)
    with pytest.raises(InputError, match=r"'old' and 'new' .* t\.xlsx#old"):
        read(path)
    assert read("t.xlsx#new") == NUMBERS
    with pytest.raises(InputError, match="did you mean 'new'"):
        read("t.xlsx#neww")


@pytest.mark.parametrize(("cell", "why"), [("=B2*2", "formula"), (datetime.date(2020, 5, 1), "2020-05-01")])
def test_a_cell_that_is_no_number_is_not_read_as_one_or_as_empty(door, cell, why):
    read, rows = door
    rows[2][2] = cell
    with pytest.raises(InputError, match=f"line 3: .*{why}"):
        read(workbook(data=rows))


def test_a_workbook_has_worked_out_formulas_errors_and_a_size_that_may_be_wrong():
    workbook(data=[["a", "fun"], [1, "=2*2"], [2, "#N/A"], [3, "1,5"]])
    path = repacked(
        lambda xml: (
            xml.replace(b"<v />", b"<v>4</v>").replace(b"<v></v>", b"<v>4</v>").replace(b"A1:B4", b"A1")
        )
    )
    assert repr(as_sheet(path)) == "[[1.0, 4.0], [2.0, nan], [3.0, 1.5]]"


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-200], lambda b: b[:900] + bytes(99) + b[999:], lambda b: b"\xd0\xcf\x11\xe0"]
)
def test_a_damaged_or_old_workbook_is_refused(door, damage):
    read, rows = door
    path = Path(workbook(data=rows))
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match="workbook"):
        read(path)


def sheet_for(bounds, guess, shown):
    search = AskTell({"t": bounds}, x0=[guess], seed=0)
    search.ask()
    return search, typed([["id", "t", "fun"], [1, shown, 5]])


@pytest.mark.parametrize(
    ("bounds", "guess", "shown"),
    [
        ((150, 250), 183.27, "200.0"),
        ((150, 250), 183.27, "180"),
        ((0, 1000), 203.2, "200"),
        ((0.15, 0.25), 0.18327, "0.2"),
        ((0, 1), 0.3, "0"),
    ],
)
def test_another_setting_is_not_taken_for_a_rounding(bounds, guess, shown):
    search, path = sheet_for(bounds, guess, shown)
    point = [[float(shown)]]
    for door in (
        lambda: search.tell_csv(path),
        lambda: search.tell(point, [5], ids=[1]),
        lambda: search.tell(point, [5]),
    ):
        with pytest.raises(InputError, match="--as-run"):
            door()
    search.tell_csv(path, as_run=True)
    assert search.result.x.tolist() == point[0]


@pytest.mark.parametrize(
    ("bounds", "guess", "shown", "warns"),
    [
        ((150, 250), 183.27, "183", False),
        ((150, 250), 199.8, "200", False),
        ((0, 1), 0.46, "0.5", True),
        ((0, 1e6), 123456.7, "1.23E+05", True),
        ((1e-6, 1e-4, "log"), 1e-5, "0.00", True),
    ],
)
def test_a_rounding_is_recorded_as_asked_and_a_coarse_one_gets_a_warning(bounds, guess, shown, warns):
    search, path = sheet_for(bounds, guess, shown)
    with warnings.catch_warnings(record=True, action="always") as warned:
        search.tell_csv(path)
    assert (search.result.x[0], any("--as-run" in str(w.message) for w in warned)) == (guess, warns)


@pytest.mark.slow
def test_what_is_over_a_limit_is_refused_in_little_memory():
    with Path("huge.csv").open("wb") as file:
        file.truncate(MAX_TABLE_BYTES + 1)
    workbook(data=[["a", "fun"], [1, 2]])
    for name, rows in {
        "bytes": b" " * MAX_WORKBOOK_BYTES,
        "tags": b"<row>" + b"<c/>" * 600_000 + b"</row>",
        "cells": b"".join(b'<row r="%d"><c r="XFD%d"/></row>' % (k, k) for k in range(3, 2000)),
    }.items():
        Path(repacked(lambda xml, rows=rows: xml.replace(b"</sheetData>", rows + b"</sheetData>"))).rename(
            f"{name}.xlsx"
        )
    output, _ = run_script("""
        import os, resource
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
        import mrqpso
        assert mrqpso.AskTell({"a": (0, 9)}, prior="t.xlsx").result.fun == 2
        paths = "huge.csv", "/dev/zero", "bytes.xlsx", "tags.xlsx", "cells.xlsx"
        requests = [{"prior": path} for path in paths]
        for request in [*requests, {"bounds": [(0, 1)] * 20_000, "slots": 100_000}]:
            try:
                mrqpso.minimize(sum, **{"bounds": {"a": (0, 9)}} | request)
            except mrqpso.InputError as error:
                print("limit of" in str(error))
    """)
    assert output.split() == ["True"] * 6


@pytest.mark.parametrize(
    "text", ["=1+1", "+cmd|' /C calc'!A0", "-2+3", "@SUM(A1)", "\t=1", '=HYPERLINK("x","y")', "007"]
)
def test_users_text_stays_text_in_the_sheets_that_we_write(text):
    name = text.strip()
    search = AskTell(
        {name: mrqpso.Choice(text, "plain"), "a": (0, 1)}, slots=4, seed=0, run_dir="run", named=True
    )
    sheet, points = search.ask_csv(), search.ask()
    search.tell(points, [1, 2, 3, 4], {f"{name} too": [text] * 4})
    for written in (sheet, Path("run/evaluations.csv").read_text()):
        cells = [
            cell
            for row in csv.reader(io.StringIO(written))
            for cell in row
            if (name in cell and name != "007") or cell.endswith("'007")
        ]
        assert len(cells) > 1 and all(cell.startswith("'") for cell in cells)
    again = AskTell({name: mrqpso.Choice(text, "plain"), "a": (0, 1)}, prior="run/evaluations.csv")
    assert again.result.variables == points[0]
