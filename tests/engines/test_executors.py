"""Executors of each kind, and what goes wrong with them."""

import json
import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

import mrqpso
from mrqpso.cli import main
from tests.engines.rig import SLOTS, Control, on
from tests.rig import BOX, answer, never_called, sphere


@pytest.mark.parametrize("runner", [ThreadPoolExecutor, 4, object()], ids=["class", "number", "object"])
def test_what_is_no_engine_is_refused(runner):
    with pytest.raises(mrqpso.InputError, match=r"or pass an instance of concurrent\.futures\.Executor"):
        mrqpso.minimize(never_called, BOX, runner=runner)


def test_switches_for_a_live_engine_are_refused(threads_engine):
    with pytest.raises(mrqpso.InputError, match="runner_args have no use with an executor"):
        mrqpso.minimize(never_called, BOX, runner=threads_engine, runner_args=["--no-conf"])


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_an_executor_that_is_shut_down_is_named_as_the_cause(kind, model):
    (pool := kind(1)).shutdown()
    with pytest.raises(mrqpso.RunError, match=r"the engine takes no tasks: .*after shutdown"):
        mrqpso.minimize(model.bowl, BOX, runner=pool, **SLOTS)


def test_threads_call_the_callers_own_function_at_once(threads_engine):
    both, callers = threading.Barrier(2), []

    def fun(x):
        callers.append(threading.current_thread())
        both.wait(60)
        return sphere(x)

    result = mrqpso.minimize(fun, BOX, runner=threads_engine, **SLOTS)
    assert answer(result) == answer(mrqpso.minimize(sphere, BOX, **SLOTS))
    assert len(callers) == 8 and len(set(callers) - {threading.main_thread()}) == 2


def test_an_interrupt_ends_the_records_in_threads():
    calls = []

    def fun(x):
        calls.append(x)
        if len(calls) == 5:
            os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.01)
        return sphere(x)

    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(mrqpso.Interrupted):
            mrqpso.minimize(fun, BOX, method="mrqpso", options={"cells": 4}, max_evals=10**5, runner=pool)
        assert pool.submit(len, calls).result() == len(calls) < 1000


def test_a_fit_takes_an_engine(threads_engine):
    fit = partial(mrqpso.least_squares, lambda x: x**2 - 0.25, BOX, slots=3, max_evals=30, seed=0)
    assert answer(fit(runner=threads_engine)) == answer(fit())


def test_a_round_that_the_time_limit_cuts_short_is_not_taken_for_whole(threads_engine, model):
    problem, settings = mrqpso.get_problem("yao:f5", 3), {"method": "serial", "max_evals": 900, "seed": 0}
    stopped = mrqpso.minimize(problem, run_dir="run", runner=threads_engine, max_time=0, **settings)
    assert stopped.stop == "time" and stopped.nfev < 900
    assert answer(mrqpso.resume("run", runner="direct")) == answer(mrqpso.minimize(problem, **settings))


def test_a_benchmark_leaves_no_process_and_no_file(tidy):
    with ThreadPoolExecutor(2) as pool:
        problem = mrqpso.get_problem("yao:f7", 3)
        settings = {"method": "dde-mr", "max_evals": 500, "seed": 0, "options": {"islands": 2}}
        result = mrqpso.minimize(problem, runner=pool, run_dir="run", **settings)
    assert answer(result) == answer(mrqpso.minimize(problem, **settings))
    assert not Path("run/work").exists()


def test_a_run_moves_between_an_engine_and_the_command_line(threads_engine, model, capfd):
    problem, settings = mrqpso.get_problem("yao:f5", 3), {"method": "dde-mr", "max_evals": 900, "seed": 0}
    mrqpso.minimize(problem, run_dir="run", callback=lambda _: True, **settings)
    assert mrqpso.resume("run", runner=threads_engine, callback=lambda _: True).rounds == 2
    assert mrqpso.read_run("run").launch.runner == "an executor"
    assert main(["resume", "run", "--json"]) == 0
    printed = capfd.readouterr()
    assert json.loads(printed.out)["fun"] == mrqpso.minimize(problem, **settings).fun
    assert "The run was on an executor" in printed.err


@pytest.mark.slow
def test_a_worker_is_left_as_it_was(model):
    state = "(lambda os, sys: (os.getcwd(), dict(os.environ), sys.path, 'mrqpso' in sys.modules))"
    look = f"{state}(__import__('os'), __import__('sys'))"
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        before = pool.submit(eval, look, {}).result()
        mrqpso.minimize(model.bowl, BOX, runner=pool, **SLOTS)
        assert pool.submit(eval, look, {}).result() == before
        assert before[-1] is False


@on("processes")
def test_a_crash_spares_the_pool_and_can_be_skipped(engine, model):
    settings = {"method": "serial", "max_evals": 6, "seed": 0, "x0": [0.9, 0]}
    with pytest.raises(mrqpso.RunError, match=rf"killed by signal {signal.SIGABRT:d}.*on_error='skip'"):
        mrqpso.minimize(model.crashing, BOX, runner=engine, **settings)
    result = mrqpso.minimize(model.crashing, BOX, runner=engine, on_error="skip", **settings)
    assert result.nfailed == (result.evaluations["x0"] > 0.5).sum() > 0


@on("processes")
def test_a_package_that_the_workers_lack_is_named(engine, model, monkeypatch):
    Path("site-packages").mkdir()
    Path("site-packages/only_here.py").write_text("def f(x):\n    return 0.0")
    monkeypatch.syspath_prepend("site-packages")
    with pytest.raises(mrqpso.RunError, match="cannot load the objective: No module named 'only_here'"):
        mrqpso.minimize(__import__("only_here").f, BOX, runner=engine, on_error="skip", slots=1, max_evals=2)


@on("processes")
def test_calls_before_an_error_come_home_and_go_out_again(engine, model, out_of_reach):
    control = Control()
    control.release()
    settings = {"method": "serial", "slots": None, "runner": engine, "run_dir": out_of_reach / "run"}
    (control.path / "broken").touch()
    with pytest.raises(mrqpso.ObjectiveError, match="no licence"):
        control.minimize(model, **settings)
    assert len(control.finished) == 5
    (control.path / "broken").unlink()
    control.minimize(model, **settings)
    assert len(control.finished) == 8


@pytest.mark.slow
def test_a_pool_that_breaks_ends_the_run_which_resumes_on_another(model):
    control = Control()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        kill = control.meanwhile(lambda: control.waiting_process().parent().parent().kill())
        with kill, pytest.raises(mrqpso.RunError, match="the engine takes no tasks: BrokenProcessPool"):
            control.minimize(model, runner=pool, run_dir="run")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = control.minimize(model, runner=pool, run_dir="run")
    assert answer(result) == answer(mrqpso.minimize(model.bowl, BOX, **SLOTS))
    assert len(control.finished) == 8


@pytest.mark.slow
def test_submitit_gives_the_same_bits(model):
    executor = pytest.importorskip("submitit").LocalExecutor("jobs")
    assert not isinstance(executor, Executor)
    settings = {"slots": 2, "max_evals": 2, "seed": 0}
    result = mrqpso.minimize(model.bowl, BOX, runner=executor, **settings)
    assert answer(result) == answer(mrqpso.minimize(model.bowl, BOX, **settings))
