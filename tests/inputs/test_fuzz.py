"""Random inputs whose meaning is known. A whole one must be read, and a damaged one read or refused.

MRQPSO_FUZZ sets the number of cases for each reader.
"""

import csv
import io
import json
import os
import random
import re
import tomllib
import warnings
from pathlib import Path
from statistics import fmean

import numpy as np
import pytest
import yaml

from mrqpso import InputError, Outputs, Residuals
from mrqpso.inputs.prior import read_table
from mrqpso.programs.printed import UnreadableError
from mrqpso.programs.templates import Template
from mrqpso.runs.table import csv_text

CASES = int(os.environ.get("MRQPSO_FUZZ", 200))
PIECES = [*"abn019 .,;:|#-+=*&!%@?<>~'\"\\/()[]{}\té\n", "no", "null", "1e3", "2 inch", ": ", "- "]


def number(rng):
    return (
        rng.choice([-1, 1])
        * rng.choice([rng.random(), rng.randint(0, 2000), 1.125])
        * 10.0 ** rng.choice([0, 0, 0, 3, -3, -7, 20])
    )


def spelt(rng):
    return format(number(rng), rng.choice(["", ".3f", ".6e", ".4E", "g"]))


def text(rng):
    return "".join(rng.choices(PIECES, k=rng.randint(0, 5)))


def may_hold_a_row(note):
    return "\n" in note and re.search(r"(?m)^ *[-+.]*\d.*[,;\t]|[,;\t] *[-+.]*\d", note)


def filled(name, content, values):
    Path(f"{name}.tpl").write_bytes(content.encode())
    template = Template(Path(f"{name}.tpl"), {key: [value] for key, value in values.items()})
    template.write(template.target, values)
    return Path(name).read_bytes().decode()


def plain_template(rng):
    values = {"a": number(rng), "n": text(rng)}
    meanings = {"{a}": repr(values["a"]), "{a:.3e}": f"{values['a']:.3e}", "{n}": values["n"]}
    meanings |= {f"{{{field}}}": field for field in meanings}
    content = "".join(rng.choices([*meanings, "{b}", "{", "}", " ", "$", "\r\n", "a", "é", '"'], k=8))
    expected, rest = "", content
    while rest:
        field = max((field for field in meanings if rest.startswith(field)), key=len, default=rest[0])
        expected, rest = expected + meanings.get(field, field), rest[len(field) :]
    assert filled("in", content, values) == expected, content


def typed_template(rng):
    value = rng.choice([text(rng), text(rng), number(rng), True])
    field = rng.choice(["{v}", '"{v}"']) if isinstance(value, str) else "{v}"
    name, content, read = rng.choice(
        [
            ("a.json", '{"j": "\\" #", "k": [1, @]}', json.loads),
            ("a.yaml", "j: it's # \"\nk:\n- 1\n- @\n", yaml.safe_load),
            ("a.yaml", "k: [1, @]  # '", yaml.safe_load),
            ("a.toml", "j = '\"' # '\nk = [\n  1,\n  @\n]", tomllib.loads),
        ]
    )
    with warnings.catch_warnings(record=True, action="always") as warned:
        written = filled(name, content.replace("@", field), {"v": value})
    assert warned or repr(read(written)["k"]) == repr([1, value]), written


def printed_values(rng):
    cells = [spelt(rng) for _ in range(rng.randint(1, 4))]
    is_damaged = rng.random() < 0.4
    shown = [
        *cells[:-1],
        rng.choice(["*******", cells[-1].replace(".", ",") + ",5"]) if is_damaged else cells[-1],
    ]
    form = rng.choice(["r = {}", "r: {} MPa", "step=1, r={}", '{{"r": {}}}', "  r =   {}\r"])
    output = "".join(rng.choice(["", "Solving ...\n", "\n"]) + form.format(cell) + "\n" for cell in shown)
    pattern = r"r\"?\s*[=:]\s*" + rng.choice([r"([-+\d.eE]+)", r"([-\d.]+)", r"([\d.]+)", r"(\d+)"])
    expected = list(map(float, cells))
    for reader in (
        Outputs(None, "r"),
        Outputs(None, "v", patterns={"v": pattern}),
        Residuals(None, pattern=pattern),
    ):
        try:
            reading = reader.from_text(output)
        except UnreadableError:
            assert is_damaged or "eE" not in pattern, output
        else:
            found = [reading.value] if reading.residuals is None else reading.residuals.tolist()
            assert not is_damaged, (output, pattern)
            assert found == (expected[-1:] if reading.residuals is None else expected), (output, pattern)


def printed_table(rng):
    names = ["Step", *rng.sample(["Cd", "E_pair", "Cl(f)", "v(out)", "p"], rng.randint(1, 4))]
    rows = [[str(10 * k), *(spelt(rng) for _ in names[1:])] for k in range(rng.randint(1, 5))]
    gap, at = rng.choice([" ", "    ", "\t", " \t", ",", ", ", ";", " | "]), rng.randrange(1, len(names))
    column, lines = [float(row[at]) for row in rows], [rng.choice(["", "# "]) + gap.join(names)]
    lines += rng.choice([[], ["-" * 20]])
    for row in rows:
        lines += [
            *rng.choice([[], [], [""], ["WARNING: 3 atoms lost"]] if row[0] != "0" else [[]]),
            gap.join(row),
        ]
    if damage := rng.choice([None, None, "cut", "stars", "remark"]):
        if damage == "remark" and not lines[-2]:  # below an empty line, it would head a table of its own
            del lines[-2]
        lines[-1:] = {
            "cut": [gap.join(rows[-1][:-1])],
            "stars": [gap.join([*rows[-1][:at], "******", *rows[-1][at + 1 :]])],
            "remark": [" ".join(["writing"] * rng.randint(1, 5)), lines[-1]],
        }[damage]
    before, after = (
        rng.choice(["", "Solver 2.1\n", "a b\n1 2\n\n"]),
        rng.choice(["", "\nEnd", "\n3 warnings in all here now"]),
    )
    output = before + "\n".join(lines) + after
    for summary, expected in {"last": column[-1], "max": max(column), "mean": fmean(column)}.items():
        try:
            value = Outputs(None, f"{summary}({names[at]})").from_text(output).value
        except UnreadableError:
            assert damage, output
        else:
            assert value == pytest.approx(expected, rel=0, abs=1e-14 * max(map(abs, column))), output


def saved_table(rng):
    names, delimiter = rng.sample(["a", "fun", "note"], 3), rng.choice(",;\t")
    mark, stray = rng.choice("." if delimiter == "," else ".,"), rng.random() < 0.3
    rows = [{"a": spelt(rng), "fun": spelt(rng), "note": f"x{text(rng)}x"} for _ in range(rng.randint(1, 6))]
    file = io.StringIO()
    writer = csv.writer(file, delimiter=delimiter, quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    writer.writerow(names)
    for row in rows:
        cells = [row[name] if name == "note" else row[name].replace(".", mark) for name in names]
        if stray:
            cells[names.index("note")] = rng.choice(['"2 inch', '2 inch"', "fine", ""])
            file.write(delimiter.join(cells) + "\n")
        else:
            writer.writerow(cells)
    Path("t.csv").write_bytes(file.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    try:
        table = read_table("t.csv", ["a", "fun"])
    except InputError as error:
        is_unclear = any(may_hold_a_row(row["note"]) for row in rows)
        assert stray or is_unclear or "ambiguous" in str(error), file.getvalue()
    else:
        for name in names:
            expected = [row[name] if name == "note" else float(row[name]) for row in rows]
            assert table[name] == expected or (stray and name == "note"), file.getvalue()


def our_table(rng):
    notes, values = [text(rng).strip() for _ in range(3)], [number(rng) for _ in range(3)]
    Path("t.csv").write_bytes(csv_text({"note": np.array(notes, object), "fun": np.array(values)}))
    cells = [row[0] for row in csv.reader(io.StringIO(Path("t.csv").read_text("utf-8")))]
    assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
    assert any(map(may_hold_a_row, notes)) or read_table("t.csv", ["fun"]) == {"note": notes, "fun": values}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "case", [plain_template, typed_template, printed_values, printed_table, saved_table, our_table]
)
def test_a_reader_agrees_with_its_oracle(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed in range(CASES):
        case(random.Random(seed))
