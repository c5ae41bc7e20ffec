import numpy as np
import pytest

import mrqpso
from tests.rig import Watched


def himmelblau(x):
    return np.array([x[..., 0] ** 2 + x[..., 1] - 11, x[..., 0] + x[..., 1] ** 2 - 7]).T


@pytest.mark.parametrize("vectorized", [False, True])
def test_all_four_roots_come_back_in_order_within_the_budget(vectorized):
    equations = Watched(himmelblau)
    roots = mrqpso.solve(equations, [(-5, 5)] * 2, vectorized=vectorized, max_evals=400, seed=0)
    expected = [(-3.779310, -3.283186), (-2.805118, 3.131312), (3, 2), (3.584428, -1.848126)]
    assert roots == pytest.approx(np.array(expected), abs=1e-5)
    assert len(equations.calls) <= 400
    assert np.abs(equations.points).max() <= 5


@pytest.mark.slow
def test_both_roots_of_the_papers_first_system():
    roots = mrqpso.solve(mrqpso.get_problem("nes:f1"), max_evals=40_000, seed=0)
    assert roots[:, :2] == pytest.approx(np.array([[-1, -1], [1, 1]]) * 0.5**0.5)
    assert mrqpso.get_problem("nes:f1")(roots).max() < 1e-8


@pytest.mark.parametrize("name", ["nes:f2", "nes:f3"])
def test_a_continuum_gives_as_many_roots_as_are_asked_for(name):
    system = mrqpso.get_problem(name)
    roots = mrqpso.solve(system, max_roots=3, max_evals=2000, seed=0)
    assert len(np.unique(roots.round(3), axis=0)) == 3
    assert system(roots).max() < 1e-8


@pytest.mark.parametrize(
    ("equations", "bounds", "expected"),
    [
        (lambda x: (x - 1) ** 3, [(-5, 5)], [[1]]),
        (lambda x: (x - 1) * (x - 1.02), [(-5, 5)], [[1], [1.02]]),
        (lambda x: x - 5, [(-5, 5)], [[5]]),
        (lambda x: x * x + 1, [(-5, 5)], np.empty((0, 1))),
        (lambda x: np.nan if x[0] < 0 else x[0] - 2, [(-5, 5)], [[2]]),
        (lambda x: x[0] * x[1] - 6, [(2, 2), (0, 9)], [[2, 3]]),
        (lambda x: x[0] - x[1] / 2, {"a": (0, 9), "n": (1, 2, "integer")}, [[0.5, 1], [1, 2]]),
        (lambda x: x.prod() - 4, [(1, 4, "integer")] * 2, [[1, 4], [2, 2], [4, 1]]),
        (lambda x: x - 2, [(2, 2)], [[2]]),
    ],
    ids=[
        "triple",
        "close pair",
        "on a wall",
        "none",
        "undefined in part",
        "fixed",
        "integer",
        "whole",
        "point",
    ],
)
def test_awkward_systems(equations, bounds, expected):
    roots = mrqpso.solve(equations, bounds, max_evals=300, seed=0)
    assert roots.shape == np.shape(expected)
    assert roots == pytest.approx(np.array(expected, float), abs=1e-3)


def test_it_stops_when_no_new_roots_come():
    equations = Watched(lambda x: x - 1)
    assert mrqpso.solve(equations, [(0, 9)], max_evals=3000, seed=0) == pytest.approx(1)
    assert len(equations.calls) < 1500


def test_a_runner_gives_the_same_roots():
    here, there = (
        mrqpso.solve(himmelblau, [(-5, 5)] * 2, max_evals=150, seed=0, runner=r) for r in ("direct", "inline")
    )
    assert len(here) and here.tolist() == there.tolist()


def test_args_reach_the_equations():
    assert mrqpso.solve(lambda x, a: x - a, [(0, 9)], args=(4,), max_evals=60) == pytest.approx(4)


@pytest.mark.parametrize(
    ("equations", "error", "message"),
    [
        (lambda x: None, mrqpso.ObjectiveError, "returned None"),
        (lambda x: 1 / 0, mrqpso.ObjectiveError, "ZeroDivisionError"),
        ("x - 1", mrqpso.InputError, "must be a function"),
        (mrqpso.get_problem("yao:f1", dim=1), mrqpso.InputError, "not a system"),
    ],
)
def test_bad_equations_are_named(equations, error, message):
    with pytest.raises(error, match=message):
        mrqpso.solve(equations, [(0, 1)])
