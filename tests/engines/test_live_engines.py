"""What every live engine promises, on the real ones."""

import contextlib
import os
import signal
import sys
from pathlib import Path

import pytest

import mrqpso
from scripts import live_engines
from tests.engines.rig import QUICK_JVM, SLOTS, Control, has_ended, on, rows_in
from tests.rig import BOX, answer, start_script, wait_until

every_engine = on("threads", "processes", "dask", "spark", "connect")
# The other tests run `auto` and `serial`.
SMALL = {
    "mrqpso": {"max_evals": 200, "options": {"cells": 2}},
    "dde-mr": {"max_evals": 60, "options": {"islands": 2, "population": 5, "interval": 3}},
}


def unbroken(model):
    return answer(mrqpso.minimize(model.bowl, BOX, **SLOTS))


@on("loky", "dask", "spark", "connect")
@pytest.mark.parametrize("method", SMALL)
def test_the_papers_methods_give_the_same_bits(engine, model, method):
    settings = {"method": method, "seed": 3, **SMALL[method]}
    result = mrqpso.minimize(model.bowl, BOX, runner=engine, **settings)
    expected = mrqpso.minimize(model.bowl, BOX, **settings)
    assert (answer(result), result.history) == (answer(expected), expected.history)


@on("processes", "dask", "connect")
def test_compare_gives_the_same_runs(engine, model):
    study = {"problems": ["yao:f1"], "dim": 2, "algorithms": ["qpso", "de"], "seeds": 2, "max_evals": 100}
    there = mrqpso.compare(study, out="there", runner=engine)
    assert [run.fun for run in there.runs] == [run.fun for run in mrqpso.compare(study, out="here").runs]
    assert len(there.runs) == 4


@on("processes", "dask", "spark", "connect")
def test_files_and_modules_travel_and_are_never_stale(engine, model, out_of_reach):
    Path("inputs").mkdir()
    Path("inputs/centre.txt").write_text("0.25")
    for offset in (10, 200):
        Path("helper.py").write_text(f"OFFSET = {offset}")
        result = mrqpso.minimize(
            model.from_files, BOX, method="serial", max_evals=20, files=["inputs"], runner=engine
        )
        assert result.fun == float(((result.x - 0.25) ** 2).sum()) + offset


@every_engine
def test_the_objectives_traceback_reaches_the_user(engine, model):
    with pytest.raises(mrqpso.ObjectiveError, match="ZeroDivisionError") as caught:
        mrqpso.minimize(model.broken, BOX, slots=2, max_evals=4, runner=engine)
    assert "return 1 / 0  # the user's bug" in str(caught.value)
    assert len(caught.value.x) == 2


@on("processes", "dask", "spark", "connect")
def test_an_interrupt_ends_the_work_and_keeps_the_finished_records(engine, model, out_of_reach, request):
    # A plain executor can stop a running task only through a file that both sides see.
    run_dir = "run" if request.node.callspec.id == "processes" else out_of_reach / "run"
    control, reports, mappers = Control(), [], []

    def interrupt():
        mappers.append(control.waiting_process())
        wait_until(lambda: rows_in("run") == 7 and reports[-1].nfev == 7)  # while round 2 is unfinished
        os.kill(os.getpid(), signal.SIGINT)

    with control.meanwhile(interrupt), pytest.raises(mrqpso.Interrupted) as caught:
        control.minimize(model, runner=engine, run_dir=run_dir, progress=reports.append)
    assert caught.value.result.nfev == 7
    wait_until(lambda: has_ended(mappers[0]))

    control.release()
    assert answer(control.minimize(model, runner=engine, run_dir=run_dir)) == unbroken(model)
    assert len(control.finished) == len(set(control.finished)) == 8


@on("dask", "spark", "connect")
def test_a_worker_that_is_killed_mid_round_changes_no_bit(engine, model, out_of_reach):
    control = Control()

    def kill_the_worker():
        mapper = control.waiting_process()
        worker = mapper.parent().parent()
        assert any(word in " ".join(worker.cmdline()) for word in ("multiprocessing", "pyspark.daemon"))
        worker.kill()
        wait_until(lambda: has_ended(mapper))

    with control.meanwhile(kill_the_worker):
        assert answer(control.minimize(model, runner=engine)) == unbroken(model)
    assert len(control.finished) == 8


@every_engine
def test_a_killed_drivers_run_resumes_here_without_paying_twice(engine, model, monkeypatch, request):
    name = request.node.callspec.id
    match name:
        case "threads" | "processes":
            making = f"futures.{'Thread' if name == 'threads' else 'Process'}PoolExecutor(2)"
        case "dask":
            making = f"import_module('distributed').Client({engine.scheduler.address!r})"
        case "connect":
            address = live_engines.connect_address(request.getfixturevalue("spark_engine"))
            making = f"import_module('pyspark.sql').SparkSession.builder.remote({address!r}).create()"
        case "spark":
            making = f"(kept := live_engines.spark_session(Path.cwd(), **{QUICK_JVM})).__enter__()"
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    monkeypatch.setenv("MRQPSO_SCRATCH", str(Path.cwd()))
    control = Control()
    source = f"""
        from concurrent import futures
        from importlib import import_module
        from pathlib import Path
        import mrqpso, users_model
        from scripts import live_engines
        engine, args = {making}, ({str(control.path)!r},)
        mrqpso.minimize(users_model.costly, {BOX}, args=args, run_dir="run", runner=engine, **{SLOTS})
        """
    with start_script(source) as driver:
        try:
            wait_until(lambda: rows_in("run") == 7 or driver.poll() is not None)
            assert driver.poll() is None, driver.stderr.read()
            mapper = control.waiting_process()
            driver.kill()
            driver.wait()
            wait_until(lambda: has_ended(mapper))
            control.release()
            # The workers of a process pool outlive their parent, and must not keep its directory locked.
            assert answer(control.minimize(model, run_dir="run")) == unbroken(model)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(driver.pid, signal.SIGKILL)
    assert len(control.finished) == len(set(control.finished)) == 8


@on("threads", "dask")
def test_a_simulator_with_a_template_runs_and_keeps_its_best_call(engine, model):
    Path("case.in.tpl").write_text("{a} {b}")
    Path("solver.py").write_text("print(sum((float(v) - 0.3) ** 2 for v in open('case.in').read().split()))")
    command = mrqpso.Command(f"{sys.executable} -S solver.py", templates=["case.in.tpl"])
    bounds, settings = {"a": (-1, 1), "b": (-1, 1)}, {"slots": 2, "max_evals": 4, "seed": 0}
    result = mrqpso.minimize(command, bounds, runner=engine, run_dir="run", **settings)
    assert answer(result) == answer(mrqpso.minimize(command, bounds, **settings))
    assert list(map(float, Path("run/calls/best/case.in").read_text().split())) == result.x.tolist()


@every_engine
def test_an_asynchronous_run_goes_on_beside_a_slow_call_and_replays_here(engine, model):
    settings = SLOTS | {"slots": 2, "asynchronous": True, "args": (str(marks := Path("marks").absolute()),)}
    there = mrqpso.minimize(model.last_in_the_middle, BOX, **settings, runner=engine, run_dir="run")
    assert there.nfev == marks.stat().st_size == 8
    assert answer(mrqpso.minimize(model.last_in_the_middle, BOX, **settings, replay="run")) == answer(there)
