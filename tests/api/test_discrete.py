"""Choices, steps and integers, from the bounds to the result, and the searches that `auto` has for them."""

import csv
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import mrqpso
from mrqpso import Choice, Variable
from tests.rig import Watched, answer, every_method, run

pytestmark = pytest.mark.filterwarnings("error", "ignore:most of the cluster will be idle")
with_and_without_slots = pytest.mark.parametrize("slots", [None, 16])

BOUNDS = {
    "solver": Choice("cg", None, 2.5, "lu"),
    "d": Variable("d", 10, 11, step=0.1),
    "cells": (1, 1000, "log-integer"),
    "gap": (-1, 1),
}
DECIMALS = {float(f"{tenths}e-1") for tenths in range(100, 111)}
# Real variables outnumber the values of the choice here, so `auto` uses another search.
MOSTLY_REAL = {"solver": Choice("cg", None, "lu"), **dict.fromkeys("abcd", (-1, 1))}


def cost(p):
    return (p["solver"] is not None) + (p["d"] - 10.3) ** 2 + np.log(p["cells"] / 12) ** 2 + p["gap"] ** 2


def mostly_real_cost(p):
    return (p["solver"] is not None) + sum((p[name] - 0.3) ** 2 for name in "abcd")


both_searches = pytest.mark.parametrize(("fun", "bounds"), [(cost, BOUNDS), (mostly_real_cost, MOSTLY_REAL)])


def points(result, names):
    return list(zip(*(result.evaluations[name].tolist() for name in names), strict=True))


@every_method
def test_a_named_function_gets_each_value_as_the_user_wrote_it(method):
    calls = []
    result = run(lambda p: calls.append(p) or cost(p), BOUNDS, method, named=True, max_evals=1200)
    assert {p["solver"] for p in calls} == {"cg", None, 2.5, "lu"}
    assert {p["d"] for p in calls} == DECIMALS
    assert {type(p["cells"]) for p in calls} == {int}
    assert Counter(points(result, BOUNDS)) == Counter(tuple(p.values()) for p in calls)
    assert result.variables["solver"] is None and result.x[0] == 1
    assert result.fun == cost(result.variables) < 0.1


@pytest.mark.parametrize("slots", [None, 1, 16])
def test_every_kind_of_variable_reaches_its_optimum(slots):
    result = mrqpso.minimize(cost, BOUNDS, named=True, max_evals=400, slots=slots, seed=0, target=1e-8)
    assert result.variables == {"solver": None, "d": 10.3, "cells": 12, "gap": pytest.approx(0, abs=1e-4)}


@both_searches
@with_and_without_slots
def test_the_runner_does_not_change_the_points(fun, bounds, slots):
    settings = {"named": True, "max_evals": 112, "slots": slots, "seed": 1}
    direct = mrqpso.minimize(fun, bounds, runner="direct", **settings)
    with ThreadPoolExecutor(2) as pool:
        for runner in ("inline", pool):
            assert points(mrqpso.minimize(fun, bounds, runner=runner, **settings), bounds) == points(
                direct, bounds
            )


@both_searches
@with_and_without_slots
def test_a_resumed_run_gives_the_same_answer_and_a_longer_one_repeats_nothing(fun, bounds, slots, tidy):
    settings = {"named": True, "max_evals": 112, "slots": slots, "seed": 2}
    whole = mrqpso.minimize(fun, bounds, **settings)
    part = mrqpso.minimize(fun, bounds, run_dir="run", callback=lambda r: r.nfev > 80, **settings)
    assert part.nfev < 112
    assert answer(mrqpso.minimize(fun, bounds, run_dir="run", **settings)) == answer(whole)
    longer = mrqpso.minimize(fun, bounds, run_dir="run", **settings | {"max_evals": 144})
    assert len(set(points(longer, bounds))) == longer.nfev == 144


@with_and_without_slots
def test_two_small_integers_are_tried_once_each_and_the_run_says_so(slots):
    fun = Watched()
    result = mrqpso.minimize(fun, [(1, 5, "integer")] * 2, slots=slots, seed=0)
    assert sorted(map(tuple, fun.calls)) == list(product(range(1, 6), repeat=2))
    assert (result.stop, result.success, result.nfev) == ("exhausted", True, 25)
    assert "tried every point" in result.message


def test_a_vast_budget_on_a_small_space_of_every_kind_ends_when_it_is_exhausted():
    bounds = [Choice("a", "b", "c"), Variable("d", 0, 0.3, step=0.1), (1, 20, "log-integer"), (2, 2)]
    fun = Watched()
    result = mrqpso.minimize(fun, bounds, max_evals=10**7, seed=0)
    assert sorted(map(tuple, fun.calls)) == list(product(range(3), [0, 0.1, 0.2, 0.3], range(1, 21), [2]))
    assert result.stop == "exhausted"


@pytest.mark.parametrize("last", [(1, 20, "integer"), (1, 20)], ids=["discrete", "mixed"])
def test_no_point_is_paid_for_twice(last):
    fun = Watched(lambda x: ((x - 7) ** 2).sum())
    result = mrqpso.minimize(fun, [(1, 20, "integer")] * 4 + [last], max_evals=2000, seed=0)
    assert len(np.unique(fun.points, axis=0)) == len(fun.calls) == 2000
    assert result.fun < 1e-12


@pytest.mark.parametrize("source", ["columns", "run", "run/evaluations.csv"])
def test_prior_points_are_not_tried_again(source, tidy):
    bounds = {"solver": BOUNDS["solver"], "d": BOUNDS["d"]}

    def fun(p):
        return cost(p | {"cells": 12, "gap": 0})

    first = mrqpso.minimize(fun, bounds, named=True, max_evals=30, seed=0, run_dir="run")
    with Path("run/evaluations.csv").open() as file:
        assert {row["d"] for row in csv.DictReader(file)} <= set(map(repr, DECIMALS))
    calls, prior = [], first.evaluations if source == "columns" else source
    reordered = bounds | {"solver": Choice("lu", 2.5, "cg", None)}
    second = mrqpso.minimize(lambda p: calls.append(p) or fun(p), reordered, named=True, prior=prior, seed=0)
    assert len(calls) == 14
    assert len({*points(first, bounds), *(tuple(p.values()) for p in calls)}) == 44
    assert (second.stop, second.variables) == ("exhausted", {"solver": None, "d": 10.3})


def test_a_missing_cell_in_prior_is_the_choice_none():
    prior = {"solver": [np.nan, "cg"], "fun": [0.0, 1.0]}
    result = mrqpso.minimize(lambda x: 2.0, {"solver": Choice("cg", None, "lu")}, prior=prior)
    assert (result.variables, result.nfev) == ({"solver": None}, 1)


@pytest.mark.parametrize("reals", [1, 12], ids=["mostly-discrete", "mostly-real"])
def test_a_choice_s_neighbours_in_the_list_are_not_favoured(reals):
    calls = []

    def fun(x):
        calls.append(int(x[0]))
        return (x[0] != 5) + np.abs(x[1:] - 0.3).sum()

    for seed in range(3):
        mrqpso.minimize(fun, [Choice(*range(11)), *[(-1, 1)] * reals], max_evals=160, slots=20, seed=seed)
    counts = np.bincount(calls)
    assert counts.argmax() == 5
    others = np.delete(counts, 5)
    assert others.max() < 3 * np.median(others)


def test_many_choices_are_solved_in_few_calls():
    rng = np.random.default_rng(0)
    costs = rng.permuted(np.tile(np.arange(6.0), (6, 1)), axis=1)
    result = mrqpso.minimize(
        lambda x: costs[range(6), x.astype(int)].sum(),
        [Choice(*"abcdef")] * 6,
        max_evals=150,
        seed=0,
        target=0,
    )
    assert result.fun == 0


@pytest.mark.slow
@pytest.mark.parametrize("first", [(0, 9, "integer"), Choice(*"abcde")], ids=["integer", "choice"])
def test_one_discrete_variable_among_reals_with_a_constraint_failures_and_many_slots(first):
    def fun(x):
        return np.nan if x[1] > 1.5 or x[2] < -0.2 else (x[0] - 3) ** 2 + ((x[1:] - x[0] / 3) ** 2).sum()

    ball = NonlinearConstraint(lambda x: x[1:] @ x[1:], 0, 6 * 0.9**2)
    result = mrqpso.minimize(
        fun, [first, *[(-2, 2)] * 6], constraints=ball, slots=32, max_evals=512, seed=0, target=0.0601
    )
    assert result.nfailed > 0 and result.x[0] == 3
    assert result.fun == pytest.approx(6 * 0.1**2, abs=1e-4)


@pytest.mark.slow
def test_finely_stepped_variables_reach_a_constrained_optimum_in_few_rounds():
    bounds = [Variable(name, -2, 2, step=0.01) for name in "abcdef"]
    result = mrqpso.minimize(
        lambda x: ((x - 1) ** 2).sum(),
        bounds,
        constraints=lambda x: x @ x - 6 * 0.87**2 - 1e-9,
        slots=24,
        max_evals=288,
        seed=0,
    )
    assert result.x.tolist() == [0.87] * 6


@pytest.mark.slow
def test_the_pressure_vessel_with_plates_in_sixteenths_of_an_inch():
    def price(x):
        shell, head, r, length = x
        return 0.6224 * shell * r * length + 1.7781 * head * r**2 + shell**2 * (3.1661 * length + 19.84 * r)

    def excess(x):
        shell, head, r, length = x
        return 0.0193 * r - shell, 0.00954 * r - head, 1 - np.pi * r**2 * (length + 4 / 3 * r) / 1_296_000

    plates = [Variable(name, 0.0625, 6.1875, step=0.0625) for name in ("shell", "head")]
    limits = NonlinearConstraint(excess, -np.inf, 0)
    result = mrqpso.minimize(
        price, [*plates, (10, 200), (10, 200)], constraints=limits, max_evals=4000, seed=0
    )
    assert result.success and result.fun == pytest.approx(6059.714, rel=0.01)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1.7e308])
def test_a_choice_that_always_fails_is_left_behind(bad):
    def fun(p):
        return bad if p["solver"] == "cg" else cost(p)

    result = mrqpso.minimize(fun, BOUNDS, named=True, max_evals=300, seed=0, target=1e-6)
    assert result.fun <= 1e-6


def test_a_noisy_run_may_repeat_points_and_finds_the_best_choice():
    rng = np.random.default_rng(0)
    means = {"a": 3, "b": 0, "c": 4, "d": 1}
    result = mrqpso.minimize(
        lambda p: means[p["c"]] + rng.normal(),
        {"c": Choice(*means)},
        named=True,
        noisy=True,
        max_evals=200,
        seed=0,
    )
    assert (result.variables, result.nfev) == ({"c": "b"}, 200)
