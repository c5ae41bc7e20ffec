"""The table of evaluations holds every call that was made, in memory and as a file."""

import csv
import os
import random
import signal
import time
from collections import Counter
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

import mrqpso
from tests.rig import BOX, every_method, every_runner, run, sphere, sphere_rows, start_script, wait_until

pytestmark = pytest.mark.usefixtures("tidy")


def read_csv(directory="run"):
    with Path(directory, "evaluations.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def patchy(x):
    with open("calls", "a") as file:  # noqa: PTH123
        file.write(f"{x.tobytes().hex()}\n")
    if x[0] < -0.6:
        raise ValueError("diverged")
    return sphere(x)


@every_method
@every_runner
def test_its_rows_are_the_calls_that_were_made(method, where):
    result = run(patchy, method=method, max_evals=600, on_error="skip", run_dir="run", **where)
    table = result.evaluations
    assert list(table) == ["x0", "x1", "fun", "status", "seconds", "round"]
    x = np.column_stack([table["x0"], table["x1"]])
    assert sorted(row.tobytes().hex() for row in x) == sorted(Path("calls").read_text().split())
    failed = x[:, 0] < -0.6
    assert (len(x), failed.sum(), result.table_complete) == (600, result.nfailed, True)
    np.testing.assert_array_equal(table["fun"], np.where(failed, np.nan, sphere_rows(x)))
    assert table["status"].tolist() == np.where(failed, "failed", "ok").tolist()
    assert (table["round"][0], table["round"][-1]) == (1, result.rounds)

    stored = mrqpso.read_run("run").result.evaluations
    for name, column in table.items():
        cells = [row[name] if name == "status" else float(row[name] or "nan") for row in read_csv()]
        np.testing.assert_array_equal(cells, column)
        np.testing.assert_array_equal(stored[name], column)


def test_an_infeasible_call_keeps_its_value():
    table = run(constraints=lambda x: x[0], maximize=True).evaluations
    assert set(table["status"]) == {"ok", "infeasible"}
    assert ((table["status"] == "infeasible") == (table["x0"] > 0)).all()
    np.testing.assert_array_equal(table["fun"], sphere_rows(np.column_stack([table["x0"], table["x1"]])))


def test_names_and_outputs_stay_text():
    texts = ["=1+1", 'say "a,b"', "two\nlines", "007", "ünï"]

    def solver(point):
        return {"cost": point["fun"], "round": 1.5, "note": texts[int(point["fun"] * 4.99)]}

    objective = mrqpso.Outputs(solver, value="cost")
    result = mrqpso.minimize(objective, {"fun": (0, 1)}, named=True, max_evals=60, seed=0, run_dir="run")
    table = result.evaluations
    assert list(table)[:5] == ["fun", "fun_", "status", "seconds", "round"]
    assert (set(table["note"]), set(table["round_"])) == (set(texts), {1.5})
    # The apostrophe keeps a spreadsheet from running a formula, or from dropping the zeros.
    assert {row["note"] for row in read_csv()} == {"'=1+1", 'say "a,b"', "two\nlines", "'007", "ünï"}


@pytest.mark.parametrize(
    ("budget", "asked", "rows"), [(250_000, None, 250_000), (250_001, None, 0), (250_001, True, 250_001)]
)
def test_the_request_decides_whether_it_is_kept(budget, asked, rows):
    settings = {"max_evals": budget, "table": asked, "options": {"population": 5000}}
    result = run(sphere_rows, [(-1, 1)] * 20, vectorized=True, **settings)
    with nullcontext() if rows else pytest.warns(UserWarning, match="holds 0 of the 250,001.*table=True"):
        assert (len(result.evaluations["fun"]), result.table_complete) == (rows, bool(rows))


def test_it_can_be_read_during_a_round():
    def waiting(x):
        calls.append(sphere(x))
        time.sleep(0.002)
        if len(calls) == 4:
            wait_until(lambda: Path("run/evaluations.csv").exists() and len(read_csv()) == 3)
            assert [float(row["fun"]) for row in read_csv()] == calls[:3]
            assert mrqpso.read_run("run").result.evaluations["fun"].tolist() == calls[:3]
        return calls[-1]

    calls = []
    assert run(waiting, BOX, max_evals=20, run_dir="run").nfev == 20


KILLED = """
    import sys, time, mrqpso

    def costly(x):
        time.sleep(0.005)
        with open(sys.argv[1] + ".calls", "a") as file:
            file.write(x.tobytes().hex() + "\\n")
        return float("nan") if x[0] < -0.8 else float(x @ x)

    mrqpso.minimize(costly, [(-1, 1)] * 3, max_evals=300, seed=0, run_dir=sys.argv[1], **eval(sys.argv[2]))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "kills"), [({"slots": 6}, 20), ({}, 4), ({"method": "dde-mr", "workers": 2}, 4)]
)
def test_after_kills_it_is_that_of_an_unbroken_run(settings, kills, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(Path.cwd()))  # a killed driver cannot delete its temporary files

    def calls(name):
        return Path(f"{name}.calls").read_text().split() if Path(f"{name}.calls").exists() else []

    def finish(name):
        process = start_script(KILLED, name, settings)
        assert process.communicate()[1] == ""
        return [{**row, "seconds": None} for row in read_csv(name)]

    unbroken, chance = finish("unbroken"), random.Random(0)
    for count in sorted(chance.sample(range(1, 270), kills)):
        enough = max(count, len(calls("run")) + 1)
        process = start_script(KILLED, "run", settings)
        wait_until(lambda: len(calls("run")) >= enough)  # noqa: B023
        time.sleep(chance.uniform(0, 0.005))
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
    assert finish("run") == unbroken
    # Only a call that a kill caught between its last line and the journal is made again.
    again = Counter(calls("run")) - Counter(calls("unbroken"))
    assert set(calls("run")) == set(calls("unbroken"))
    assert again.total() <= kills // 4 + settings.get("workers", 0)
