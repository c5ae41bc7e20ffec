"""Bounds, kinds of variable, and the first guess."""

import numpy as np
import pytest
from scipy.optimize import Bounds

import mrqpso
from mrqpso import InputError, Variable
from tests.rig import BOX, Watched, answer, every_method, never_called, run, sphere, sphere_rows

pytestmark = pytest.mark.filterwarnings("error")


@every_method
def test_a_fixed_variable_changes_nothing_about_the_others(method):
    fun = Watched(lambda x: sphere(x[1:]))
    result = run(fun, [(2, 2), (-1, 1)], method, max_evals=400)
    assert (fun.points[:, 0] == 2.0).all()
    assert result.x[1] == run(sphere, [(-1, 1)], method, max_evals=400).x[0]


@every_method
@pytest.mark.parametrize("extras", [{}, {"x0": [2, 3]}, {"runner": "inline"}, {"callback": print}])
def test_all_variables_fixed_takes_one_call(method, extras):
    fun = Watched()
    result = run(fun, [(2, 2), (2.5, 3.5, "integer")], method, **extras)
    assert fun.points.tolist() == [result.x.tolist()] == [[2.0, 3.0]]
    assert (result.nfev, result.success) == (1, True)


@every_method
@pytest.mark.parametrize(
    "side",
    [
        (-1e150, 1e150),
        (0, 1e-300),
        (0, 5e-324),
        (1, 1 + 2**-52),
        (1e15, 1e15 + 1),
        (1e-300, 1e300, "log"),
        (1e10, 1e10 + 2e-6, "log"),
        (-(2**52), 2**52, "integer"),
    ],
    ids=str,
)
def test_extreme_bounds_give_an_answer_within_them(method, side):
    fun = Watched(lambda x: abs(x[0]) + abs(x[1]))
    result = run(fun, [side, (-1, 1)], method, max_evals=300, x0=[side[0], 1])
    assert ((side[0] <= fun.points[:, 0]) & (fun.points[:, 0] <= side[1])).all()
    assert result.success
    assert result.optima[0].fun == result.fun


@pytest.mark.parametrize(
    ("side", "why"),
    [
        ((-1e308, 1e308), "rescale"),
        ((0, np.inf), "finite"),
        ((0, np.nan), "finite"),
        ((None, 1), "finite"),
        ((0, 10**400), "finite"),
        ((1, -1), "lower is above"),
        (None, "needs bounds"),
        ((1,), "needs bounds"),
        (np.array(1.0), "needs bounds"),
        ((0, 0.5, 1), r"needs bounds as \(lower, upper\)"),
        ((0, 1, "log"), "positive"),
        ((0.2, 0.8, "integer"), "no integer"),
        ((0, 9, "integr"), "did you mean 'integer'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_bounds_name_the_variable(side, why):
    with pytest.raises(InputError, match=f"'rate'.*{why}"):
        mrqpso.minimize(never_called, {"size": (0, 1), "rate": side})
    with pytest.raises(InputError, match="'x1'"):
        mrqpso.minimize(never_called, [(0, 1), side])


@pytest.mark.parametrize(
    "bounds", [None, [], {}, 3, np.array(3.0), "0,1", (0, 1), {(0, 1), (2, 3)}], ids=repr
)
def test_what_is_not_a_list_of_bounds_is_refused(bounds):
    with pytest.raises(InputError, match="bounds"):
        mrqpso.minimize(never_called, bounds)


def test_a_name_may_be_used_once():
    with pytest.raises(InputError, match="'a' is listed 2 times"):
        mrqpso.minimize(never_called, [Variable("a", 0, 1), Variable("a", 0, 2)])


@pytest.mark.parametrize(
    "bounds",
    [
        np.array([[-1, 1], [0, 2]]),
        np.array([[-1, 1], [0, 2]], np.float32),
        Bounds([-1, 0], [1, 2]),
        ((-1.0, 1.0), [0, 2]),
        {"a": (-1, 1), "b": (0, 2, "real")},
        [Variable("a", -1, 1), Variable("b", 0, 2)],
        zip([-1, 0], [1, 2], strict=True),
    ],
    ids=lambda bounds: type(bounds).__name__,
)
def test_every_form_of_bounds_gives_the_same_run(bounds):
    assert answer(run(bounds=bounds, max_evals=100)) == answer(run(bounds=[(-1, 1), (0, 2)], max_evals=100))


@every_method
def test_an_optimum_in_a_corner_is_found_without_stepping_outside(method):
    def fenced(x):
        assert ((x >= 0) & (x <= 1)).all()
        return x[0] - x[1] + x[2]

    assert run(fenced, [(0, 1)] * 3, method, max_evals=2000).x == pytest.approx([0, 1, 0], abs=1e-3)


@every_method
@pytest.mark.parametrize("declared", [([(-9, 9)], [True]), ([(-9.7, 9.2, "integer")], None)])
def test_integers_are_whole_in_every_call(method, declared):
    fun = Watched(lambda x: (x[0] - 0.4) ** 2)
    result = run(fun, declared[0], method, integrality=declared[1], max_evals=300)
    assert set(fun.points.flat) <= set(range(-9, 10))
    assert repr(result.x.tolist()) == "[0.0]"
    assert repr(result.variables) == "{'x0': 0}"


@every_method
def test_mixed_variables_reach_their_optimum_and_keep_their_names(method):
    bounds = {"teeth": (1, 40, "integer"), "rate": (1e-9, 10, "log"), "on": (0, 1, "integer"), "gap": (-1, 1)}

    def cost(x):
        return (x[:, 0] - 40) ** 2 / 100 + (np.log10(x[:, 1]) + 6) ** 2 + (1 - x[:, 2]) + x[:, 3] ** 2

    result = run(cost, bounds, method, max_evals=8000, vectorized=True)
    gap = pytest.approx(0, abs=0.05)
    assert result.variables == {"teeth": 40, "rate": pytest.approx(1e-6, rel=0.1), "on": 1, "gap": gap}


@every_method
def test_one_variable(method):
    assert run(sphere, [(-1, 1)], method).x == pytest.approx([0.3], abs=1e-3)


@every_method
def test_a_thousand_variables_with_the_optimum_near_a_wall(method):
    fun = Watched(lambda x: ((x - 0.99) ** 2).sum(axis=1))
    result = mrqpso.minimize(fun, [(-1, 1)] * 1000, method=method, max_evals=2000, seed=0, vectorized=True)
    assert result.nfev == len(fun.calls) == 2000
    assert np.abs(fun.points).max() <= 1
    assert result.fun < 0.95 * fun.function(fun.points[:5]).min()


@every_method
@pytest.mark.parametrize("x0", [[0.123, -1.0], np.array([0.123, -1.0]), {"x1": -1, "x0": 0.123}], ids=type)
def test_the_guess_is_tried_and_never_lost(method, x0):
    needle = Watched(lambda x: -1.0 if x.tolist() == [0.123, -1.0] else sphere(x))
    result = run(needle, BOX, method, x0=x0, max_evals=300)
    assert (result.x.tolist(), result.fun) == ([0.123, -1.0], -1.0)
    assert result.nfev == len(needle.calls) == 300


@every_method
def test_a_budget_of_one_goes_to_the_guess(method):
    bounds = [(0, 9, "integer"), (2, 2), (1e-3, 1, "log")]
    result = mrqpso.minimize(sphere, bounds, method=method, x0=[7, 2, 0.01], max_evals=1)
    assert result.x == pytest.approx([7, 2, 0.01], rel=1e-14)


@every_method
def test_a_good_guess_helps_the_search(method):
    guess = np.full(30, 0.31)
    result = run(sphere_rows, [(-100, 100)] * 30, method, x0=guess, max_evals=600, vectorized=True)
    assert result.fun <= sphere(guess)
    assert guess.tolist() == [0.31] * 30


@pytest.mark.parametrize(
    ("x0", "why"),
    [
        ([0, 2], "'x1' at 2.0, outside"),
        ([0, np.nan], "'x1' at nan"),
        ([0], r"shape \(1,\)"),
        ("ab", "must hold numbers"),
        ({"x0": 0}, "no value for 'x1'"),
        ({"x0": 0, "x11": 0}, "did you mean 'x1'"),
    ],
)
def test_a_bad_guess_is_refused(x0, why):
    with pytest.raises(InputError, match=why):
        run(never_called, x0=x0)
