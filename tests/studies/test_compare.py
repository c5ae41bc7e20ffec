import csv
import os
import signal
import subprocess
import sys
import time

import pytest

import mrqpso
from mrqpso.api.compare import compare
from mrqpso.errors import InputError, ObjectiveError
from mrqpso.methods import METHODS
from mrqpso.optimizers import OPTIMIZERS
from tests.rig import PATIENCE

pytestmark = pytest.mark.usefixtures("tidy")

SMALL = {"problems": ["yao:f7", "cec2013:f21"], "algorithms": ["de", "mrqpso"], "dim": 2, "max_evals": 200}
COUNTING = """
import os, time

def f(x):
    with open("calls", "a") as calls:
        calls.write(f"{len(x) if x.ndim == 2 else 1}\\n")
    if os.path.getsize("calls") > 2 * 150:
        assert not os.path.exists("fail")
        while os.path.exists("hold"):
            time.sleep(0.05)
    return (x**2).sum(axis=-1)
"""


def answers(comparison):
    return {(run.problem, run.algorithm, run.seed): (run.fun, run.nfev, run.curve) for run in comparison.runs}


@pytest.fixture
def counted(tidy, no_plots):
    """An experiment whose objective logs its calls and, on request, fails or hangs in its third run."""
    (tidy / "model.py").write_text(COUNTING)
    problem = {"objective": "model.py:f", "bounds": [[-1, 1], [-1, 1]]}
    return {"problems": [problem], "algorithms": ["qpso"], "max_evals": 60, "seeds": 4}


def calls():
    """The sizes of the calls since the last look."""
    with open("calls", "a+") as file:  # noqa: PTH123
        file.seek(0)
        sizes = list(map(int, file))
        file.truncate(0)
    return sizes


def test_it_writes_every_run_the_tables_and_a_plot(tidy):
    comparison = compare(SMALL | {"seeds": [7, 3, 11]}, out="out")
    files = {"finished.jsonl", "runs.csv", "summary.csv", "running-times.csv", "tables.md", "tables.tex"}
    files |= {
        "iohanalyzer",
        *(f"{plot}.{kind}" for plot in ("convergence", "run-lengths") for kind in ("png", "pdf")),
    }
    assert {path.name for path in comparison.directory.iterdir()} == files
    rows = list(csv.DictReader((tidy / "out/runs.csv").read_text().splitlines()))
    assert [(row["seed"], row["nfev"]) for row in rows] == [("7", "200"), ("3", "200"), ("11", "200")] * 4
    assert [float(row["fun"]) for row in rows] == [run.fun for run in comparison.runs]
    errors = [run.fun - 700 for run in comparison.runs[-3:]]
    assert [float(row["error"]) for row in rows[-3:]] == errors
    assert comparison.summary[-1]["median"] == sorted(errors)[1]
    assert (tidy / "out/tables.md").read_text() == comparison.markdown
    for run in comparison.runs:
        assert run.curve == sorted(run.curve, reverse=True)
        assert run.curve[-1] == pytest.approx(run.error, rel=0.005)


def test_a_run_is_the_one_that_minimize_makes(no_plots):
    for run in compare(SMALL | {"seeds": [5, 8]}).runs:
        kind = "method" if run.algorithm in METHODS else "optimizer"
        problem = mrqpso.get_problem(run.problem, 2)
        assert run.fun == mrqpso.minimize(problem, max_evals=200, seed=run.seed, **{kind: run.algorithm}).fun


@pytest.mark.slow
def test_every_algorithm_makes_distinct_runs_within_the_budget():
    names = [*OPTIMIZERS, *METHODS]
    runs = compare({"problems": ["cec2013:f15"], "algorithms": names, "max_evals": 300, "seeds": 3}).runs
    assert all(run.nfev <= 300 for run in runs)
    assert all(len({run.fun for run in runs if run.algorithm == name}) == 3 for name in names)


@pytest.mark.slow
def test_every_runner_gives_the_same_runs(no_plots):
    places = [{"runner": "direct"}, {"runner": "inline"}, {"workers": 2}]
    first, *others = [answers(compare(SMALL | {"seeds": 3}, out=str(n), **at)) for n, at in enumerate(places)]
    assert others == [first, first]


def test_serial_runs_of_a_vectorized_objective_advance_together_on_request(counted):
    counted["problems"][0] |= {"vectorized": True, "options": {"population": 10}}
    runs = compare(counted | {"batch": "auto"}).runs
    assert calls() == [40] * 6
    assert [(run.batch, run.nfev) for run in runs] == [(4, 60)] * 4


@pytest.mark.slow
@pytest.mark.parametrize("vectorized", [False, True])
def test_only_the_missing_runs_are_made(counted, tidy, vectorized):
    counted["problems"][0]["vectorized"] = vectorized
    first = answers(compare(counted))
    assert sum(calls()) == 4 * 60
    assert answers(compare(counted | {"seeds": [3, 1]})).items() < first.items()
    assert calls() == []

    (tidy / "model.py").write_text(COUNTING + "\n# a comment\ndef g(x):\n    return f(x) + 1\n")
    problems = [counted["problems"][0] | {"objective": f"model.py:{name}"} for name in "gf"]
    larger = counted | {"seeds": 6, "algorithms": ["de", "qpso"], "problems": problems}
    assert answers(compare(larger)).items() > first.items()
    assert sum(calls()) == (24 - 4) * 60

    renamed = compare(counted | {"algorithms": [{"optimizer": "qpso", "name": "mine"}]})
    assert ({run.algorithm for run in renamed.runs}, calls()) == ({"mine"}, [])


@pytest.mark.slow
def test_changed_settings_are_kept_apart(counted, tidy, caplog):
    first = answers(compare(counted))
    assert {run.nfev for run in compare(counted | {"max_evals": 90}).runs} == {90}
    assert "settings of qpso on f have changed" in caplog.text
    (tidy / "model.py").write_text(COUNTING.replace("return ", "return 5 + "))
    assert min(run.fun for run in compare(counted).runs) >= 5
    (tidy / "model.py").write_text(COUNTING)
    calls()
    assert (answers(compare(counted)), calls()) == (first, [])


def test_a_failure_keeps_the_finished_runs(counted, tidy):
    (tidy / "fail").touch()
    with pytest.raises(ObjectiveError, match=r"qpso on f, seed 2: (?s:.*)AssertionError"):
        compare(counted)
    (tidy / "fail").unlink()
    calls()
    assert (len(compare(counted).runs), len(calls())) == (4, 2 * 60)


def test_a_torn_line_costs_only_its_own_run(counted):
    first = compare(counted)
    store = first.directory / "finished.jsonl"
    store.write_bytes(store.read_bytes()[:-20])
    for expected_calls in (60, 0):
        calls()
        assert (answers(compare(counted)), len(calls())) == (answers(first), expected_calls)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_study_loses_only_the_run_in_hand(counted, tidy, number):
    (tidy / "study.toml").write_text(
        'problems = [{ objective = "model.py:f", bounds = [[-1, 1], [-1, 1]] }]\n'
        'algorithms = ["qpso"]\nmax_evals = 60\nseeds = 4\n'
    )
    for name in ("hold", "calls"):
        (tidy / name).touch()
    command = [sys.executable, "-m", "mrqpso", "compare", "study.toml"]
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(tidy)}) as process:
        try:
            give_up = time.monotonic() + PATIENCE
            while (tidy / "calls").stat().st_size <= 2 * 150:
                assert process.poll() is None and time.monotonic() < give_up
                time.sleep(0.02)
            with pytest.raises(InputError, match="in use"):
                compare("study.toml")
        finally:
            process.send_signal(number)
    assert process.returncode == {signal.SIGKILL: -9, signal.SIGTERM: 143}[number]
    (tidy / "hold").unlink()
    calls()
    resumed = compare("study.toml")
    assert len(calls()) == 2 * 60
    assert answers(resumed) == answers(compare(counted, out="unbroken"))


def test_a_directory_of_other_files_or_of_a_newer_format_is_left_alone(tidy):
    (tidy / "runs.csv").write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        compare(SMALL, out=tidy)
    assert [path.read_text() for path in tidy.iterdir()] == ["mine"]
    (tidy / "finished.jsonl").write_text('{"format": 99}\n')
    with pytest.raises(InputError, match="newer format"):
        compare(SMALL, out=tidy)
