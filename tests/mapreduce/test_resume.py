"""What a run directory lets a later call do, and what it refuses."""

import math
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import mrqpso
from mrqpso import InputError, ObjectiveError
from mrqpso.methods import METHODS
from mrqpso.problems.file_function import FileFunction
from tests.rig import BOX, Watched, answer, contents, every_method, run, sphere

pytestmark = pytest.mark.usefixtures("tidy")
stored_run = partial(run, run_dir="run", max_evals=300)


def pause(so_far):
    return so_far.rounds >= 3


def broken_off(after, function=sphere, error=KeyboardInterrupt):
    """An objective that raises at one call, and only then."""

    def fun(x):
        if len(watched.calls) == after + 1:
            raise error
        return function(x)

    return (watched := Watched(fun))


@every_method
def test_a_finished_run_returns_its_result_without_a_call_or_a_write(method):
    fun = Watched()
    first, files = stored_run(fun, BOX, method, seed=None), contents("run")
    again = [
        stored_run(fun, BOX, method, seed=None, max_evals=None),
        mrqpso.resume("run"),
        mrqpso.read_run("run").result,
    ]
    assert [result.to_dict() for result in again] == [first.to_dict()] * 3
    assert (len(fun.calls), contents("run")) == (300, files)


@every_method
@pytest.mark.parametrize("before", [None, lambda so_far: None], ids=["plain", "watched"])
@pytest.mark.parametrize("after", [None, lambda so_far: None], ids=["plain", "watched"])
def test_an_interrupted_round_resumes_with_or_without_a_callback(method, before, after):
    fun = broken_off(100)
    with pytest.raises(KeyboardInterrupt):
        stored_run(fun, BOX, method, callback=before)
    assert not mrqpso.read_run("run").finished
    assert answer(stored_run(fun, BOX, method, callback=after)) == answer(run(method=method, max_evals=300))


def test_only_the_record_in_hand_is_lost():
    fun = broken_off(2 * 75 + 20)
    with pytest.raises(KeyboardInterrupt):
        stored_run(fun, BOX, "mrqpso")
    assert mrqpso.read_run("run").result.nfev == 170
    stored_run(fun, BOX, "mrqpso")
    assert len(fun.calls) <= 300 + 21


@every_method
def test_costly_calls_are_not_paid_for_twice(method):
    fun = broken_off(35, lambda x: time.sleep(0.002) or sphere(x))
    with pytest.raises(KeyboardInterrupt):
        stored_run(fun, BOX, method, max_evals=50)
    assert answer(stored_run(fun, BOX, method, max_evals=50)) == answer(run(method=method, max_evals=50))
    assert len(fun.calls) == 51


@every_method
def test_runs_under_a_time_limit_add_up_to_an_unbroken_one(method):
    fun = Watched(lambda x: time.sleep(0.002) or sphere(x))
    assert stored_run(fun, BOX, method, max_evals=60, max_time=0.03).stop == "time"
    assert answer(stored_run(fun, BOX, method, max_evals=60)) == answer(run(method=method, max_evals=60))
    assert len(fun.calls) == 60


@every_method
def test_a_larger_budget_carries_on_where_the_method_allows(method):
    fun = Watched()
    short, files = stored_run(fun, BOX, method), contents("run")
    if not METHODS[method].extendable:
        with pytest.raises(InputError, match="cannot go from max_evals 300 to 901"):
            stored_run(fun, BOX, method, max_evals=901)
        assert contents("run") == files
        return
    longer = stored_run(fun, BOX, method, max_evals=901)
    assert longer.nfev == len(fun.calls) == 901
    assert longer.fun <= short.fun
    assert longer.history[:3] == short.history[:3]
    assert answer(mrqpso.read_run("run").result) == answer(longer)


@pytest.mark.parametrize("runner", [None, "inline", pytest.param("local", marks=pytest.mark.slow)])
def test_resume_needs_only_the_directory_of_a_benchmark_run(runner):
    problem = mrqpso.get_problem("yao:f7", dim=4, shift=3)
    settings = {"method": "dde-mr", "options": {"population": 5, "interval": 4}}
    stored_run(problem, None, callback=pause, **settings)
    Path("run").rename("moved")
    assert answer(mrqpso.resume("moved", runner=runner)) == answer(
        run(problem, None, max_evals=300, **settings)
    )
    assert answer(mrqpso.resume("moved", max_evals=360)) == answer(
        run(problem, None, max_evals=360, **settings)
    )


def test_resume_loads_a_function_from_its_file_but_reading_a_run_does_not():
    Path("model.py").write_text("def loss(x, c): return ((x - c) ** 2).sum()\ndef cap(x): return x[0]\n")
    settings = {"args": (0.3,), "constraints": FileFunction("model.py:cap"), "max_evals": 300}
    expected = run(FileFunction("model.py:loss"), **settings)
    stored_run(FileFunction("model.py:loss"), callback=pause, **settings)
    with Path("model.py").open("a") as file:
        file.write("open('loaded', 'w').close()\n")
    assert not mrqpso.read_run("run").finished
    assert not Path("loaded").exists()
    assert answer(mrqpso.resume("run")) == answer(expected)


def test_resume_explains_that_a_directory_holds_no_code():
    stored_run(callback=pause)
    with pytest.raises(InputError, match="Call minimize again"):
        mrqpso.resume("run")


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"bounds": [(-1, 1), (-1, 2)]}, "bounds"),
        ({"bounds": BOX * 2}, "variables"),
        ({"integrality": [True, False]}, "types"),
        ({"method": "dde-mr"}, "method"),
        ({"optimizer": "de"}, "optimizer"),
        ({"options": {"population": 7}}, "option population"),
        ({"slots": 2}, "slots"),
        ({"x0": [0, 0]}, "x0"),
        ({"maximize": True}, "maximize"),
        ({"target": 0}, "target"),
        ({"constraints": lambda x: x[0]}, "constraints"),
        ({"fun": lambda x: sphere(x) + 1}, "other values"),
        ({"fun": mrqpso.get_problem("yao:f1", dim=2)}, "problem"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_changed_spec_is_refused_and_harms_nothing(change, why):
    stored_run(callback=pause)
    files = contents("run")
    with pytest.raises(InputError, match=f"different spec.*{why}"):
        stored_run(**change)
    assert contents("run") == files


class Frame:
    def __init__(self, column):
        self.column = column

    def to_numpy(self):
        return np.array(self.column)


class Model:
    def __init__(self, centre):
        self.centre, self.calls = centre, 0

    def __call__(self, x):
        self.calls += 1
        return sphere(x - self.centre)


@pytest.mark.parametrize(
    "make",
    [
        lambda n: lambda x: sphere(x - n),
        lambda n: (lambda data: lambda x: sphere(x - data))(np.full(2, n / 2)),
        lambda n: (lambda data: lambda x: sphere(x - data))([n, n]),
        lambda n: (lambda data: lambda x: sphere(x - data["c"]))({"c": n}),
        lambda n: (lambda inner: lambda x: inner(x))(lambda x: sphere(x - n)),
        lambda n: partial(lambda x, c: sphere(x - c), c=n),
        lambda n: (lambda f: lambda x: f(x[0]))([math.sin, math.cos][n]),
        lambda n: partial(lambda x, frame: sphere(x - frame.to_numpy()), frame=Frame([n, n])),
        Model,
        lambda n: Model(n).__call__,
    ],
    ids=["int", "array", "list", "dict", "wrapped", "partial", "built-in", "data frame", "object", "method"],
)
def test_the_same_code_on_other_data_is_refused(make):
    first = stored_run(make(0), max_evals=20)
    with pytest.raises(InputError, match="other values"):
        stored_run(make(1), max_evals=20)
    assert answer(stored_run(make(0), max_evals=20)) == answer(first)


def test_counting_calls_is_not_a_change():
    count, cell, log, model = 0, [0], [], Model(0)

    def counting(x):
        nonlocal count
        count += 1
        cell[0] += 1
        log.append(x)
        return model(x)

    stored_run(counting, callback=pause)
    stored_run(counting)
    assert count == model.calls == 300


def test_a_run_that_never_saw_a_value_does_not_stand_in_for_the_mended_function():
    stored_run(lambda x: x[5], on_error="skip")
    with pytest.raises(InputError, match="other values"):
        stored_run(sphere, on_error="skip")


@every_method
def test_after_an_error_the_function_can_be_mended_or_its_errors_skipped(method):
    def fragile(x):
        return sphere(x) if x[0] < 0.5 else 1 / 0

    go = partial(run, method=method, max_evals=300)
    for directory, remedy in {"a": {"fun": sphere}, "b": {"fun": fragile, "on_error": "skip"}}.items():
        with pytest.raises(ObjectiveError):
            go(fragile, run_dir=directory)
        assert answer(go(run_dir=directory, **remedy)) == answer(go(**remedy))
