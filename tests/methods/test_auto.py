"""What `auto` finds, through `minimize`. The contract suite covers what it shares with the other methods."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, rosen

import mrqpso
from tests.rig import Watched, answer

ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]


def himmelblau(x):
    return (x[:, 0] ** 2 + x[:, 1] - 11) ** 2 + (x[:, 0] + x[:, 1] ** 2 - 7) ** 2


def stages(directory):
    rounds = mrqpso.read_run(directory).rounds
    return [(r.summary["details"]["stage"], len(r.summary["sources"])) for r in rounds]


def test_it_is_the_default():
    assert mrqpso.minimize(himmelblau, [(-5, 5)] * 2, vectorized=True, max_evals=50).method == "auto"


def test_a_narrow_rotated_valley_is_solved_in_a_few_hundred_evaluations():
    def valley(x):
        return (((x - 1) @ ROTATION * np.logspace(0, 3, 6)) ** 2).sum()

    result = mrqpso.minimize(valley, [(-5, 5)] * 6, max_evals=3000, target=1e-10, seed=0)
    assert result.stop == "target"
    assert result.nfev < 900


def test_a_separable_function_with_many_optima_is_solved_by_the_probe():
    problem = mrqpso.get_problem("classic:schwefel-2.26", dim=8, shift=3)
    result = mrqpso.minimize(problem, max_evals=10_000, target=problem.optimum + 1e-8, seed=0)
    assert (result.stop, result.rounds) == ("target", 1)


def test_a_sharp_ridge_needs_no_smoothness():
    result = mrqpso.minimize(
        lambda x: np.abs((x - 1) @ ROTATION).max(axis=1),
        [(-5, 5)] * 6,
        vectorized=True,
        max_evals=9000,
        seed=0,
    )
    assert result.fun < 1e-6


def test_an_optimum_on_several_walls_is_met_exactly():
    best = np.array([-1, -1, 1, 0.3, 0.3, 0.3])
    slope = np.array([5, 5, -5, 0, 0, 0])
    result = mrqpso.minimize(
        lambda x: (((x - best) @ ROTATION * np.arange(1, 7)) ** 2).sum() + (x - best) @ slope,
        [(-1, 1)] * 6,
        max_evals=2000,
        seed=0,
    )
    assert np.array_equal(result.x[:3], best[:3])
    assert result.x == pytest.approx(best, abs=1e-6)


def test_every_optimum_of_himmelblaus_function_is_listed_once():
    result = mrqpso.minimize(himmelblau, [(-5, 5)] * 2, vectorized=True, max_evals=5000, seed=0)
    expected = [(-3.779310, -3.283186), (-2.805118, 3.131312), (3, 2), (3.584428, -1.848126)]
    assert np.array(sorted(tuple(o.x) for o in result.optima)) == pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.slow
def test_a_narrow_deep_basin_is_found_beside_a_wide_shallow_one(tmp_path):
    needle = np.array([0.8, 0.15, 0.7, 0.3, 0.85])

    def funnels(x):
        return np.minimum(1 + ((x - 0.3) ** 2).sum(axis=1), 25 * ((x - needle) ** 2).sum(axis=1) ** 0.75)

    result = mrqpso.minimize(
        funnels, [(0, 1)] * 5, vectorized=True, max_evals=400_000, seed=0, run_dir=tmp_path
    )
    assert result.x == pytest.approx(needle, abs=1e-6)
    assert result.optima[1].fun == pytest.approx(1)
    assert result.rounds <= 10
    assert "survey" in dict(stages(tmp_path))


def test_a_guess_is_refined_in_its_own_basin():
    def pit(x):
        return min(1 + (x**2).sum(), 1e4 * ((x - 3) ** 2).sum())

    assert mrqpso.minimize(pit, [(-5, 5)] * 4, x0=[3.002] * 4, max_evals=600, seed=0).fun < 1e-12


@pytest.mark.parametrize("maximize", [False, True])
def test_a_curved_constraint_is_met_from_the_feasible_side(maximize):
    sign = -1 if maximize else 1
    result = mrqpso.minimize(
        lambda x: sign * x.sum(),
        [(-2, 2)] * 4,
        constraints=NonlinearConstraint(lambda x: x @ x, 0, 1),
        maximize=maximize,
        max_evals=1000,
        seed=0,
    )
    assert result.x @ result.x <= 1
    assert result.fun == pytest.approx(-2 * sign, abs=1e-9)


def test_the_pressure_vessel_gets_its_proven_optimum():
    """Yang, Huyck, Karamanoglu and Khan (2013) derive it: 6059.714335."""

    def cost(x):
        shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
        return (
            0.6224 * shell * radius * length
            + 1.7781 * head * radius**2
            + shell**2 * (3.1661 * length + 19.84 * radius)
        )

    def limits(x):
        volume = np.pi * x[2] ** 2 * (x[3] + 4 / 3 * x[2])
        return [0.0193 * x[2] - x[0] / 16, 0.00954 * x[2] - x[1] / 16, 1_296_000 - volume]

    bounds = [(1, 99), (1, 99), (10, 200), (10, 200)]
    result = mrqpso.minimize(
        cost, bounds, constraints=limits, integrality=[1, 1, 0, 0], max_evals=4000, seed=0
    )
    assert result.fun == pytest.approx(6059.714335, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sphere", "rastrigin", "schwefel-2.26"])
def test_shifted_functions_are_solved_in_many_dimensions(name):
    problem = mrqpso.get_problem(f"classic:{name}", dim=128, shift=2)
    result = mrqpso.minimize(problem, max_evals=300_000, target=problem.optimum + 1e-8, seed=0)
    assert result.stop == "target"


@pytest.mark.parametrize(("dim", "budget"), [(2, 15_001), (101, 26_001)])
@pytest.mark.parametrize("failing", [False, True])
def test_every_stage_spends_the_exact_budget_inside_the_box(dim, budget, failing):
    fun = Watched(lambda x: np.where(failing & (x[:, 0] < 0), np.nan, rosen(x.T)))
    result = mrqpso.minimize(fun, [(-2, 0.9)] * dim, vectorized=True, max_evals=budget, seed=0)
    assert result.nfev == len(fun.calls) == budget
    assert ((fun.points >= -2) & (fun.points <= 0.9)).all()
    assert 9 <= result.rounds <= 10


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "budget"), [(2, 12_000), (101, 26_000)])
def test_wide_rounds_give_the_same_bits_on_workers_and_after_a_pause(dim, budget, tmp_path):
    problem = mrqpso.get_problem("yao:f7", dim=dim, shift=1)
    settings = {"max_evals": budget, "seed": 0, "options": {"records": 3}}
    mrqpso.minimize(problem, **settings, run_dir=tmp_path, callback=lambda so_far: so_far.rounds == 2)
    resumed = mrqpso.resume(tmp_path, workers=2)
    assert answer(resumed) == answer(mrqpso.minimize(problem, **settings))
    assert stages(tmp_path)[2][1] == 3


def test_a_larger_budget_goes_through_the_stages_again(tmp_path):
    problem = mrqpso.get_problem("cec2013:f15", dim=10)
    first = mrqpso.minimize(problem, max_evals=3000, seed=0, run_dir=tmp_path)
    second = mrqpso.resume(tmp_path, max_evals=12_000)
    assert second.nfev == 12_000
    assert second.fun < first.fun
    assert [stage for stage, _ in stages(tmp_path)].count("polish") == 2


@pytest.mark.parametrize("dim", [3, 101])
def test_a_time_limit_ends_a_run_with_a_vast_budget(dim):
    result = mrqpso.minimize(lambda x: x @ x, [(-1, 2)] * dim, max_evals=1e12, max_time=1, seed=0)
    assert result.stop == "time"
