"""Runs without a barrier, and their replay."""

import os
import random
import signal
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrqpso
from mrqpso import AskTell, Choice, InputError, Interrupted, ObjectiveError, Residuals, RunError
from tests.rig import (
    BOX,
    PATIENCE,
    Watched,
    answer,
    contents,
    every_runner,
    never_called,
    sphere,
    start_script,
    wait_until,
)

pytestmark = pytest.mark.usefixtures("tidy")
RUN = {"slots": 4, "max_evals": 40, "seed": 0, "asynchronous": True}


def uneven(function):
    """Calls end out of order. They are long enough for the journal."""

    def call(x):
        time.sleep(0.002 + 0.01 * random.random() ** 3)
        return function(x)

    return call


def rows(result):
    return {name: repr(column.tolist()) for name, column in result.evaluations.items() if name != "seconds"}


def fragile(x):
    if x[0] < -0.3:
        raise ValueError("no mesh")
    return sphere(x)


@pytest.fixture
def threads():
    with ThreadPoolExecutor(8) as pool:
        yield pool


KINDS = {
    "models": (sphere, BOX, {}),
    "limits": (sphere, BOX, {"constraints": lambda x: 0.4 - x[0]}),
    "failures": (fragile, BOX, {"on_error": "skip"}),
    "prior": (sphere, BOX, {"prior": {"x0": [0.9, 0.2], "x1": [0.1, 0.8], "fun": [0.4, 0.26]}, "x0": [0, 0]}),
    "choices": (sphere, {"a": (-1, 1), "b": Choice(*"pqr"), "c": Choice(*"stu")}, {}),
    "all points": (sphere, [(0, 4), (0, 4)], {"integrality": True}),
    "fit": (lambda x: [x[0] - 0.3, x[1] - x[0] ** 2, 0.1], BOX, {}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_replay_has_the_same_points_values_and_answer(kind, threads):
    function, bounds, more = KINDS[kind]
    wrap, again = Residuals if kind == "fit" else lambda f: f, Watched(function)
    first = mrqpso.minimize(wrap(uneven(function)), bounds, **RUN | more, runner=threads, run_dir="run")
    stored = contents("run")
    second = mrqpso.minimize(wrap(again), bounds, **RUN | more, replay="run")
    assert first.success
    assert first.nfev == len(again.calls) == (25 if kind == "all points" else 40)
    assert (answer(second), rows(second), second.stop) == (answer(first), rows(first), first.stop)
    assert rows(mrqpso.read_run("run").result) == rows(first)
    assert contents("run") == stored
    assert not Path("run/work").exists()


def test_a_noisy_run_confirms_its_answer_and_replays(threads):
    problem = mrqpso.get_problem("yao:f7", dim=2)
    first = mrqpso.minimize(problem, **RUN | {"max_evals": 80}, noisy=True, runner=threads, run_dir="run")
    second = mrqpso.minimize(problem, noisy=True, replay="run")
    assert first.fun_error > 0
    assert (answer(second), rows(second), second.fun_error) == (answer(first), rows(first), first.fun_error)


@every_runner
def test_every_runner_runs_and_replays(where, threads):
    first = mrqpso.minimize(uneven(sphere), BOX, **RUN, **where, run_dir="run")
    assert first.fun < 1e-6
    assert rows(mrqpso.minimize(sphere, BOX, **RUN, runner=threads, replay="run", run_dir="2")) == rows(first)
    assert rows(mrqpso.minimize(sphere, BOX, **RUN, **where, replay="2")) == rows(first)


def test_one_slow_call_holds_back_only_its_slot_and_no_more_calls_run_than_there_are_slots(threads):
    lock, others_are_done, counts = threading.Lock(), threading.Event(), {"begun": 0, "now": 0, "most": 0}

    def objective(x):
        with lock:
            counts.update(begun=(number := counts["begun"] + 1), now=counts["now"] + 1)
            counts["most"] = max(counts["most"], counts["now"])
        if number == 40:
            others_are_done.set()
        assert others_are_done.wait(PATIENCE) if number == 1 else not time.sleep(0.003)
        with lock:
            counts["now"] -= 1
        return sphere(x)

    result = mrqpso.minimize(objective, BOX, **RUN, runner=threads)
    assert result.nfev == counts["begun"] == 40
    assert 2 <= counts["most"] <= 4


@pytest.mark.slow
def test_a_call_that_times_out_is_one_failed_call():
    def hangs_in_the_middle(x):
        return sphere(x) if x.any() else time.sleep(PATIENCE)

    result = mrqpso.minimize(hangs_in_the_middle, BOX, **RUN, eval_timeout=2, workers=2)
    assert (result.nfev, result.evaluations["status"][0]) == (40, "timeout")


def test_a_target_ends_the_run_and_keeps_the_calls_that_were_running(threads):
    objective, run = Watched(uneven(sphere)), RUN | {"max_evals": 400, "target": 1e-3}
    result = mrqpso.minimize(objective, BOX, **run, runner=threads, run_dir="run")
    assert (result.stop, result.nfev) == ("target", len(objective.calls))
    assert result.nfev < 100
    assert mrqpso.read_run("run").finished
    assert rows(mrqpso.minimize(sphere, BOX, **run, replay="run")) == rows(result)


def test_a_run_that_was_paused_narrowed_widened_and_extended_replays(threads):
    objective = Watched(uneven(sphere))

    def go(**changes):
        return mrqpso.minimize(objective, BOX, **RUN | changes, runner=threads, run_dir="run")

    paused = go(callback=lambda result: result.nfev >= 10)
    assert (paused.stop, paused.nfev) == ("callback", len(objective.calls))
    replayed = mrqpso.minimize(sphere, BOX, replay="run")
    assert (replayed.stop, rows(replayed)) == ("replayed", rows(paused))
    assert go(max_time=0).stop == "time"
    assert go(max_evals=len(objective.calls) + 1, slots=2).stop == "max_evals"
    for path in Path("run/state").iterdir():
        path.unlink()
    last = go(max_evals=70, slots=7)
    assert last.nfev == len(objective.calls) == 70
    halfway = mrqpso.minimize(sphere, BOX, replay="run", run_dir="again", callback=lambda r: r.nfev > 30)
    assert halfway.stop == "callback"
    assert rows(mrqpso.minimize(sphere, BOX, replay="run", run_dir="again")) == rows(last)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ValueError])
@pytest.mark.parametrize("in_threads", [False, True])
def test_a_stop_keeps_the_finished_calls(error, in_threads, threads):
    finished, is_broken = [], [True]

    def objective(x):
        if len(finished) >= 13 and is_broken:
            raise error
        time.sleep(0.003)
        finished.append(x.tobytes())
        return sphere(x)

    run = RUN | {"run_dir": "run", "runner": threads if in_threads else None}
    with pytest.raises(Interrupted if error is KeyboardInterrupt else ObjectiveError):
        mrqpso.minimize(objective, BOX, **run)
    assert mrqpso.read_run("run").result.nfev == len(finished)
    is_broken.clear()
    result = mrqpso.minimize(objective, BOX, **run, accept_changes=True)
    assert result.nfev == len(finished) == len(set(finished)) == 40


KILLED = """
    import os, random, time, mrqpso
    from concurrent.futures import ThreadPoolExecutor

    def objective(x):
        time.sleep(0.005 + 0.05 * random.random())
        return float(((x - 0.3) ** 2).sum())

    with ThreadPoolExecutor(4) as pool:
        mrqpso.minimize(
            objective, [(-1, 1)] * 2, slots=4, max_evals=120, seed=0, asynchronous=True, runner=pool,
            run_dir="run",
        )
"""


@pytest.mark.slow
def test_a_run_that_was_killed_and_resumed_loses_no_call_and_replays(monkeypatch):
    Path("scratch").mkdir()
    monkeypatch.setenv("MRQPSO_SCRATCH", str(Path("scratch").absolute()))

    def known():
        result = Path("run/spec.json").exists() and mrqpso.read_run("run").result
        return (
            set(zip(*(result.evaluations[name] for name in ("x0", "x1")), strict=True)) if result else set()
        )

    kept = set()
    for count in (10, 40, 70):
        with start_script(KILLED) as process:
            wait_until(lambda count=count: len(known()) >= count)
            os.killpg(process.pid, signal.SIGKILL)
        assert kept <= known()
        kept = known()
    objective = Watched()
    result = mrqpso.minimize(objective, BOX, **RUN | {"max_evals": 120}, run_dir="run", accept_changes=True)
    assert result.nfev == 120
    assert kept <= known()
    assert kept.isdisjoint(map(tuple, objective.calls))
    assert rows(mrqpso.minimize(sphere, BOX, replay="run")) == rows(result)


def test_a_replay_says_which_value_or_argument_differs():
    first = mrqpso.minimize(sphere, BOX, **RUN, run_dir="run")
    ninth = first.evaluations["x0"][8]
    with pytest.raises(RunError, match=rf"differs at call 9, at .*{ninth}.*value was 0\.\d+ and is now 7\.0"):
        mrqpso.minimize(lambda x: 7.0 if x[0] == ninth else sphere(x), BOX, **RUN, replay="run")
    for name, value in {"seed": 1, "slots": 5, "max_evals": 41, "maximize": True}.items():
        with pytest.raises(InputError, match=f"{name} was .* and is now {value}"):
            mrqpso.minimize(never_called, BOX, **RUN | {name: value}, replay="run")
    with pytest.raises(InputError, match="the bounds was"):
        mrqpso.minimize(never_called, [(-2, 2)] * 2, **RUN, replay="run")
    with pytest.raises(InputError, match="a directory of its own"):
        mrqpso.minimize(never_called, BOX, **RUN, replay="run", run_dir="run")
    mrqpso.minimize(sphere, BOX, slots=4, max_evals=8, run_dir="rounds")
    with pytest.raises(InputError, match="in rounds, which needs no replay"):
        mrqpso.minimize(never_called, BOX, **RUN, replay="rounds")


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"method": "mrqpso"}, "follows its paper"),
        ({"method": "dde-mr", "max_evals": 4000}, "follows its paper"),
        ({"optimizer": "qpso"}, "follows its paper"),
        ({"slots": None}, "give slots"),
        ({"options": {"rounds": 3}}, "no option 'rounds'"),
        ({"max_evals": 10**6}, "at most 200,000"),
    ],
)
def test_what_cannot_be_asynchronous_is_refused(change, reason):
    with pytest.raises(InputError, match=reason):
        mrqpso.minimize(never_called, BOX, **RUN | change)


@settings(max_examples=15)
@given(st.integers(1, 30), st.booleans(), st.randoms(use_true_random=True))
def test_ask_gives_so_many_new_points_whatever_is_pending_and_keeps_to_the_budget(budget, noisy, rng):
    search, asked = AskTell(BOX, **RUN | {"max_evals": budget}, noisy=noisy), 0
    while not search.done:
        before, count = search.ids, rng.randint(1, 6)
        X = search.ask(count)
        assert len(X) == min(count, budget - asked)
        assert search.ids == before + list(range(asked + 1, (asked := asked + len(X)) + 1))
        if ids := rng.sample(search.ids, rng.randint(0, len(search.ids))):
            search.tell(None, [rng.random() for _ in ids], ids=ids)
    assert search.result.nfev == asked == budget
    assert len(search.ask(3)) == 0


def test_ask_without_a_number_fills_the_slots_and_a_reopened_run_goes_on_to_the_bit():
    kept, reopened = AskTell(BOX, **RUN), AskTell(BOX, **RUN, run_dir="run")
    while not kept.done:
        X = kept.ask()
        assert len(X) == min(4, 40 - (kept.result.nfev if kept.result else 0))
        assert np.array_equal(reopened.ask(), X)
        for search in (kept, reopened):
            search.tell(X[-1:], [sphere(X[-1])])
        reopened = AskTell(run_dir="run")
    assert rows(reopened.result) == rows(kept.result)
    assert kept.result.fun < 1e-6
    with pytest.raises(InputError, match="asynchronous=True"):
        AskTell(BOX, slots=4).ask(2)


@pytest.mark.slow
def test_rounds_that_wait_for_their_slowest_call_say_so(threads):
    begun = iter(range(100))

    def objective(x):
        time.sleep(0 if next(begun) % 8 else 1)
        return sphere(x)

    with pytest.warns(UserWarning, match=r"8 slots were busy 1?\d% of the time.*--asynchronous"):
        mrqpso.minimize(objective, BOX, slots=8, max_evals=24, runner=threads)
    with warnings.catch_warnings(action="error"):
        mrqpso.minimize(objective, BOX, slots=8, max_evals=8)


def test_a_run_that_went_on_with_more_patience_replays():
    def steps(x):
        return round(sphere(x), 1)

    run = RUN | {"max_evals": 200, "run_dir": "run"}
    first = mrqpso.minimize(steps, BOX, **run, patience=6)
    last = mrqpso.minimize(steps, BOX, **run, patience=21)
    assert (first.stop, last.stop) == ("patience", "patience")
    assert rows(mrqpso.minimize(steps, BOX, replay="run")) == rows(last) != rows(first)
