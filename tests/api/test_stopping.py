"""Budgets, targets, time limits and callbacks, and what the result says of them."""

import time
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mrqpso
from mrqpso.methods import METHODS
from mrqpso.optimizers import OPTIMIZERS
from tests.rig import BOX, Logged, Watched, answer, every_method, every_runner, run, sphere, sphere_rows


@every_method
@pytest.mark.parametrize("budget", [1, 7, 101, 1e2])
def test_a_budget_need_not_fit_the_population(method, budget):
    fun = Watched()
    result = mrqpso.minimize(fun, BOX, method=method, max_evals=budget, options={"population": 20})
    assert result.nfev == len(fun.calls) == budget
    assert (result.stop, result.success) == ("max_evals", True)


@given(
    method=st.sampled_from(list(METHODS)),
    optimizer=st.sampled_from(list(OPTIMIZERS)),
    budget=st.integers(1, 400),
    dim=st.integers(1, 5),
    guess=st.booleans(),
    callback=st.sampled_from([None, lambda so_far: None]),
)
def test_any_budget_is_spent_exactly(method, optimizer, budget, dim, guess, callback):
    fun = Watched(sphere_rows)
    settings = {"x0": [0] * dim if guess else None, "callback": callback, "vectorized": True, "seed": 0}
    result = mrqpso.minimize(
        fun, [(-1, 1)] * dim, method=method, optimizer=optimizer, max_evals=budget, **settings
    )
    assert result.nfev == len(fun.calls) == result.history[-1].nfev == budget


def test_iterations_end_a_run_before_its_budget():
    result = run(method="mrqpso", options={"iterations": 5, "population": 10})
    assert (result.stop, result.nfev) == ("iterations", 4 * 10 * (1 + 5))


@pytest.mark.parametrize("callback", [None, lambda so_far: None])
def test_some_cells_may_end_by_iterations_and_others_by_budget(callback):
    options = {"cells": 8, "batch": 1, "iterations": 12, "population": 6, "threshold": 5}
    settings = {"method": "mrqpso", "optimizer": "icqpso", "options": options, "callback": callback}
    unlimited = run(max_evals=10**5, **settings).nfev
    result = run(max_evals=unlimited, **settings)
    assert result.stop == "iterations"
    assert result.nfev < unlimited


@every_method
def test_a_target_stops_the_run_and_says_so(method):
    fun = Watched()
    result = run(fun, BOX, method, max_evals=20_000, target=1e-6)
    assert (result.stop, result.success) == ("target", True)
    assert "target" in result.message
    assert result.fun <= 1e-6
    assert result.nfev == len(fun.calls) < 10_000


@every_method
def test_a_run_with_a_target_repeats_on_any_runner_and_under_a_callback(method):
    settings = {"method": method, "max_evals": 5000, "target": 1e-4}
    expected = answer(run(**settings))
    assert answer(run(**settings, runner="inline")) == expected
    assert answer(run(**settings, callback=lambda so_far: None)) == expected


@every_method
def test_a_missed_target_is_mentioned(method):
    result = run(method=method, max_evals=200, target=-1)
    assert (result.stop, result.nfev) == ("max_evals", 200)
    assert "short of the target" in result.message


@every_method
def test_maximising_uses_the_users_sign_throughout(method):
    seen, shown = [], []
    settings = {"maximize": True, "target": 4.99, "callback": seen.append, "progress": shown.append}
    result = run(lambda x: 5 - sphere(x), BOX, method, max_evals=5000, **settings)
    assert result.stop == "target"
    assert 4.99 <= result.fun <= 5
    assert result.fun == seen[-1].fun == shown[-1].fun == result.history[-1].fun == result.optima[0].fun
    assert all(0 < earlier.fun <= later.fun for earlier, later in pairwise(result.history))


@every_method
def test_a_callback_follows_the_run_at_no_extra_call(method):
    fun, seen = Watched(), []
    result = run(fun, BOX, method, callback=lambda r: seen.append((r.x, r.fun, r.nfev, len(fun.calls))))
    assert answer(result) == answer(run(method=method))
    assert len(seen) >= 3
    assert seen[-1][2] == result.nfev
    for x, value, nfev, calls in seen:
        assert nfev == calls
        assert value == sphere(x) == sphere_rows(fun.points[:nfev]).min()


def stop_by_raising(intermediate_result):
    if intermediate_result.nfev >= 200:
        raise StopIteration


@every_method
@pytest.mark.parametrize(
    "callback", [lambda r: r.nfev >= 200, lambda x, fun, nfev: nfev >= 200, stop_by_raising]
)
def test_a_callback_stops_the_run_and_says_so(method, callback):
    fun = Watched()
    result = run(fun, BOX, method, max_evals=2000, callback=callback)
    assert (result.stop, result.success) == ("callback", True)
    assert "callback" in result.message
    assert 200 <= result.nfev == len(fun.calls) < 1000


@pytest.mark.parametrize("runner", ["direct", "inline"])
def test_an_error_in_a_callback_is_the_callers_own(runner, tidy):
    with pytest.raises(ZeroDivisionError):
        run(callback=lambda r: 1 / 0, runner=runner)


@every_method
@every_runner
def test_a_time_limit_ends_an_endless_budget(method, where, tidy):
    fun = Logged("calls", lambda x: time.sleep(0.002) or sphere(x))
    result = run(fun, BOX, method, max_evals=10**12, max_time=0.05, **where)
    assert (result.stop, result.success) == ("time", True)
    assert "time limit" in result.message
    assert 1 <= result.nfev == fun.count < 100
    assert result.fun == sphere(result.x)


@every_method
@pytest.mark.parametrize("vectorized", [False, True])
def test_no_time_at_all_still_gives_a_point(method, vectorized):
    fun = Watched(sphere_rows if vectorized else sphere)
    result = mrqpso.minimize(fun, BOX, method=method, max_evals=10**6, max_time=0, vectorized=vectorized)
    assert (result.stop, result.nfev) == ("time", len(fun.calls))
    assert result.fun == sphere(result.x)


@every_method
@pytest.mark.parametrize("runner", ["direct", "inline"])
@pytest.mark.parametrize("calls", [0, 3, 333])
def test_an_interrupt_brings_the_best_of_all_calls_made(method, runner, calls, tidy):
    def impatient(x):
        if len(fun.calls) > calls:
            raise KeyboardInterrupt
        return sphere(x)

    fun = Watched(impatient)
    with pytest.raises(mrqpso.Interrupted) as raised:
        run(fun, BOX, method, runner=runner)
    result = raised.value.result
    if calls:
        assert (result.stop, result.success, result.nfev) == ("interrupted", False, calls)
        assert result.fun == sphere_rows(fun.points[:calls]).min()
        assert result.history[-1] == (calls, result.fun)
        assert len(result.history) > calls // 100
    else:
        assert result is None


@every_method
def test_history_and_progress_run_from_the_start_to_the_result(method):
    shown = []
    result = run(method=method, progress=shown.append)
    nfev, values = np.transpose(result.history)
    assert (np.diff(nfev) > 0).all()
    assert (np.diff(values) <= 0).all()
    assert len(nfev) > 3
    assert result.history[-1] == (result.nfev, result.fun)
    assert result.history_csv().splitlines()[-1] == f"1200,{result.fun}"
    assert (shown[0].nfev, shown[0].fun, shown[-1].nfev, shown[-1].fun) == (0, None, 1200, result.fun)


def terraced(x):
    return float(np.floor(sphere(x)))


@pytest.mark.parametrize("how", [{}, {"slots": 4}, {"slots": 3, "asynchronous": True}, {"method": "serial"}])
def test_patience_ends_a_run_that_has_stopped_gaining(how, tmp_path):
    settings = {"max_evals": 200, "seed": 0, "run_dir": tmp_path} | how
    result = mrqpso.minimize(terraced, BOX, patience=15, **settings)
    idle = result.nfev - 1 - np.argmin(result.evaluations["fun"])
    assert (result.stop, result.success) == ("patience", True) and 15 <= idle < (
        60 if "method" in how else 16
    )
    assert mrqpso.read_run(tmp_path).result.stop == "patience"
    assert mrqpso.minimize(terraced, BOX, patience=200, **settings).nfev == 200


def test_a_fit_that_runs_out_of_patience_has_its_errors():
    fit = mrqpso.least_squares(lambda x: [x[0] - 1, x[0] - 3, x[1]], [(-9, 9)] * 2, patience=16, seed=0)
    assert fit.stop == "patience" and fit.nfev < 100
    assert fit.standard_errors == pytest.approx([1, 2**0.5])
    with pytest.raises(mrqpso.InputError, match="a gain may be luck"):
        mrqpso.minimize(sphere, BOX, noisy=True, patience=10)
