"""`auto` on problems that invite waste: most calls fail, points repeat, or noise goes unnoticed."""

import math
import zlib

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import mrqpso
from tests.rig import Watched, sphere, sphere_rows

STAGES = {"options": {"records": 1}}
IN_SLOTS = {"slots": 8, "options": {"records": 8, "rounds": 40}}
SORTED = np.arange(1, 7) / 7


def only_if_sorted(x):
    return np.where((np.diff(x) > 0).all(axis=1), ((x - SORTED) ** 2).sum(axis=1), np.nan)


@pytest.mark.slow
def test_one_valid_point_in_720_is_found_as_often_as_by_sampling():
    """Sampling succeeds 98.5 % of the time, so more than two misses in 20 have a chance of 0.3 %."""
    settings = {"vectorized": True, "max_evals": 3000, "target": 10}
    runs = [mrqpso.minimize(only_if_sorted, [(0, 1)] * 6, seed=seed, **settings) for seed in range(20)]
    assert sum(run.success for run in runs) >= 18


@pytest.mark.parametrize("settings", [{}, IN_SLOTS, {"slots": 4, "options": {"records": 4, "rounds": 4}}])
def test_the_box_is_sampled_until_a_call_succeeds_and_the_search_then_stays_near(settings):
    fun = Watched(only_if_sorted)
    result = mrqpso.minimize(fun, [(0, 1)] * 6, vectorized=True, max_evals=5000, seed=5, **settings)
    first = np.isfinite(only_if_sorted(fun.points)).argmax()
    assert first > 700
    assert result.fun < 1e-4
    assert result.nfev - result.nfailed > (5000 - first) / 3


@pytest.mark.parametrize(
    "settings", [{}, IN_SLOTS, {"bounds": [(0, 1)] * 101}, IN_SLOTS | {"bounds": [(0, 1)] * 50}]
)
def test_calls_that_all_fail_are_all_uniform(settings):
    fun = Watched(lambda x: np.full(len(x), np.nan))
    result = mrqpso.minimize(
        fun, vectorized=True, max_evals=2500, seed=0, **{"bounds": [(0, 1)] * 3} | settings
    )
    assert (result.success, result.nfailed) == (False, 2500)
    assert np.histogram(fun.points[:, 0], 4, (0, 1))[0] == pytest.approx(625, abs=80)


@pytest.mark.parametrize(
    ("settings", "error"),
    [({"max_evals": 3000}, 1e-6), ({"max_evals": 100}, 1e-2), ({"max_evals": 2000} | IN_SLOTS, 1e-6)],
)
def test_a_constraint_with_keep_feasible_guards_a_logarithm(settings, error):
    result = mrqpso.minimize(
        lambda x: x[1] ** 2 + (x[0] - 1) ** 2 - math.log(x[1] - x[0] - 1e-3 * (x[1] - x[0] < 0.999e-3)),
        [(0, 3)] * 2,
        constraints=LinearConstraint([[-1, 1]], 1e-3, np.inf, keep_feasible=True),
        seed=0,
        **settings,
    )
    assert result.fun == pytest.approx(1.790229, abs=error)


@pytest.mark.parametrize(
    ("integers", "reals", "settings"),
    [
        (6, 0, STAGES),
        (6, 0, IN_SLOTS),
        (2, 2, STAGES | {"constraints": lambda x: x[:, -1] - 0.1}),
        pytest.param(96, 6, {"options": {"records": 3}, "max_evals": 26_000}, marks=pytest.mark.slow),
    ],
)
def test_the_stages_never_pay_twice_for_a_point_with_discrete_variables(integers, reals, settings):
    fun, settings = Watched(sphere_rows), {"max_evals": 2500} | settings
    whole = [True] * integers + [False] * reals
    result = mrqpso.minimize(
        fun, [(-5, 9)] * len(whole), integrality=whole, vectorized=True, seed=0, **settings
    )
    assert len(np.unique(fun.points, axis=0)) == len(fun.calls) == settings["max_evals"]
    assert not result.x[:integers].any()


@pytest.mark.parametrize("settings", [{"max_evals": 1e9}, {"max_evals": 1e9, "slots": 4}, STAGES])
def test_a_small_space_is_exhausted_whatever_the_budget(settings):
    result = mrqpso.minimize(sphere, [(1, 5)] * 2, integrality=True, seed=0, **settings)
    assert (result.nfev, result.stop) == (25, "exhausted")


def test_the_stages_search_a_basin_of_the_prior_that_is_not_its_best():
    def pits(x):
        return np.minimum(0.5 + ((x + 0.5) ** 2).sum(axis=1), 3000 * ((x - 0.8) ** 2).sum(axis=1))

    x = np.array([[-0.5] * 4, [0.807] * 4])
    prior = {f"x{axis}": x[:, axis] for axis in range(4)} | {"fun": pits(x)}
    settings = {"vectorized": True, "max_evals": 2000, "seed": 0, "options": {"records": 2}}
    assert mrqpso.minimize(pits, [(-1, 1)] * 4, prior=prior, **settings).fun < 1e-6


WAYS = [{"max_evals": 100, "slots": 25}, {"max_evals": 400} | STAGES, {"max_evals": 400} | IN_SLOTS]


@pytest.mark.parametrize("settings", [*WAYS, WAYS[1] | {"integrality": [True] + [False] * 7}])
def test_noise_is_warned_of(settings):
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="seems noisy.*noisy=True"):
        mrqpso.minimize(lambda x: sphere(x) + rng.normal(), [(-5, 5)] * 8, seed=0, **settings)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("settings", WAYS)
@pytest.mark.parametrize(
    "fun",
    [
        lambda x: np.floor(abs(x) * 1e3).sum() + 10 * x.any(),  # the guess is at a cliff's edge
        lambda x: sphere(x) + np.sin(1e4 * x).sum(),
        lambda x: sphere(x) + zlib.crc32(x.astype(np.float32).tobytes()) / 2**32,
        mrqpso.get_problem("cec2013:f9", dim=2),  # Weierstrass's function
    ],
    ids=["steps", "ripples", "hash", "fractal"],
)
def test_a_rugged_function_is_not_taken_for_a_noisy_one(fun, settings):
    assert mrqpso.minimize(fun, [(-5, 5)] * 2, x0=[0, 0], seed=0, **settings).success
