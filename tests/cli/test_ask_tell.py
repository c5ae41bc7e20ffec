"""`mrqpso ask` and `mrqpso tell`, with sheets as people send them back."""

import csv
import subprocess
import sys
from pathlib import Path

import pytest

import mrqpso

START = "ask run --bounds bounds.csv --slots 4 --max-evals 12 --seed 1"


def bowl(x):
    return round(float((x[0] - 0.3) ** 2 + x[1] ** 2), 4)


def asked(cli, words="ask run"):
    outcome = cli(words)
    assert outcome.status == 0, outcome.err
    return list(csv.DictReader(outcome.out.splitlines()))


def tell(cli, rows, delimiter=","):
    with Path("values.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), delimiter=delimiter)
        writer.writeheader()
        writer.writerows(rows)
    return cli("tell run values.csv --json")


def as_saved(rows):
    return rows, ","


def sorted_and_rounded(rows):
    rows = [row | {name: f"{float(row[name]):.2f}" for name in "ab"} for row in rows]
    return sorted(rows, key=lambda row: row["fun"]), ","


def german_without_ids(rows):
    return [
        {n.upper(): f"{float(row[n]):.6E}".replace(".", ",") for n in ("fun", "b", "a")} for row in rows
    ], ";"


def only_ids(rows):
    return [{"id": row["id"], "fun": row["fun"]} for row in reversed(rows)], "\t"


@pytest.mark.parametrize("saved", [as_saved, sorted_and_rounded, german_without_ids, only_ids])
def test_a_run_through_sheets_is_the_run_of_minimize(cli, saved):
    while rows := asked(cli, START):
        filled = [row | {"fun": bowl([float(row["a"]), float(row["b"])])} for row in rows]
        told = tell(cli, *saved(filled)).json
    expected = mrqpso.minimize(bowl, [(-1, 1)] * 2, slots=4, max_evals=12, seed=1)
    assert told["done"]
    assert (told["result"]["x"], told["result"]["fun"]) == (expected.x.tolist(), expected.fun)
    assert repr(expected.fun) in cli("ask run").err


def test_one_sheet_is_filled_in_over_time_with_failures_and_notes(cli):
    rows = [row | {"note": ""} for row in asked(cli, START)]
    assert list(rows[0]) == ["id", "a", "b", "fun", "note"]
    rows[2] |= {"fun": 2, "note": "cloudy"}
    assert tell(cli, rows).json["waiting"] == 3
    assert [row["id"] for row in asked(cli)] == ["1", "2", "4"]
    for row, value in zip(rows, ["Failed", "#DIV/0!", 2, "nan"], strict=True):
        row["fun"] = value
    told = tell(cli, rows).json
    assert (told["recorded"], told["result"]["nfailed"]) == (3, 3)
    assert mrqpso.read_run("run").result.outputs == {"note": "cloudy"}
    assert "New values: 0." in cli("tell run values.csv").out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"id": 9}, "values.csv: row 2: id 9 was never asked for"),
        ({"id": 3}, "row 2: id 3 was asked for at a = "),
        ({"id": "", "a": 0.5}, "was never asked for"),
        ({"fun": "about 3"}, "line 3: column 'fun'"),
    ],
)
def test_a_bad_sheet_is_refused_whole(cli, change, message):
    rows = [row | {"fun": 1} for row in asked(cli, START)]
    refused = tell(cli, [rows[0], rows[1] | change])
    assert refused.status == 2
    assert message in refused.err
    assert len(asked(cli)) == 4


def test_choices_limits_constraints_and_a_variable_named_id(cli):
    flags = "--var id=-1,1 --var salt=NaCl,1e5,choice --require pH<=7 --constraint model.py:a_is_negative"
    rows = asked(cli, f"ask run {flags} --slots 6 --max-evals 6 --maximize --seed 0")
    assert list(rows[0]) == ["id_", "id", "salt", "fun", "pH"]
    assert "limits on 'pH'" in tell(cli, [row | {"fun": 1} for row in rows]).err
    feasible = [row["id_"] for row in rows if float(row["id"]) <= 0]
    told = [row | {"fun": row["id_"], "pH": 9 if row["id_"] == feasible[-1] else 6} for row in rows]
    assert tell(cli, told).json["result"]["fun"] == int(feasible[-2])
    assert [row["id_"] for row in asked(cli, "ask run --max-evals 8")] == ["7", "8"]


def test_a_missing_run_says_how_to_start_one(cli):
    assert "to start one, give --bounds" in cli("ask run").err
    assert "does not exist" in cli("tell run bounds.csv").err
    assert not Path("run").exists()


@pytest.mark.slow
def test_jobs_may_tell_at_the_same_moment_and_the_run_reports(cli):
    rows = asked(cli, START)
    assert cli("report run").status == 0
    for row in rows[:3]:
        Path(f"{row['id']}.csv").write_text(f"id,fun\n{row['id']},{row['id']}.25\n")
    command = [sys.executable, "-m", "mrqpso", "tell", "run"]
    jobs = [subprocess.Popen([*command, f"{row['id']}.csv"], stdout=subprocess.DEVNULL) for row in rows[:3]]
    assert [job.wait() for job in jobs] == [0, 0, 0]
    assert asked(cli) == rows[3:]
    assert cli("report run").status == 0
    assert "1.25" in Path("run/report.html").read_text()


def test_an_asynchronous_run_gives_new_points_while_others_wait(cli):
    first = asked(cli, "ask run --var a=-1,1 --slots 4 --max-evals 7 --asynchronous --new 3")
    second = asked(cli, "ask run -n 2")
    assert [row["id"] for row in first + second] == list("12345")
    assert tell(cli, [row | {"fun": row["a"]} for row in second]).status == 0
    assert [row["id"] for row in asked(cli)] == list("1236")
    assert [row["id"] for row in asked(cli, "ask run -n 5")] == ["7"]
