"""`auto` with `slots`, in each of the ways in which it shares out the work."""

import os
import re
import signal
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import mrqpso
from mrqpso import Variable
from mrqpso.mapreduce.runner import Launch
from mrqpso.runs.advice import warn_of_idle_workers
from tests.rig import PATIENCE, Watched, answer, run_script, sphere, sphere_rows, start_script

pytestmark = pytest.mark.usefixtures("tidy")


class Way(NamedTuple):
    stage: str  # one that only this way has
    dim: int
    max_evals: int
    options: dict
    error: float  # that it reaches on a sphere

    def run(self, fun=sphere, bounds=None, **settings):
        settings = {"max_evals": self.max_evals, "options": self.options, "slots": 4, "seed": 0} | settings
        return mrqpso.minimize(fun, bounds or self.box, **settings)

    @property
    def box(self):
        return [(-1, 1)] * self.dim


WAYS = [
    Way("surrogate", 2, 40, {}, 1e-3),
    Way("shared-cma", 2, 480, {"records": 4, "rounds": 40}, 1e-10),
    Way("cma-es", 2, 600, {"records": 4, "rounds": 5}, 1e-10),
    Way("join", 44, 1200, {"records": 4, "rounds": 12}, 1e-6),
]
every_way = pytest.mark.parametrize("way", WAYS, ids=lambda way: way.stage)


def longest_records(dim, slots, calls, **settings):
    """Return the result, and the sum over the rounds of the most calls that one record made."""
    counts = Counter()

    def fun(x, call_id):
        counts[tuple(call_id.split("-")[:2])] += 1
        return abs(x).sum() + np.cos(9 * x[0])

    result = mrqpso.minimize(fun, [(-1, 2)] * dim, slots=slots, max_evals=slots * calls, seed=0, **settings)
    rounds = {number for number, _ in counts}
    assert max(int(record) for _, record in counts) < slots
    return result, sum(max(n for (r, _), n in counts.items() if r == number) for number in rounds)


@pytest.mark.parametrize(
    ("dim", "slots", "calls"),
    [
        (2, 16, 5),
        (300, 16, 200),
        pytest.param(10, 16, 200, marks=pytest.mark.slow),
        pytest.param(1, 8, 1500, marks=pytest.mark.slow),
    ],
)
def test_every_round_keeps_the_slots_busy(dim, slots, calls):
    result, longest = longest_records(dim, slots, calls)
    assert result.nfev == slots * calls
    assert longest == calls


@pytest.mark.parametrize("rounds", [1, 2, 3])
@pytest.mark.parametrize("dim", [3, 50, 101])
def test_few_rounds_still_keep_the_slots_busy(dim, rounds):
    result, longest = longest_records(dim, 3, 150, options={"rounds": rounds, "records": 3})
    assert (result.rounds, result.nfev, longest) == (rounds, 450, 150)


@pytest.mark.parametrize(
    "settings",
    [
        {"max_evals": 43, "slots": 2},
        {"max_evals": 43},
        {"max_evals": 60, "slots": 2, "noisy": True},
        {"max_evals": 60, "noisy": True},
        {"max_evals": 3000},
        {"max_evals": 3000, "bounds": [(-1, 1)] * 101},
    ],
)
@pytest.mark.parametrize("rounds", [2, 3])
def test_the_option_caps_the_rounds_and_the_budget_is_still_spent(settings, rounds):
    settings = {"bounds": [(-1, 1)] * 2, "options": {"rounds": rounds}, "seed": 0} | settings
    result = mrqpso.minimize(sphere_rows, vectorized=True, **settings)
    assert result.rounds <= rounds
    assert result.nfev == settings["max_evals"]


@every_way
def test_a_paused_run_and_mrjob_give_the_same_bits(way):
    result = way.run()
    assert result.fun < way.error
    way.run(run_dir="run", callback=lambda so_far: so_far.rounds == result.rounds - 1)
    assert answer(way.run(run_dir="run", runner="inline")) == answer(result)
    assert way.stage in {finished.summary["details"]["stage"] for finished in mrqpso.read_run("run").rounds}


@pytest.mark.slow
@every_way
def test_workers_and_ask_tell_give_the_same_bits(way):
    search = mrqpso.AskTell(way.box, slots=4, max_evals=way.max_evals, options=way.options, seed=0)
    while len(X := search.ask()):
        search.tell(X, [sphere(x) for x in X])
    assert answer(search.result) == answer(way.run(workers=2)) == answer(way.run())


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS[:2], ids=lambda way: way.stage)
def test_a_kill_does_not_change_the_bits(way, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(Path.cwd()))  # a killed process cannot tidy up
    script = f"""
        import itertools, os, signal, mrqpso
        calls = itertools.count(1)
        def fun(x):
            if next(calls) == {way.max_evals // 2 + 2}:
                os.kill(os.getpid(), signal.SIGKILL)
            return float(((x - 0.3) ** 2).sum())
        mrqpso.minimize(
            fun, {way.box}, slots=4, max_evals={way.max_evals}, options={way.options}, seed=0, run_dir="run"
        )
    """
    process = start_script(script)
    process.communicate(timeout=PATIENCE)
    assert process.returncode == -signal.SIGKILL
    fun = Watched()
    assert answer(way.run(fun, run_dir="run", accept_changes=True)) == answer(way.run())
    assert len(fun.calls) < 0.6 * way.max_evals


@pytest.mark.slow
@pytest.mark.skipif(os.cpu_count() < 2, reason="BLAS would use one thread anyway")
def test_the_drivers_blas_threads_do_not_change_the_bits(monkeypatch):
    script = """
        import zlib, mrqpso, numpy as np
        for dim, options in ((12, {}), (40, {"records": 2})):
            problem = mrqpso.get_problem("classic:rosenbrock", dim=dim)
            table = mrqpso.minimize(problem, slots=96, max_evals=384, options=options, seed=0).evaluations
            print(zlib.crc32(table["fun"].tobytes()))
    """
    outputs = set()
    for threads in "12":
        for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
            monkeypatch.setenv(name, threads)
        outputs.add(run_script(script)[0])
    assert len(outputs) == 1


@every_way
def test_a_constraint_is_met(way):
    result = way.run(constraints=lambda x: x[0])
    assert result.x[0] <= 0
    assert result.fun == pytest.approx(0.09, abs=0.02)


@every_way
def test_integers_and_log_scales_are_searched(way):
    fun = Watched(lambda x: (x[0] - 3) ** 2 + np.log10(x[1] / 0.02) ** 2 + sphere(x[2:]))
    result = way.run(fun, [Variable("n", 0, 9, "integer"), Variable("r", 1e-4, 10, "log"), *way.box[2:]])
    assert result.x[:2] == pytest.approx([3, 0.02], rel=0.3)
    if way in WAYS[:2]:  # in the others, records search side by side and cannot see each other's points
        assert len(np.unique(fun.points, axis=0)) == way.max_evals


@every_way
def test_failed_calls_are_passed_over(way):
    result = way.run(lambda x: sphere(x) if x[0] > 0 else 1 / 0, on_error="skip", runner="direct")
    assert (result.nfailed > 0, result.nfev) == (True, way.max_evals)
    assert result.fun < 0.01


def pit(x):
    return min(1 + x @ x, 30 * ((x - 0.8) ** 2).mean())


@every_way
@pytest.mark.parametrize("given", ["x0", "prior"])
def test_a_guess_or_a_prior_leads_into_a_narrow_pit(way, given):
    x, fun = np.full(way.dim, 0.77), Watched(pit)
    prior = {f"x{axis}": [0.77] for axis in range(way.dim)} | {"fun": [pit(x)]}
    assert way.run(fun, **{given: x if given == "x0" else prior}).fun < 0.8 * pit(x)
    assert (fun.points == x).all(axis=1).sum() == (given == "x0")


@every_way
def test_a_target_ends_the_run(way):
    result = way.run(target=0.01)
    assert result.stop == "target"
    assert result.nfev < way.max_evals


@every_way
def test_a_raised_budget_is_spent_by_all_slots(way):
    def ridge(x):
        return abs(x - 0.3).max()

    first = way.run(ridge, run_dir="run")
    second = way.run(ridge, run_dir="run", max_evals=way.max_evals * 3 // 2)
    assert (second.nfev, second.fun <= first.fun) == (way.max_evals * 3 // 2, True)
    assert {len(finished.summary["sources"]) for finished in mrqpso.read_run("run").rounds} == {4}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "dim", "calls"), [("yao:f3", 10, 700), ("yao:f9", 96, 2500)])
def test_slots_with_few_calls_each_solve_what_none_could_alone(name, dim, calls):
    problem = mrqpso.get_problem(name, dim=dim, shift=1)
    assert mrqpso.minimize(problem, slots=16, max_evals=16 * calls, target=1e-6, seed=0).stop == "target"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"workers": 9}, "most of the 9 workers will be idle on this budget.*slots=N"),
        ({"workers": 4, "slots": 2}, "slots is 2, so most of the 4 workers will be idle"),
        ({"workers": 4}, None),
        ({"workers": 9, "slots": 9}, None),
    ],
)
def test_idle_workers_are_warned_of(settings, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mrqpso.minimize(sphere_rows, [(-1, 1)], vectorized=True, max_evals=9, runner="direct", **settings)
    assert len(caught) == bool(message)
    assert message is None or re.search(message, str(caught[0].message))


def test_an_idle_cluster_is_warned_of():
    """The warning comes before any job, so no cluster is needed to see it."""
    mrqpso.minimize(sphere, [(-1, 1)], max_evals=4, run_dir="run")
    spec = mrqpso.read_run("run").spec
    with pytest.warns(UserWarning, match="most of the cluster will be idle.*--slots N"):
        warn_of_idle_workers(spec, Launch("hadoop"))
    with warnings.catch_warnings(action="error"):
        warn_of_idle_workers(replace(spec, slots=4), Launch("hadoop"))
