"""Studies with the user's optimizers, rivals and functions."""

import contextlib
import random
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import mrqpso
from mrqpso.cli import main
from tests.optimizers.test_own import EXAMPLE, Walk
from tests.rig import BOX, Watched, sphere

pytestmark = pytest.mark.usefixtures("tidy", "no_plots")


def compare(algorithms, objective=sphere, **keys):
    problem = {"objective": objective, "bounds": BOX, "optimum": 0}
    return mrqpso.compare(
        {"problems": [problem], "algorithms": algorithms, "max_evals": 50, "seeds": 2} | keys
    )


def endless(f, bounds, max_evals, seed):
    while True:
        f([random.uniform(*side) * 3 for side in bounds])


def deaf(f, bounds, max_evals, seed):
    def safely(x):
        try:
            return f(x)
        except BaseException:
            return np.inf

    while True:
        with contextlib.suppress(BaseException):
            safely(np.random.uniform(*bounds.T))  # noqa: NPY002


def brittle(f, bounds, max_evals, seed, fails=(1,)):
    f(bounds[:, 0])
    if seed in fails:
        sys.exit("no licence")


@pytest.mark.parametrize("rival", [endless, deaf])
def test_a_rival_that_never_stops_is_held_to_the_budget_and_the_box(rival):
    watched, tracer = Watched(), sys.gettrace()
    runs = compare([rival], watched).runs
    assert [run.nfev for run in runs] == [50, 50] and watched.points.shape == (100, 2)
    assert np.abs(watched.points).max() <= 1 and sys.gettrace() is tracer
    assert [run.fun for run in runs] == [min(map(sphere, half)) for half in np.split(watched.points, 2)]
    shutil.rmtree("runs")
    assert compare([rival], seeds=[1]).runs[0].fun == runs[1].fun != runs[0].fun


def test_a_rival_that_raises_loses_no_other_run_and_is_tried_again(caplog):
    hopeless = {"name": "hopeless", "function": brittle, "options": {"fails": (0, 1)}}
    for _ in range(2):
        result = compare([hopeless, brittle, "qpso", Walk])
        assert [run[1:3] for run in result.failed] == [("brittle", 1), ("hopeless", 0), ("hopeless", 1)]
        assert [run.algorithm for run in result.runs] == ["brittle", "qpso", "qpso", "Walk", "Walk"]
    assert "no licence" in result.markdown and "problems ranked: 1" in result.markdown
    assert 'sys.exit("no licence")' in caplog.text
    with pytest.raises(mrqpso.RunError, match="without calling f"):
        compare([lambda f, bounds, max_evals, seed: None])


def test_a_rival_cannot_hide_the_objectives_error():
    with pytest.raises(mrqpso.ObjectiveError, match="ZeroDivisionError"):
        compare([deaf], lambda x: 1 / 0)


@pytest.mark.slow
def test_files_run_in_workers_and_a_failure_is_the_exit_status(capfd):
    shutil.copy(EXAMPLE, ".")
    Path("rival.py").write_text("def run(f, bounds, max_evals, seed):\n    f(bounds[:, 0])\n    1 / seed\n")
    Path("study.toml").write_text(
        'problems = ["yao:f1"]\nalgorithms = ["mine.py:Mine", "rival.py:run"]\nmax_evals = 99'
    )
    assert main(["compare", "study.toml", "--workers", "2"]) == 1
    assert "1 runs failed" in capfd.readouterr().err
    first = mrqpso.compare("study.toml").runs
    alone = mrqpso.minimize(mrqpso.get_problem("yao:f1"), optimizer="mine.py:Mine", max_evals=99, seed=0)
    assert (len(first), first[0].fun) == (19, alone.fun)
    Path("mine.py").write_text(EXAMPLE.read_text().replace("< 0.9", "< 0.1"))
    assert mrqpso.compare("study.toml").runs[0].fun != alone.fun


def test_other_code_under_one_name_makes_other_runs():
    low, high = (compare(["de"], lambda x, level=level: level).runs[0].fun for level in (1.0, 2.0))
    assert (low, high) == (1, 2)


def test_rivals_that_differ_only_in_what_they_capture_share_no_runs():
    def rival(settings):
        return {"name": str(settings), "function": lambda f, *_: [f([0, 0]) for _ in range(settings.calls)]}

    runs = compare([rival(SimpleNamespace(calls=calls)) for calls in (3, 4)], seeds=1).runs
    assert [run.nfev for run in runs] == [3, 4]


def test_added_seeds_leave_the_earlier_ones_as_they_were():
    problems = [mrqpso.get_problem("classic:rastrigin", 2, 1)]
    study = {"problems": problems, "algorithms": ["qpso", Walk(F=0.7)], "max_evals": 200}
    two, three = (mrqpso.compare(study | {"seeds": n}, out=str(n)).runs for n in (2, 3))
    assert [run.fun for run in two] == [run.fun for run in three if run.seed < 2]


def test_lists_of_dimensions_and_instances():
    pytest.importorskip("ioh", reason="the bbob extra is not installed")
    problems = ["bbob:f1", {"problem": "yao:f1", "name": "ball"}]
    runs = compare(["de"], problems=problems, dim=[2, 3], instance=[1, 4], seeds=1).runs
    names = [f"bbob:f1{instance} dim={dim}" for dim in (2, 3) for instance in ("", ":i4")]
    assert [run.problem for run in runs] == [*names, "ball dim=2", "ball dim=3"]
