import csv
import io
import json
import math
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import mrqpso
from mrqpso import AskTell, Choice, Command, InputError, ObjectiveError, Outputs, pareto
from mrqpso.cli import main
from tests.rig import Watched, finish, never_called, start_script

BOX = [(-1, 2), (-1, 2)]
SENSES = {"mass": "min", "stiffness": "max"}
SMALL = {"slots": 8, "max_evals": 24, "seed": 0}


def bowls(x):
    """The front runs from (0, 0) to (1, 1)."""
    return [float(x @ x), float((x - 1) @ (x - 1))]


def beam(x):
    mass, compliance = bowls(x)
    return {"mass": mass, "stiffness": -compliance, "stress": 1 - x[0], "grade": "steel"}


def missed(values):
    """The share of the hypervolume of `bowls` up to (2.2, 2.2), of which the curve cuts off 2/3."""
    return 1 - moocore.hypervolume(values, ref=[2.2, 2.2]) / (2.2**2 - 2 / 3)


def bits(result):
    return result.x.tobytes(), result.fun.tobytes(), result.nfev


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("factor", "offset"), [(1, 0), (1e6, 0), (1e-6, 0), (1, 1e6)])
def test_few_calls_find_the_front_in_any_units(factor, offset):
    fun = lambda x: np.array(bowls(x)) * [1, factor] + [0, offset]  # noqa: E731
    r = pareto(fun, BOX, 2, slots=16, max_evals=64, seed=0)
    assert missed((r.fun - [0, offset]) / [1, factor]) < 0.02
    assert r.success and r.fun.tolist() == [fun(x).tolist() for x in r.x]
    assert r.x[r.knee] == pytest.approx([0.5, 0.5], abs=0.1)


cell = st.sampled_from([0.0, 1.0, 2.0, -0.0, 1e300, -1e300, math.nan, math.inf, -math.inf])


@given(st.data(), st.lists(st.sampled_from(["min", "max"]), min_size=2, max_size=6))
def test_the_front_is_what_a_plain_check_of_dominance_leaves(data, senses):
    row = st.lists(st.one_of(st.integers(0, 3).map(float), cell), min_size=len(senses), max_size=len(senses))
    calls = data.draw(st.lists(st.tuples(row, st.sampled_from([0, 0, 0, 1])), min_size=1, max_size=20))
    names = dict(zip("abcdef", senses, strict=False))
    search = AskTell([(0, 99)], objectives=names, require={"load": (None, 0)}, max_evals=50)
    search.add([[at] for at in range(len(calls))], [c[0] for c in calls], {"load": [c[1] for c in calls]})
    signed = {
        at: [-v if sense == "max" else v for v, sense in zip(values, senses, strict=True)]
        for at, (values, load) in enumerate(calls)
        if not load and all(map(math.isfinite, values))
    }

    def beats(a, b):
        return a != b and all(p <= q for p, q in zip(a, b, strict=True))

    expected = [at for at, own in signed.items() if not any(beats(other, own) for other in signed.values())]
    r = search.result
    assert sorted(r.x[:, 0]) == expected and r.fun.shape == (len(expected), len(senses))
    assert r.fun.tolist() == [calls[int(at)][0] for at in r.x[:, 0]]
    assert (r.knee is None) == (not expected)
    json.loads(r.to_json())


@pytest.mark.slow
def test_one_seed_gives_one_front_on_every_runner_and_by_ask_and_tell(tidy):
    expected = bits(pareto(bowls, BOX, 2, **SMALL))
    with ThreadPoolExecutor(2) as threads:
        for where in ({"runner": "inline"}, {"workers": 2}, {"runner": threads}):
            assert bits(pareto(bowls, BOX, 2, **SMALL, **where)) == expected
    assert bits(finish(AskTell(BOX, objectives=2, **SMALL), bowls)) == expected


@pytest.mark.slow
@pytest.mark.parametrize("slots", [8, None])
def test_a_killed_run_has_its_front_on_disk_and_ends_as_if_unbroken(slots, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))  # a kill leaves its temporary files
    script = """
        import os, pathlib, signal, sys, time, mrqpso
        calls, front = [], pathlib.Path("run/front.csv")
        def bowls(x):
            calls.append(x)
            if len(calls) == 20:
                while not (front.exists() and front.read_text().count("\\n") > 1):
                    time.sleep(0.02)
                os.kill(os.getpid(), signal.SIGKILL)
            return [float(x @ x), float((x - 1) @ (x - 1))]
        mrqpso.pareto(bowls, [(-1, 2)] * 2, 2, slots=eval(sys.argv[1]), max_evals=32, seed=0, run_dir="run")
        """
    assert start_script(script, slots).wait() == -signal.SIGKILL
    assert all(
        bowls(np.array([float(r["x0"]), float(r["x1"])]))[1] == float(r["f2"])
        for r in rows_of("run/front.csv")
    )
    settings = SMALL | {"slots": slots, "max_evals": 32}
    r = pareto(bowls, BOX, 2, **settings, run_dir="run")
    assert bits(r) == bits(pareto(bowls, BOX, 2, **settings)) == bits(mrqpso.read_run("run").result)
    assert [[float(row["f1"]), float(row["f2"])] for row in rows_of("run/front.csv")] == r.fun.tolist()


def test_a_raised_budget_keeps_the_calls_and_other_objectives_are_refused(tmp_path):
    first = pareto(beam, BOX, SENSES, **SMALL, run_dir=tmp_path)
    watched = Watched(beam)
    more = pareto(watched, BOX, SENSES, slots=8, max_evals=32, run_dir=tmp_path, accept_changes=True)
    assert len(watched.calls) == 8 and missed(more.fun * [1, -1]) < missed(first.fun * [1, -1])
    with pytest.raises(InputError, match="the list of objectives was"):
        pareto(beam, BOX, {"mass": "min", "stiffness": "min"}, slots=8, run_dir=tmp_path)
    with pytest.raises(InputError, match="now gives other values"):
        pareto(lambda x: beam(x) | {"stiffness": 1.0}, BOX, SENSES, slots=8, run_dir=tmp_path)


@pytest.mark.slow
def test_an_asynchronous_front_is_good_and_replays(tmp_path):
    settings = {"slots": 4, "max_evals": 40, "seed": 0, "asynchronous": True}
    r = pareto(bowls, BOX, 2, **settings, run_dir=tmp_path)
    assert missed(r.fun) < 0.05
    assert bits(pareto(bowls, BOX, 2, **settings, replay=tmp_path)) == bits(r)
    with pytest.raises(mrqpso.RunError, match="its f2 was"):
        pareto(lambda x: [bowls(x)[0], 0], BOX, 2, **settings, replay=tmp_path)


def test_points_that_are_asked_for_one_by_one_keep_away_from_the_pending_ones():
    search = AskTell(BOX, objectives=2, slots=16, asynchronous=True, max_evals=99, seed=0)
    search.tell(first := search.ask(16), list(map(bowls, first)))
    later = np.vstack([search.ask(1) for _ in range(16)])
    assert missed(np.array(list(map(bowls, [*first, *later])))) < 0.04


@pytest.mark.slow
def test_limits_integers_choices_failures_and_a_guess_go_together():
    def fun(p):
        if p["a"] > 1.2:
            raise ValueError("no mesh")
        extra = (p["n"] - 7) ** 2 / 10 + (p["alloy"] != "r")
        x = np.array([p["a"], p["b"]])
        return beam(x) | {"mass": bowls(x)[0] + extra}

    space = {"a": (-1, 2), "b": (-1, 2), "n": (0, 9, "integer"), "alloy": Choice(*"pqrs")}
    settings = {"named": True, "on_error": "skip", "slots": 16, "max_evals": 128, "seed": 0}
    limits = {"require": {"stress": (None, 0.75)}, "constraints": lambda p: p["b"] - 0.8}
    guess = {"a": 0.3, "b": 0.1, "n": 2, "alloy": "p"}
    r = pareto(fun, space, SENSES, x0=guess, **limits, **settings)
    assert {name: r.evaluations[name][0] for name in guess} == guess
    assert 0.25 <= r.x[:, 0].min() < 0.3 and 0.75 < r.x[:, 1].max() <= 0.8
    assert len(r.x) > 30 and r.variables["alloy"].count("r") > 25 and r.variables["n"].count(7) > 25
    assert 0 < r.nfailed < 20 and r.outputs["grade"] == ["steel"] * len(r.x)


def test_a_constraint_that_must_be_kept_leads_into_a_small_region():
    watched, corner = Watched(bowls), LinearConstraint([[1, 1]], 3.7, np.inf, keep_feasible=True)
    r = pareto(watched, BOX, 2, constraints=corner, slots=16, max_evals=128, seed=0)
    assert len(r.x) and (watched.points.sum(axis=1) >= 3.7).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("fun", "bounds", "size"),
    [
        (lambda x: [1.0, 2.0], BOX, 24),
        (lambda x: [1.0, x[0]], [(0, 1)], 1),
        (lambda x: [x[0], -x[0]], [(0, 4, "integer")], 5),
        (lambda x: [x[0], -x[0]], [(3, 3)], 1),
        (lambda x: [1e307 * x[0], -1e-300 * x[0]], [(-1, 1)], 24),
        (lambda x: math.nan, BOX, 0),
        (lambda x: [1.0, math.inf], BOX, 0),
    ],
    ids=["flat", "one flat", "five points", "fixed", "extreme", "nan", "inf"],
)
def test_degenerate_problems_give_their_front_and_a_report(fun, bounds, size, tmp_path):
    r = pareto(fun, bounds, 2, **SMALL, run_dir=tmp_path)
    assert r.x.shape == (size, len(bounds)) and r.success == bool(size)
    assert main(["report", str(tmp_path)]) == 0 and len(rows_of(tmp_path / "front.csv")) == size


def test_without_a_feasible_point_the_front_is_empty_and_says_why():
    r = pareto(beam, BOX, SENSES, require={"stress": (9, None)}, **SMALL)
    assert r.fun.shape == (0, 2) and not r.success and "no feasible point" in r.message


def test_a_run_of_one_objective_is_a_prior_of_a_front_and_the_reverse(tmp_path):
    single = mrqpso.minimize(Outputs(beam, "stiffness"), BOX, maximize=True, **SMALL)
    r = pareto(beam, BOX, SENSES, prior=single, slots=8, max_evals=8, seed=0, run_dir=tmp_path)
    assert r.fun[:, 1].max() >= single.fun and r.nfev == 8
    for prior in (r, tmp_path, tmp_path / "front.csv"):
        back = mrqpso.minimize(Outputs(beam, "stiffness"), BOX, maximize=True, prior=prior, max_evals=1)
        assert back.fun >= r.fun[:, 1].max()
    with pytest.raises(InputError, match="no column 'mass'"):
        pareto(never_called, BOX, SENSES, prior={"x0": [0], "x1": [0], "fun": [1], "stiffness": [2]})
    table = {"x0": [0, 1], "x1": [0, 1], "mass": [-5, -9], "stiffness": [2, None]}
    with pytest.warns(UserWarning, match="1 of prior's 2 points have no finite 'stiffness'"):
        assert pareto(beam, BOX, SENSES, prior=table, max_evals=1).fun.tolist() == [[-5, 2]]


@pytest.mark.parametrize("slots", [8, None])
def test_a_vectorized_function_gives_rows_or_columns(slots):
    settings = SMALL | {"slots": slots, "max_evals": 16}
    expected, rows = bits(pareto(bowls, BOX, 2, **settings)), lambda X: np.array(list(map(bowls, X)))
    for fun in (rows, lambda X: {"f2": rows(X)[:, 1], "f1": rows(X)[:, 0]}):
        assert bits(pareto(fun, BOX, 2, vectorized=True, **settings)) == expected
    with pytest.raises(ObjectiveError, match="one ROW per point"):
        pareto(lambda X: rows(X).T, BOX, 2, vectorized=True, **settings)


def test_a_program_may_print_just_its_values(tidy):
    assert pareto(Command("echo {a} -{a}"), {"a": (1, 2)}, 2, max_evals=3).fun.sum(axis=1).tolist() == [0] * 3
    with pytest.raises(ObjectiveError, match="3 numbers, and not 2"):
        pareto(Command("echo {a} 2 3"), {"a": (1, 2)}, 2, max_evals=3)


@pytest.mark.parametrize(
    ("objectives", "settings", "message"),
    [
        (1, {}, "from 2 to 6 objectives, not 1; for one, use minimize"),
        (7, {}, "from 2 to 6 objectives, not 7"),
        ("ab", {}, "objectives must be their number, or a dict"),
        (["a", "a:max"], {}, "'a' is given twice"),
        (["minimize", "maximize"], {}, "not the name of an objective"),
        ({"a": "min", "b": "up"}, {}, "'b' must be 'min' or 'max'"),
        (2, {"maximize": True}, "each objective has its own sense"),
        (2, {"target": 0}, "takes no target"),
        (2, {"noisy": True}, "cannot be noisy"),
        (2, {"optimizer": "de"}, "needs the default method"),
        (2, {"options": {"records": 2}}, "no option 'records'"),
        (2, {"max_evals": 10**6}, "at most 200,000"),
    ],
)
def test_what_a_front_cannot_have_is_refused_with_the_reason(objectives, settings, message):
    with pytest.raises(InputError, match=message):
        pareto(never_called, BOX, objectives, **settings)


@pytest.mark.parametrize("returned", [1.0, [1, 2, 3], None, ["a", "b"], {"f1": 1}])
def test_a_function_that_does_not_return_each_objective_is_an_error(returned):
    with pytest.raises(ObjectiveError, match=r"must return 2 numbers|no number named 'f2'"):
        pareto(lambda x: returned, BOX, 2, max_evals=4)


def test_progress_has_the_size_and_the_growth_and_still_unpacks(capsys):
    seen = []
    r = pareto(bowls, BOX, 2, **SMALL, progress=seen.append)
    assert tuple(seen[-1]) == (24, 24, None, 0, 3) and seen[-1].front_size == len(r.x)
    assert 0 < seen[-1].growth < 0.5 and seen[-1].growth_calls == 8
    pareto(bowls, BOX, 2, **SMALL, progress=True)
    assert f"front of {len(r.x)}, {seen[-1].growth:.2%}" in capsys.readouterr().err


@pytest.mark.parametrize(
    "values",
    [
        np.array([[1, 5], [2, 6], [np.nan, 0]]),
        [(1, 5), (2, 6), None],
        [{"stiffness": 5, "mass": 1}, {"mass": 2, "stiffness": 6}, "failed"],
        {"stiffness": [5, 6, None], "mass": [1, 2, 0]},
        {3: math.nan, 2: [2, 6], 1: [1, 5]},
    ],
)
def test_values_are_told_as_rows_records_or_columns(values):
    search = AskTell(BOX, objectives=SENSES, slots=3, seed=0)
    X = search.ask()
    assert search.tell(X, values) == 3 and search.tell(X[0], [1, 5]) == 0
    assert search.result.fun.tolist() == [[1, 5], [2, 6]] and search.result.nfailed == 1
    with pytest.raises(InputError, match="A point takes one value"):
        search.tell(X[0], [1, 7])


@pytest.mark.parametrize("values", [[1, 2], [[1, 2, 3], [4, 5, 6]], {"mass": [1, 2]}, [{"a": 1, "b": 2}] * 2])
def test_a_row_that_lacks_an_objective_is_refused(values):
    search = AskTell(BOX, objectives=SENSES, slots=2)
    with pytest.raises(InputError, match=r"row 1 (has no|needs a) value for"):
        search.tell(search.ask(), values)
    assert search.result is None


def test_sheets_have_a_column_for_each_objective(tidy, capfd):
    start = [
        "--var",
        "a=0,1",
        "--value",
        "lift:max",
        "--value",
        "seconds",
        "--slots",
        "3",
        "--max-evals",
        "3",
    ]
    assert main(["ask", "run", *start]) == 0
    sheet = list(csv.reader(io.StringIO(capfd.readouterr().out)))
    assert sheet[0] == ["id", "a", "lift", "seconds_"]
    for rows, status in ((["3,,7"], 2), (["1,3,4", "2,,", "3,,failed"], 0), (["2,2,1"], 0)):
        Path("told.csv").write_text("\n".join(["id,lift,seconds_", *rows]))
        assert main(["tell", "run", "told.csv"]) == status
    assert [(row["lift"], row["seconds"]) for row in rows_of("run/front.csv")] == [
        ("3.0", "4.0"),
        ("2.0", "1.0"),
    ]
    assert "Points on the front: 1." in capfd.readouterr().out


@pytest.mark.slow
def test_the_command_line_runs_resumes_and_reports_a_front(tidy, capfd):
    Path("f.py").write_text("def f(x):\n    return {'<m>': x[0], 'k': x[0] - x[1] ** 2, 'c': -x[1]}\n")
    problem = ["run", "--objective", "f.py:f", "--var", "a=0,1", "--var", "b=0,1", "--max-evals", "16"]
    assert main([*problem, "--value", "<m>", "--value", "k:max", "--value", "c", "--out", "run"]) == 0
    assert "best <m>" in capfd.readouterr().out
    assert main(["resume", "run", "--max-evals", "24", "--json"]) == 0
    result = json.loads(capfd.readouterr().out)
    assert result["objectives"] == {"<m>": "min", "k": "max", "c": "min"} and result["nfev"] == 24
    assert main(["report", "run"]) == 0
    page = Path("run/report.html").read_text()
    assert page.count("<polyline") == page.count('id="point-') == len(result["fun"]) and "<m>" not in page
    assert main([*problem, "--value", "k:max", "--json"]) == 0
    assert json.loads(capfd.readouterr().out.splitlines()[-1])["fun"] > 0.8
