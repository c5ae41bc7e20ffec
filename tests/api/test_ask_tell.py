"""`AskTell` is the default method with the user as its runner."""

import gc
import threading
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import mrqpso
from mrqpso import AskTell, Choice, InputError, Variable
from tests.rig import BOX, answer, contents, finish, sphere, wait_until

pytestmark = pytest.mark.usefixtures("tidy")
SMALL = {"slots": 4, "max_evals": 24, "seed": 1}
STAGES = {"slots": 3, "max_evals": 150, "seed": 1, "options": {"records": 3}}


def fails_on_the_left(x):
    return np.nan if x[0] < 0 else sphere(x)


def everything(result):
    table = {name: column.tolist() for name, column in result.evaluations.items() if name != "seconds"}
    return answer(result), result.stop, result.history, repr(table)


@pytest.mark.parametrize(
    ("fun", "settings"),
    [
        (sphere, SMALL),
        (sphere, STAGES),
        (sphere, SMALL | {"slots": 1, "max_evals": 12}),
        (sphere, SMALL | {"max_evals": 23, "options": {"rounds": 2}}),
        (sphere, SMALL | {"maximize": True, "x0": [0.1, 0.2]}),
        (sphere, SMALL | {"target": 0.01}),
        (sphere, SMALL | {"noisy": True}),
        (sphere, SMALL | {"integrality": True}),
        (sphere, SMALL | {"constraints": lambda x: x[0] + x[1]}),
        (sphere, STAGES | {"constraints": LinearConstraint([[1, 1]], ub=0, keep_feasible=True)}),
        (sphere, SMALL | {"constraints": {"type": "eq", "fun": lambda x: x @ x - 1}}),
        (sphere, SMALL | {"prior": {"x0": [0, 0.5], "x1": [0, 0.5], "fun": [0.18, 0.08]}}),
        (fails_on_the_left, SMALL),
        (fails_on_the_left, STAGES),
    ],
)
def test_it_makes_the_calls_of_minimize_in_whatever_order_they_are_told(fun, settings):
    search, rng = AskTell(BOX, **settings), np.random.default_rng(0)
    while not search.done:
        X = search.ask()
        assert 0 < len(X) <= settings["slots"]
        part = rng.permutation(X)[: rng.integers(1, 4)]
        assert search.tell(part, [fun(x) for x in part]) == len(part)
    assert everything(search.result) == everything(mrqpso.minimize(fun, BOX, **settings))
    assert search.ask().shape == (0, 2)


@pytest.mark.parametrize("settings", [SMALL, STAGES | {"max_evals": 50}])
def test_the_process_may_end_between_any_two_steps(settings):
    AskTell(BOX, run_dir="run", **settings)
    while len(X := AskTell(run_dir="run").ask()):
        AskTell(BOX, run_dir="run", **settings).tell(X[-3:], [sphere(x) for x in X[-3:]])
    assert everything(mrqpso.read_run("run").result) == everything(mrqpso.minimize(sphere, BOX, **settings))


def test_a_line_that_a_kill_cut_short_costs_nothing():
    search = AskTell(BOX, run_dir="run", **SMALL)
    for _ in range(3):
        search.tell(X := search.ask(), [sphere(x) for x in X])
    with Path("run/log.jsonl").open("a") as log:
        log.write('{"checksum":"90:1c2d3e4f","round":3,"asked":[13,')
    again = AskTell(run_dir="run")
    assert again.result.nfev == 12
    assert answer(finish(again)) == answer(mrqpso.minimize(sphere, BOX, **SMALL))
    assert AskTell(run_dir="run").done


def test_two_objects_on_one_directory_see_each_other():
    one, other = AskTell(BOX, run_dir="run", **SMALL), AskTell(run_dir="run")
    X = one.ask()
    other.tell(X[:2], [1, 2])
    assert np.array_equal(one.ask(), X[2:])
    one.tell(None, [4, 3], ids=[4, 3])
    assert other.result.evaluations["fun"].tolist() == [1, 2, 3, 4]


def test_part_of_a_round_shows_in_the_result_and_the_directory():
    search = AskTell(BOX, run_dir="run", **SMALL)
    assert search.result is None
    X = search.ask()
    search.tell(X[2], 5.0)
    search.tell(X[0], None)
    assert search.ids == [2, 4]
    for result in (search.result, mrqpso.read_run("run").result):
        assert (result.x.tolist(), result.fun, result.nfev, result.nfailed) == (X[2].tolist(), 5, 2, 1)
        assert (result.stop, result.failures[0].message) == ("unfinished", "was told as failed")
    assert len(Path("run/evaluations.csv").read_text().splitlines()) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda X: ([X[1], [1, 0]], [1, 2]), "row 2: x0 = 1.0, x1 = 0.0 was never asked for; .* 2, 3, 4"),
        (lambda X: (X[1] + 1e-6, 1), "never asked for"),
        (lambda X: ([np.nan, 0], 1), "never asked for"),
        (lambda X: (X[:2], [7.5, 1]), "row 1: id 1, .* was told before as 7.0, and is now 7.5"),
        (lambda X: (X[0], np.nan), "before as 7.0, and is now failed"),
        (lambda X: (X[[1, 1]], [1, 2]), "row 2: id 2, .* in an earlier row as 1.0"),
        (lambda X: (X, [1, 2]), "4 points, but values has 2"),
        (lambda X: (X.T, [1, 2]), r"shape \(2, 4\)"),
        (lambda X: (X[1], "high"), "must be a number"),
        (lambda X: (None, 1), "the points, or their ids"),
    ],
)
def test_a_bad_row_is_named_and_nothing_changes(arguments, message):
    search = AskTell(BOX, run_dir="run", **SMALL)
    X = search.ask()
    search.tell(X[0], 7)
    before = contents("run")
    with pytest.raises(InputError, match=message):
        search.tell(*arguments(X))
    assert contents("run") == before
    assert search.tell(X, [7, 1, 2, 3]) == 3


def test_a_value_may_be_told_again_even_after_the_end():
    search = AskTell(BOX, **SMALL)
    first = search.ask()
    finish(search)
    assert search.tell(first, [sphere(x) for x in first]) == 0
    with pytest.raises(InputError, match="was told before"):
        search.tell(first[0], -1)


@pytest.mark.parametrize("rounded", [lambda X: X.astype(np.float32), lambda X: X.round(3), np.ndarray.tolist])
def test_rounded_points_are_recognised(rounded):
    search = AskTell(BOX, **SMALL)
    X = search.ask()
    search.tell(rounded(X), [1, 2, 3, 4])
    assert search.result.x.tolist() == X[0].tolist()


def test_choices_steps_and_limited_outputs_by_name():
    bounds = {"solver": Choice("cg", "gmres"), "d": Variable("d", 1, 3, step=0.1), "t": (0, 1)}

    def simulate(p):
        return {"fun": p["d"] + p["t"] + (p["solver"] == "cg"), "stress": 4 / p["d"]}

    limits = {"stress": (None, 2)}
    search = AskTell(bounds, named=True, require=limits, **SMALL)
    with pytest.raises(InputError, match="limits on 'stress'"):
        search.tell(search.ask()[0], 1)
    while points := search.ask():
        results = list(map(simulate, points))
        search.tell(points, [r["fun"] for r in results], {"stress": [r["stress"] for r in results]})
    expected = mrqpso.minimize(mrqpso.Outputs(simulate, "fun", limits), bounds, named=True, **SMALL)
    assert answer(search.result) == answer(expected)
    assert search.result.outputs["stress"] <= 2


def test_a_noisy_run_takes_different_values_at_its_last_point():
    rng = np.random.default_rng(0)
    result = finish(AskTell(BOX, noisy=True, **SMALL), lambda x: sphere(x) + rng.normal(0, 0.01))
    last = result.evaluations["fun"][result.evaluations["x0"] == result.x[0]]
    assert len(set(last)) > 2
    assert result.fun_error > 0


def test_a_raised_budget_gives_the_bits_of_minimize():
    finish(AskTell(BOX, run_dir="told", **SMALL))
    mrqpso.minimize(sphere, BOX, run_dir="called", **SMALL)
    expected = mrqpso.minimize(sphere, BOX, run_dir="called", **SMALL | {"max_evals": 32})
    assert everything(finish(AskTell(run_dir="told", max_evals=32))) == everything(expected)


@pytest.mark.parametrize("settings", [SMALL, STAGES])
def test_another_budget_keeps_the_points_under_way(settings):
    search = AskTell(BOX, run_dir="run", **settings)
    X = search.ask()
    search.max_evals += 8
    again = AskTell(run_dir="run")
    assert np.array_equal(again.ask(), X)
    assert finish(again).nfev == settings["max_evals"] + 8


def test_a_directory_is_not_taken_for_another_run():
    AskTell(BOX, run_dir="run", constraints=sphere, **SMALL)
    with pytest.raises(InputError, match="slots was 4 and is now 5"):
        AskTell(run_dir="run", constraints=sphere, slots=5)
    with pytest.raises(InputError, match="the same constraints again"):
        AskTell(run_dir="run")
    with pytest.raises(InputError, match="mrqpso ask"):
        mrqpso.resume("run")
    mrqpso.minimize(sphere, BOX, run_dir="called", max_evals=4)
    with pytest.raises(InputError, match="calls its own objective"):
        AskTell(run_dir="called")
    with pytest.raises(InputError, match="does not exist"):
        AskTell(run_dir="mistyped")
    assert not Path("mistyped").exists()


def test_an_abandoned_search_leaves_no_thread():
    def mappers():
        return sum(thread.name == "mrqpso-mapper" for thread in threading.enumerate())

    search = AskTell(BOX, **STAGES)
    search.ask()
    assert mappers()
    del search
    gc.collect()
    wait_until(lambda: not mappers())
