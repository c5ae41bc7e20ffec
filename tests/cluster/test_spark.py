"""Runs on a real Spark, with a local master."""

import re
from pathlib import Path

import pytest

from tests.cluster.rig import CELLS, bits, mrqpso, write

pytestmark = [pytest.mark.cluster, pytest.mark.usefixtures("spark")]


def test_mrqpso_gives_inlines_bits_on_a_bare_interpreter(bare_python, home, monkeypatch):
    (home / "odd [name]").mkdir()
    monkeypatch.setenv("TMPDIR", str(home / "odd [name]"))
    write("conf/spark-env.sh", "export PYSPARK_PYTHON=/nowhere/python PYSPARK_DRIVER_PYTHON=/nowhere/python")
    monkeypatch.setenv("SPARK_CONF_DIR", str(home / "conf"))
    finished = mrqpso(f"run {CELLS} -r spark --json", "--python-bin", bare_python)
    assert bits(finished) == bits(mrqpso(f"run {CELLS} -r inline --json"))
    assert "map tasks 4" in finished.stderr


def test_three_rounds_of_dde_give_inlines_bits_with_the_users_files():
    write("inputs/centre.txt", "0.25")
    write(
        "objective.py",
        """
        def f(x):
            print("not a record")
            return float(((x - float(open("inputs/centre.txt").read())) ** 2).sum())
        """,
    )
    arguments = (
        "run --objective objective.py:f --file inputs --var a=-1,1 --var b=-1,1 --method dde-mr --seed 5 "
        "--set islands=3 --set population=10 --set interval=5 --max-evals 450 --json"
    )
    finished = mrqpso(f"{arguments} -r spark", "-D", "spark.hadoop.mapred.output.compress=true")
    assert bits(finished) == bits(mrqpso(f"{arguments} -r inline"))
    assert re.findall(r"Round (\d) took .*: map tasks 3", finished.stderr) == ["1", "2", "3"]


def test_a_simulator_with_slots_keeps_its_best_call_where_the_tasks_can_see_the_run_directory():
    write("case.in.tpl", "{a}")
    arguments = (
        "run --command 'cat case.in' --template case.in.tpl --var a=0,1 --slots 3 --max-evals 3 --seed 1"
    )
    finished = mrqpso(f"{arguments} -r spark --out run --json")
    assert bits(finished) == bits(mrqpso(f"{arguments} -r inline --json"))
    assert "map tasks 3" in finished.stderr
    assert float(Path("run/calls/best/case.in").read_text()) == bits(finished)[1]


def test_an_objective_that_raises_shows_its_traceback_and_the_calls_before_it_are_kept():
    write(
        "objective.py",
        """
        import time
        calls = []

        def f(x):
            calls.append(time.sleep(0.01))
            if len(calls) <= 3:
                return x[0]
            return 1 / 0  # the user's bug
        """,
    )
    finished = mrqpso(
        "run --objective objective.py:f --var a=-1,1 --method serial --max-evals 50 -r spark --out run",
        *["--spark-tmp-dir", "jobs"],
    )
    assert len(Path("run/evaluations.csv").read_text().splitlines()) == 1 + 3
    assert list(Path("jobs").iterdir()) == []
    assert finished.returncode == 1
    assert re.search(r"the objective failed at x = \[\S+\]: ZeroDivisionError", finished.stderr)
    assert "return 1 / 0  # the user's bug" in finished.stderr
