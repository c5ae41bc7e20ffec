import codecs

import pytest

from mrqpso import Choice, InputError, Variable
from mrqpso.inputs.bounds import read_bounds
from mrqpso.limits import MAX_DIM, MAX_FILE_BYTES

CLEAN = "name,lower,upper,type\nrate,0.001,2.5,log\nGröße µm,-40.5,1250.75,real\nstages,1,12000,integer\n"
EXPECTED = [
    Variable("rate", 0.001, 2.5, "log"),
    Variable("Größe µm", -40.5, 1250.75),
    Variable("stages", 1, 12000, "integer"),
]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER = "name,lower,upper\n"


@pytest.fixture
def read(tmp_path):
    def from_content(content, encoding=None):
        (tmp_path / "b.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_bounds(tmp_path / "b.csv", encoding)

    return from_content


SAME = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "big-endian mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", "\n,,,\n", ",,\n")},
    **{repr(mark): CLEAN.replace(",", mark) for mark in (";", "\t", "|", " , ")},
    "decimal commas": GERMAN,
    "grouped German": GERMAN.replace("1250", "1.250").replace("12000", "12.000"),
    "grouped French": GERMAN.replace("12000", "12\u202f000").replace("-", "−"),
    "grouped English": CLEAN.replace("12000", '"12,000"'),
    "quoted decimal commas": "".join('"' + row.replace(";", '","') + '"\n' for row in GERMAN.splitlines()),
    "all at once": ("Grenzen;;;\n;;;\n" + GERMAN.replace("name", "NAME"))
    .replace("\n", "\r\n")
    .encode("cp1252"),
    "separator line": "sep=;\n" + GERMAN,
    "title": "Reactor, March 2020\n\n" + CLEAN,
    "title that names the columns": "Bounds (name, lower, upper)\n" + GERMAN,
    "other headings": CLEAN.replace("name,lower,upper,type", "Parameter,Lower Bound,MAX, Type "),
    "other types": CLEAN.replace("real", "").replace("integer", "Int").replace("log", "LOG"),
    "pandas's index": CLEAN.removeprefix("name"),
    "units": CLEAN.replace("name,lower,upper", "Name,Lower bound (mm),Upper bound [mm]"),
    "scale": CLEAN.replace("type", "type,scale").replace("log", ",log").replace("real", "real,linear"),
    "log or not": CLEAN.replace("type", "type,log").replace("2.5,log", "2.5,,1").replace("real", "real,0"),
    "row of units": CLEAN.replace("type\n", "type\n,mm,mm\n"),
    "pasted from a chat": f"```csv\n{CLEAN}```\n",
    "other order": "".join(",".join(row.split(",")[::-1]) + "\n" for row in CLEAN.splitlines()),
    "further column": CLEAN.replace("type", "type,unit").replace("log", "log,1/s"),
    "comment": CLEAN + "# checked in March\n",
    "no header": CLEAN.partition("\n")[2],
    "exponents": CLEAN.replace("0.001", "1E-03").replace("12000", "1.2e+4"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_file_as_people_save_it_reads_as_the_clean_one(read, content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "line 1: no variables"),
        ("a;b\n", "line 1: found no header"),
        ("name;lower;upper\n\na;0;1.250\n", r"line 3: .*'1.250' is ambiguous: write 1250 or 1.2500"),
        (HEADER + 'a,0,"1,250"\n', "line 2: .*ambiguous"),
        (HEADER + "a,0,5,1,5\n", "line 2: .*decimal commas"),
        ("name,lower,upper,type\na,0,1,5\n", "line 2: .*decimal commas"),
        (HEADER + "a,0\n", "line 2: variable 'a' has no upper bound"),
        (HEADER + "a,0,1\r\nb,0,inf\n", "line 3: the upper bound of variable 'b'"),
        (HEADER + "a,0,50%\n", "line 2: .*'50%' is not"),
        (HEADER + "a,2,1\n", "line 2: .*lower is above the upper"),
        (HEADER + ",0,1\n", "line 2: the variable has no name"),
        (HEADER + "a,0,1\na,0,2\n", "line 3: variable 'a' is already on line 2"),
        (HEADER + "# a,0,1\n", "line 2: a comment or a variable"),
        (HEADER + "a,0,1\nb,1,2\nTotal,1,3\n", "line 4: .*total"),
        ("a,0,1\n" + HEADER + "b,0,1\n", "line 1: a variable stands above the header"),
        ("name,lower,upper,tpye\na,0,1,log\n", "line 1: .*did you mean 'type'"),
        ("name,lower (mm),upper (m)\na,0,1\n", "line 1: .*different units"),
        ("name,lower,upper,scale\na,1,2,sqrt\n", "line 2: unknown scale"),
        ("name,lower,upper,choices\na,1,2,x|y\n", "line 2: .*both bounds and choices"),
        ("name,lower,upper,type\na,,,choice\n", "line 2: .*a column 'choices'"),
        ("name;lower;upper;choices\na;;;0,5\n", r"line 2: .*separate the choices by \|"),
        ("name,lower,min,upper\na,0,1,2\n", "line 1: two columns"),
        (CLEAN.replace("integer", "intger"), "line 4: .*did you mean 'integer'"),
        ((HEADER + "скорость,0,1\n").encode("cp1251"), "line 2: .*--encoding"),
        (CLEAN.encode("utf-16")[:-1], "line 4: .*not valid utf-16"),
        (b"PK\x03\x04", "workbook"),
        pytest.param(b"\n" * (MAX_FILE_BYTES + 1), "limit of 16 MiB", id="bytes"),
        pytest.param("\n" * 10**6 + CLEAN, "more lines than the limit", id="lines"),
        pytest.param(HEADER + "a,0,1\n" * (MAX_DIM + 1), "limit of 100,000", id="variables"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_line(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_code_page_is_never_assumed_silently(read, caplog):
    read(CLEAN.encode("cp1252"))
    assert "line 3: not UTF-8, so it is read as Windows-1252" in caplog.text
    assert read((HEADER + "скорость,0,1\n").encode("cp1251"), "cp1251")[0].name == "скорость"


@pytest.mark.parametrize("german", [False, True])
def test_steps_choices_and_integers_on_a_log_scale(read, german):
    text = (
        "name,lower,upper,type,scale,step,choices\nd,10,20,,,0.1\nn,1,1024,int,log\ns,,,,,,cg | 007|2|0.5\n"
    )
    assert read(text.replace(",", ";").replace(".", ",") if german else text) == [
        Variable("d", 10, 20, step=0.1),
        Variable("n", 1, 1024, "log-integer"),
        Choice("cg", "007", 2, 0.5).named("s"),
    ]


def test_odd_names_are_kept(read):
    names = [v.name for v in read(HEADER + 'a; rm x,0,1\n"# of teeth",0,1\n"x, y",0,1\ntotal,0,1\n')]
    assert names == ["a; rm x", "# of teeth", "x, y", "total"]
