"""Objectives in other processes: workers, timeouts, deaths, and what is left afterwards."""

import os
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest

import mrqpso
from mrqpso import InputError, ObjectiveError, RunError
from mrqpso.limits import MAX_ATTEMPTS
from tests.rig import (
    BOX,
    PATIENCE,
    Logged,
    answer,
    every_method,
    every_runner,
    first_time,
    run,
    run_script,
    sphere,
    start_script,
    wait_until,
)

pytestmark = pytest.mark.usefixtures("tidy")
slow = pytest.mark.slow
SHARED_BATCHES = {"runner": "direct", "workers": 3}
ONE_ROUND = {"dde-mr": {"interval": 100}}  # few rounds, since each is slow to start


def costly(x):
    time.sleep(0.002)
    return sphere(x)


@every_method
def test_workers_share_a_costly_batch_and_keep_the_answer(method):
    def signing(x):
        Path(f"{os.getpid()}.pid").touch()
        return costly(x)

    fun = Logged("calls", signing)
    settings = {"method": method, "max_evals": 100, "options": ONE_ROUND.get(method)}
    assert answer(run(fun, **settings, **SHARED_BATCHES)) == answer(run(**settings))
    assert fun.count == 100
    assert len(list(Path().glob("*.pid"))) > 2


@slow
@every_method
def test_four_workers_have_four_calls_in_hand_even_on_a_small_budget(method):
    def waiting_for_company(x):
        badge = Path(f"{os.getpid()}.busy")
        badge.touch()
        time.sleep(0.002 if Path("met").exists() else 0.3)
        if len(list(Path().glob("*.busy"))) >= 4:
            Path("met").touch()
        badge.unlink()
        return sphere(x)

    mrqpso.minimize(
        waiting_for_company,
        BOX,
        method=method,
        max_evals=200,
        workers=4,
        callback=lambda r: Path("met").exists(),
    )
    assert Path("met").exists()


@slow
def test_there_are_never_more_calls_in_hand_than_workers():
    def crowd(x):
        badge = Path(f"{os.getpid()}.busy")
        badge.touch()
        time.sleep(0.03)
        count = len(list(Path().glob("*.busy")))
        badge.unlink()
        return count

    assert run(crowd, BOX, "mrqpso", max_evals=90, options={"cells": 3}, workers=4, maximize=True).fun <= 4


@slow
@every_method
@every_runner
def test_a_hung_call_is_killed_with_its_children_and_the_run_goes_on(method, where):
    def hangs_at_the_guess(x):
        if x[0] == 0.95:
            subprocess.Popen(["sleep", "600"], start_new_session=True)
            subprocess.run("sleep 600 & sleep 600", shell=True)
        return sphere(x)

    settings = {"method": method, "x0": [0.95, 0], "max_evals": 100, "options": ONE_ROUND.get(method)}
    result = run(hangs_at_the_guess, eval_timeout=1, **settings, **where)
    assert answer(result) == answer(run(lambda x: np.nan if x[0] == 0.95 else sphere(x), **settings))
    assert result.failures[0].message == "timed out after 1 s"


def test_what_a_killed_call_left_in_the_background_dies_too():
    def hangs(x):
        subprocess.run("sleep 600 &", shell=True)  # its shell ends, so it is no longer a descendant
        time.sleep(600)

    result = run(hangs, max_evals=2, eval_timeout=0.2)
    assert (result.success, result.nfailed) == (False, 2)
    assert "timed out" in result.message


@slow
def test_a_timeout_works_inside_the_users_own_pool():
    output, _ = run_script(f"""
        import multiprocessing, mrqpso

        def solve(seed):
            return mrqpso.minimize(sum, {BOX}, max_evals=20, seed=seed, eval_timeout=100).nfev

        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map(solve, [0, 1]))
    """)
    assert output == "[20, 20]\n"


def test_a_timeout_does_not_hide_errors():
    with pytest.raises(ObjectiveError, match=r"(?s)ZeroDivisionError.*1 / 0"):
        run(lambda x: 1 / 0, eval_timeout=PATIENCE)
    with pytest.raises(ObjectiveError, match="returned None") as raised:
        run(lambda x: None, eval_timeout=PATIENCE)
    assert len(raised.value.x) == 2


@pytest.mark.parametrize(
    "where", [pytest.param({"workers": 2}, marks=slow), {"eval_timeout": PATIENCE}], ids=["worker", "timed"]
)
class TestDeath:
    @every_method
    def test_once_costs_only_a_redo(self, method, where):
        def dies_once(x):
            if x[0] > 0 and first_time("died"):
                os._exit(0)
            return sphere(x)

        settings = {"method": method, "max_evals": 100, "options": ONE_ROUND.get(method)}
        assert answer(run(dies_once, **settings, **where)) == answer(run(**settings))
        assert Path("died").exists()

    def test_always_is_an_error_after_a_few_tries(self, where):
        fun = Logged("calls", lambda x: os.kill(os.getpid(), signal.SIGKILL))
        with pytest.raises(RunError, match=f"died in each of {MAX_ATTEMPTS} attempts"):
            run(fun, **where)
        assert fun.count == MAX_ATTEMPTS


def test_with_a_timeout_a_crash_can_be_skipped():
    result = run(
        lambda x: os._exit(1) if x[0] == 1 else sphere(x),
        x0=[1, 1],
        max_evals=8,
        eval_timeout=PATIENCE,
        on_error="skip",
    )
    assert (result.success, result.nfev) == (True, 8)
    assert "died" in result.failures[0].message


@slow
def test_workers_last_from_round_to_round_and_then_exit_in_good_order(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("model.py").write_text(
        "import atexit\natexit.register(lambda: open('exits', 'a').write('.'))\nloss = lambda x: x @ x\n"
    )
    result = run(lambda x: __import__("model").loss(x), BOX, "dde-mr", workers=2)
    assert (result.rounds > 5, Path("exits").read_text()) == (True, "..")


@slow
def test_a_worker_that_is_killed_between_rounds_is_replaced():
    def signing(x):
        Path("pid").write_text(str(os.getpid()))
        return sphere(x)

    def kill_it(so_far):
        if so_far.rounds == 2:
            os.kill(int(Path("pid").read_text()), signal.SIGKILL)

    result = run(signing, BOX, "dde-mr", runner="local", callback=kill_it)
    assert answer(result) == answer(run(method="dde-mr"))


@slow
def test_one_failure_ends_the_other_workers():
    def fun(x):
        if x[0] < 0:
            wait_until(Path("hanging").exists)
            raise ValueError("mine")
        Path("hanging").touch()
        subprocess.run(["sleep", "600"])

    with pytest.raises(ObjectiveError, match="mine"):
        run(fun, BOX, "mrqpso", workers=2, options={"cells": 2})


def test_what_cannot_be_sent_to_a_worker_is_refused():
    lock = threading.Lock()
    with pytest.raises(InputError, match=r"cannot be sent.*lock"):
        run(lambda x: lock.locked(), workers=2, run_dir="run")
    assert not Path("run").exists()


@slow
@pytest.mark.parametrize(
    "where", [{}, {"runner": "inline"}, {"workers": 2}, {"eval_timeout": PATIENCE}], ids=str
)
def test_a_script_without_a_guard_may_print_warn_read_and_import(where):
    Path("beside.py").write_text("def square(v):\n    return v * v\n")
    Path("later.py").write_text("ZERO = 0\n")
    Path("centre.txt").write_text("0.3")
    output, errors = run_script(f"""
        import warnings
        import beside, mrqpso

        print("starting")

        class Model:
            def loss(self, x):
                import later
                print("summary\\tcalled")
                warnings.warn("careful")
                return sum(beside.square(x - float(open("centre.txt").read()))) + later.ZERO

        request = dict(method="mrqpso", options={{"cells": 4}}, max_evals=60, seed=0, **{where})
        r = mrqpso.minimize(Model().loss, {BOX}, **request)
        print("answer", r.x.tolist())
    """)
    assert f"answer {run(method='mrqpso', max_evals=60).x.tolist()}" in output
    assert output.count("starting") == 1
    assert (output + errors).count("summary\tcalled") == 60
    assert "UserWarning: careful" in errors


@slow
def test_a_notebook_has_no_file_no_real_streams_and_arguments_of_its_own():
    output, _ = run_script(f"""
        import io, sys, types

        cell = '''
        import mrqpso, numpy
        centre = numpy.full(2, 0.3)
        def make(scale):
            return lambda x: scale * float(((x - centre) ** 2).sum())
        results = [
            mrqpso.minimize(make(1), {BOX}, method="serial", max_evals=60, seed=0, **where).fun
            for where in ({{"workers": 2}}, {{"runner": "inline"}}, {{"eval_timeout": 100}})
        ]
        '''
        kernel = sys.modules["__main__"] = types.ModuleType("__main__")
        sys.argv = ["ipykernel_launcher.py", "-f", "kernel.json"]
        sys.stdin, sys.stdout, sys.stderr = None, io.StringIO(), io.StringIO()
        try:
            exec(compile(cell, "<cell 1>", "exec"), vars(kernel))
        finally:
            noise = sys.stdout.getvalue() + sys.stderr.getvalue()
            sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
        print(kernel.results, repr(noise))
    """)
    assert output == f"{[run(max_evals=60).fun] * 3} ''\n"


@slow
@pytest.mark.parametrize(
    "where", [{}, {"runner": "inline"}, {"workers": 4}, SHARED_BATCHES, {"eval_timeout": 900}], ids=str
)
@pytest.mark.parametrize("send", [os.kill, os.killpg], ids=["notebook", "terminal"])
def test_ctrl_c_gives_the_best_so_far_and_leaves_nothing(where, send):
    process = start_script(f"""
        import signal, time, mrqpso
        signal.signal(signal.SIGINT, signal.default_int_handler)

        def fun(x):
            time.sleep(0.002)
            return float(x @ x)

        def progress(now):
            if now.nfev:
                open("started", "w").close()

        request = dict(method="dde-mr", max_evals=10**6, options={{"islands": 2}}, **{where})
        try:
            mrqpso.minimize(fun, {BOX}, progress=progress, **request)
        except KeyboardInterrupt as interrupted:
            r = interrupted.result
            print(r.stop, r.fun == fun(r.x))
    """)
    wait_until(Path("started").exists)
    send(process.pid, signal.SIGINT)
    assert process.communicate(timeout=PATIENCE) == ("interrupted True\n", "")


@slow
@pytest.mark.parametrize("where", [{"workers": 2}, {"eval_timeout": 900}], ids=str)
@pytest.mark.parametrize("moment", ["as they start", "in a call"])
def test_workers_do_not_outlive_a_killed_driver(where, moment, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(Path.cwd()))  # a killed driver cannot delete its temporary files
    process = start_script(f"""
        import subprocess, mrqpso
        fun = lambda x: subprocess.run("touch started; sleep 600", shell=True)
        mrqpso.minimize(fun, {BOX}, method="serial", **{where})
    """)
    wait_until(Path("started").exists if moment == "in a call" else psutil.Process(process.pid).children)
    process.kill()
    process.communicate(timeout=PATIENCE)  # returns once no process holds its pipes


@every_method
def test_a_plain_call_writes_no_file_and_leaves_global_state_alone(method):
    def global_state():
        generator = np.random.get_state()[1].tobytes()  # noqa: NPY002
        return generator, np.geterr(), dict(os.environ), threading.active_count()

    def looking_around(x):
        assert [*Path().iterdir(), *Path(os.environ["TMPDIR"]).iterdir()] == []
        return sphere(x)

    before = global_state()
    run(looking_around, BOX, method, max_evals=100)
    assert (global_state(), list(Path().iterdir())) == (before, [])


@every_method
@pytest.mark.parametrize(
    "where",
    [
        {},
        pytest.param({"runner": "inline"}, marks=slow),
        pytest.param({"eval_timeout": PATIENCE}, marks=slow),
    ],
    ids=str,
)
def test_calls_from_threads_do_not_disturb_each_other(method, where):
    def solve(seed, **settings):
        return answer(
            run(lambda x: time.sleep(0) or sphere(x), BOX, method, max_evals=100, seed=seed, **settings)
        )

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(lambda seed: solve(seed, **where), range(4))) == list(map(solve, range(4)))
