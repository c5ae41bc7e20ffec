import math

import pytest

from mrqpso import InputError
from mrqpso.inputs.prior import read_table

CLEAN = "rate,Größe,solver,fun,status\n0.125,1250.5,cg,-3.5,ok\n2e-05,12000,'=gmres,NaN,failed\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = {
    "rate": [0.125, 2e-5],
    "Größe": [1250.5, 12000.0],
    "solver": ["cg", "=gmres"],
    "fun": [-3.5, math.nan],
    "status": ["ok", "failed"],
}


@pytest.fixture
def read(tmp_path):
    def from_content(content, numeric=("rate", "Größe", "fun")):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "t.csv", numeric)

    return from_content


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")},
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,,\n", ",,\n")},
    **{repr(mark): CLEAN.replace(",", mark) for mark in (";", "\t", "|", " , ")},
    **{mark: CLEAN.replace("NaN", mark) for mark in ("nan", "NA", "#N/A", "#DIV/0!")},
    "decimal commas": GERMAN,
    "grouped German": GERMAN.replace("1250", "1.250").replace("12000", "12.000"),
    "grouped English": CLEAN.replace("12000", '"12,000"'),
    "separator line": "sep=;\n" + GERMAN,
    "title": "Trials of rate and fun, March 2020\n\n" + CLEAN,
    "capitals": CLEAN.replace("rate", "RATE").replace("fun,status", "Fun,Status"),
    "pandas's index": "".join(f"{i or ''},{row}\n" for i, row in enumerate(CLEAN.splitlines())),
    "numpy's savetxt": "# " + CLEAN.replace(",", " "),
    "units": CLEAN.replace("status\n", "status\n1/s,[mm],,kg\n"),
    "units in the header": CLEAN.replace("rate", "Rate (1/s)").replace("fun", "fun [kg]"),
    "comment": CLEAN + "# checked in March\n",
    "repeated header": CLEAN + CLEAN.partition("\n")[0],
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_table_as_people_save_it_reads_as_the_clean_one(read, content):
    assert repr(read(content)) == repr(EXPECTED)


def test_text_stays_text(read):
    labels = ["'007", "1_2", '"1,2"', "'-1+1", "''@a", "'tis", "2nd", "", "8"]
    table = read("'=a,fun\n" + "".join(f"{label},0.5\n" for label in labels), ["fun"])
    assert table["=a"] == ["007", "1_2", "1,2", "-1+1", "'@a", "'tis", "2nd", "", "8"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("007 12E3 15", ["007", "12E3", "15"]),
        ("12e3 1D5", ["12e3", "1D5"]),
        ("12345678901234567891", ["12345678901234567891"]),
        ("A1 12 1.10 Nan", ["A1", "12", "1.10", "Nan"]),
        ("3.5 3.50 12 1.5E+03 1e16 0", [3.5, 3.5, 12.0, 1500.0, 1e16, 0.0]),
        ("3,5 12 n/a", [3.5, 12.0, "n/a"]),
        ("diverged 3.5 2.0 1e-07", ["diverged", 3.5, 2.0, 1e-7]),
    ],
)
def test_codes_and_labels_stay_as_typed_and_measurements_are_numbers(read, cells, expected):
    half = "0,5" if "," in cells else "0.5"
    assert read("note;fun\n" + "".join(f"{cell};{half}\n" for cell in cells.split()))["note"] == expected


def test_names_that_differ_only_in_case_stay_apart(read):
    assert read("R,r,Fun,fun\n1,2,3,4", ["r", "R", "fun"]) == {"R": [1], "r": [2], "Fun": [3], "fun": [4]}


def test_a_table_needs_no_known_names(read):
    assert read("Trials\na;b\n1,5;x\n", ()) == {"a": [1.5], "b": ["x"]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("1,2\n3,4\n", "line 1: found no header"),
        ("rate,fun,fun\n1,2,3\n", "line 1: two columns are headed 'fun'"),
        ("rate;fun\n\n1;1.250\n", "line 3: column 'fun': '1.250' is ambiguous"),
        ("rate,fun\n0,5,1,5\n", "line 2: .*decimal commas"),
        ("rate,fun\n1,2\nTotal,2\n", "line 3: column 'rate': 'Total' is not"),
        ("1,2\nrate,fun\n3,4\n", "line 1: a row of numbers stands above the header"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_place(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
