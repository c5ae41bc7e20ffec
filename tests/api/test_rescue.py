"""A run that hangs, has a bug or is too long can be mended without losing its calls."""

import os
import re
import signal
import time
import warnings
from pathlib import Path

import pytest

import mrqpso
from mrqpso import InputError
from tests.rig import BOX, Watched, every_method, run, run_script, sphere, start_script, wait_until

pytestmark = pytest.mark.usefixtures("tidy")


def until(calls):
    """A costly objective whose user presses Ctrl-C after so many calls."""

    def costly(x):
        if len(watched.calls) > calls:
            raise KeyboardInterrupt
        time.sleep(0.002)
        return sphere(x)

    watched = Watched(costly)
    return watched


@pytest.mark.slow
def test_a_timeout_can_be_added_to_a_run_that_hangs():
    Path("model.py").write_text(
        "import pathlib, time\n"
        "def cost(x):\n"
        "    calls = pathlib.Path('calls')\n"
        "    with calls.open('a') as file:\n"
        "        file.write(f'{x[0]}\\n')\n"
        "    time.sleep(600 if len(set(calls.read_text().split())) == 7 else 0.002)\n"
        "    return (x[0] - 0.7) ** 2\n"
    )
    command = "run --objective model.py:cost --var a=0,1 --max-evals 12 --seed 0 --out run"
    process = start_script("from mrqpso.cli import main; main()", *command.split())
    wait_until(lambda: Path("calls").exists() and len(Path("calls").read_text().split()) == 7)
    os.killpg(process.pid, signal.SIGINT)
    process.communicate()
    result = mrqpso.resume("run", eval_timeout=1)
    assert result.evaluations["status"].tolist() == ["ok"] * 6 + ["timeout"] + ["ok"] * 5
    assert len(Path("calls").read_text().split()) == 13


def test_a_changed_objective_is_accepted_when_the_user_says_so():
    paused = run(method="dde-mr", run_dir="run", callback=lambda so_far: True)
    mended = Watched(lambda x: sphere(x) + 1)
    with pytest.raises(InputError, match=r"other values.*accept_changes=True or --accept-changes"):
        run(mended, method="dde-mr", run_dir="run")
    mended.calls.clear()
    result = run(mended, method="dde-mr", run_dir="run", accept_changes=True)
    assert (result.nfev, len(mended.calls)) == (1200, 1200 - paused.nfev)


@pytest.mark.parametrize("settings", [{}, {"slots": 8}, {"method": "dde-mr"}, {"method": "serial"}], ids=str)
def test_a_budget_can_be_lowered_and_no_call_is_lost(settings):
    fun = until(30)
    with pytest.raises(mrqpso.Interrupted):
        mrqpso.minimize(fun, BOX * 2, seed=0, run_dir="run", **settings)
    paid, fun.function = fun.points[:30], sphere
    fun.calls.clear()
    result = mrqpso.minimize(
        fun, BOX * 2, seed=0, run_dir="run", max_evals=100, accept_changes=True, **settings
    )
    assert (result.nfev, result.stop, len(fun.calls)) == (100, "max_evals", 70)
    assert set(paid[:, 0]) <= set(result.evaluations["x0"])


def test_a_long_default_budget_is_announced():
    def slow(x):
        if seen:
            raise KeyboardInterrupt
        time.sleep(0.06)
        return sphere(x)

    with warnings.catch_warnings(record=True, action="always") as seen, pytest.raises(mrqpso.Interrupted):
        mrqpso.minimize(slow, BOX * 5, seed=0)
    assert re.match(r"the default budget of 100,000 evaluations will take about \d", str(seen[0].message))


@every_method
def test_progress_can_be_a_bar(method, capsys):
    result = run(method=method, progress=True)
    output, bar = capsys.readouterr()
    assert (output, bar[-1], bar.count("\n")) == ("", "\n", 1)
    assert f"[{'#' * 20}] 1,200/1,200  best {result.fun:.8g}" in bar.split("\r")[-1]


@pytest.mark.slow
def test_a_killed_run_keeps_its_time_and_has_a_curve(monkeypatch):
    monkeypatch.setenv("TMPDIR", str(Path.cwd()))  # a killed driver cannot delete its temporary files
    script = """
        import os, pathlib, time, mrqpso

        def costly(x):
            time.sleep(0.005)
            calls.append(x)
            if len(calls) == 9:
                time.sleep(3)
                os._exit(0)
            return float(x @ x)

        calls = []
        mrqpso.minimize(costly, [(-1, 1)] * 2, method="serial", max_evals=500, seed=0, run_dir="run")
    """
    run_script(script)
    first = mrqpso.read_run("run").result
    run_script(script)
    second = mrqpso.read_run("run").result
    assert (first.nfev, second.nfev, second.stop) == (8, 16, "unfinished")
    assert second.seconds > first.seconds > 0
    assert second.history[-1] == (16, second.fun)
    assert len(second.history) > 1
