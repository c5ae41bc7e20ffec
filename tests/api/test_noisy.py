import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import mrqpso
from mrqpso.cli import main
from tests.rig import Watched, answer, every_runner


def sphere(x):
    return float(((x - 1) ** 2).sum())


def with_noise(truth, noise=lambda value, rng: value + rng.normal()):
    rng = np.random.default_rng(0)
    return lambda x: noise(truth(x), rng)


def seeded(x, call_seed):
    return sphere(x) + np.random.default_rng(call_seed).normal()


def run(fun, dim=3, **settings):
    settings = {"bounds": [(-5, 5)] * dim, "noisy": True, "max_evals": 300, "seed": 0} | settings
    return mrqpso.minimize(fun, **settings)


def test_a_noisy_sphere_gets_an_honest_estimate():
    values, noisy = [], with_noise(sphere)
    fun = Watched(lambda x: values.append(noisy(x)) or values[-1])
    result = run(fun, 8, max_evals=1000)
    assert sphere(result.x) < 0.05 and min(values) < -2
    assert abs(result.fun - sphere(result.x)) < 3 * result.fun_error
    assert result.nfev == len(values) == 1000 and (fun.points[-16:] == result.x).all()
    assert result.fun == pytest.approx(np.mean(values[-16:]))
    assert result.fun_error == pytest.approx(np.std(values[-16:], ddof=1) / 4)


def test_without_the_flag_a_noisy_sphere_gets_a_warning():
    with pytest.warns(UserWarning, match="seems noisy.*noisy=True"):
        run(with_noise(sphere), 8, max_evals=1000, noisy=False)


@pytest.mark.parametrize(
    ("noise", "settings", "most"),
    [
        (lambda value, rng: value * rng.lognormal(0, 0.3), {}, 1e-3),
        (lambda value, rng: value + rng.standard_cauchy(), {}, 0.3),
        (lambda value, rng: value + rng.normal() if rng.random() > 0.2 else np.nan, {}, 0.2),
        (lambda value, rng: rng.normal() - value, {"maximize": True}, 0.1),
        (lambda value, rng: value + rng.normal(), {"slots": 60}, 0.1),
        (lambda value, rng: value, {}, 1e-10),
    ],
    ids=["multiplicative", "outliers", "failures", "maximize", "slots", "no noise"],
)
def test_kinds_of_noise(noise, settings, most):
    assert sphere(run(with_noise(sphere, noise), **settings).x) < most


@pytest.mark.parametrize(
    "limit",
    [np.sum, LinearConstraint([[1, 1, 1]], -np.inf, 0, keep_feasible=True), {"type": "eq", "fun": np.sum}],
    ids=["function", "kept", "equality"],
)
def test_the_recommended_point_keeps_the_constraints(limit):
    result = run(with_noise(sphere), constraints=limit)
    assert result.success and result.x.sum() <= 1e-6 and sphere(result.x) < 3.3


def test_the_recommended_point_is_not_beyond_a_cliff():
    result = run(with_noise(lambda x: sphere(x) if x[0] < 0 else np.nan))
    assert result.x[0] < 0 and sphere(result.x) < 2 and result.fun_error > 0


def test_choices_and_integers():
    fun = with_noise(lambda p: {"a": 3, "b": 0, "c": 5}[p["kind"]] + 2 * (p["n"] - 3) ** 2 + p["x"] ** 2)
    bounds = {"kind": mrqpso.Choice("a", "b", "c"), "n": (0, 9, "integer"), "x": (-5, 5)}
    best = run(fun, bounds=bounds, named=True).variables
    assert best == {"kind": "b", "n": 3, "x": pytest.approx(0, abs=0.3)}


def test_equal_outcomes_by_chance_are_not_taken_for_certainty():
    calls = iter(range(200))
    result = run(lambda x: (call := next(calls)) < 150 and call % 2, max_evals=200)
    assert (result.fun, result.fun_error) == (0, 0.1)


@pytest.mark.slow
def test_many_variables():
    assert sphere(run(with_noise(sphere), 150, max_evals=3000).x) < 40  # 1,400 at a random point


@every_runner
@pytest.mark.parametrize("slots", [None, 20])
def test_every_runner_and_a_resume_give_the_same_bits(where, slots, tmp_path):
    settings = {"slots": slots, "max_evals": 80}
    paused = run(seeded, run_dir=tmp_path, callback=lambda so_far: so_far.rounds == 2, **settings, **where)
    assert paused.fun_error is None and "not yet an estimate" in paused.message
    resumed, whole = run(seeded, run_dir=tmp_path, **settings, **where), run(seeded, **settings)
    assert (answer(resumed), resumed.fun_error) == (answer(whole), whole.fun_error)


def test_a_few_more_calls_carry_the_search_on(tmp_path):
    first, second = (run(seeded, run_dir=tmp_path, max_evals=budget) for budget in (300, 315))
    assert second.nfev == 315 and second.fun != first.fun and sphere(second.x) < 0.1


def test_from_the_command_line(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    source = "import random\ndef f(x, call_seed):\n    return random.Random(call_seed).gauss(x[0] ** 2, 1)\n"
    Path("model.py").write_text(source)
    flags = ["--var", "a=-9,9", "--max-evals", "100", "--seed", "0", "--noisy", "--json"]
    assert main(["run", "--objective", "model.py:f", *flags]) == 0
    result = json.loads(capfd.readouterr().out)
    assert abs(result["x"][0]) < 0.5 and abs(result["fun"]) < 3 * result["fun_error"]


@pytest.mark.parametrize("slots", [None, 1, 8])
def test_the_answer_is_no_worse_than_a_good_guess(slots):
    fun = with_noise(sphere, lambda value, rng: value + rng.normal(0, 0.1))
    assert sphere(run(fun, 8, x0=[1] * 8, max_evals=40, slots=slots).x) < 0.1
    assert sphere(run(fun, 2, x0=[-4, 4], max_evals=40, slots=slots).x) < 5


def test_a_few_more_calls_do_not_spoil_a_prior():
    fun = with_noise(sphere, lambda value, rng: value + rng.normal(0, 0.1))
    first = run(fun, 8)
    assert sphere(run(fun, 8, prior=first, max_evals=30).x) <= sphere(first.x) + 1e-9 < 0.05
