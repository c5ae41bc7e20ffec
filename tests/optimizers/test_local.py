"""The local searches, against scipy's solvers from the same start."""

from collections import deque

import numpy as np
import pytest
from scipy import optimize

from mrqpso.optimizers.local.axis_scan import AxisScan
from mrqpso.optimizers.local.limited_memory import inverse_hessian_times, limited_memory
from mrqpso.optimizers.local.probing import along_axes, line_search, scores
from mrqpso.optimizers.local.quasi_newton import quasi_newton, update_basis
from mrqpso.optimizers.local.sequential_quadratic import nonnegative_least_squares, sequential_quadratic
from tests.optimizers.rig import Recorder, make_search, sphere

DIM = 6
AXES = np.linalg.qr(np.random.default_rng(0).normal(size=(DIM, DIM)))[0] * np.logspace(0, 2, DIM)
every_descent = pytest.mark.parametrize("descend", [quasi_newton, limited_memory])


@pytest.fixture(autouse=True)
def _quiet_as_in_a_run():
    with np.errstate(all="ignore"):
        yield


def rosenbrock(x):
    return optimize.rosen(x.T)


def valley(x):
    return 1 + (((x - 0.3) @ AXES) ** 2).sum(axis=-1)


def log_sum_exp(x):
    return np.logaddexp.reduce(x @ AXES / 30, axis=-1) + sphere(x)


def started(score, x0, **settings):
    search = make_search(score, dim=len(x0), **{"budget": 20_000} | settings)
    scores(search, np.array([x0], float))
    return search


def scipy_minimum(score, x0, box):
    options = {"ftol": 0, "gtol": 1e-11}
    return optimize.minimize(score, x0, method="L-BFGS-B", jac="3-point", bounds=[box] * DIM, options=options)


@every_descent
@pytest.mark.parametrize("score", [rosenbrock, valley, log_sum_exp])
@pytest.mark.parametrize("box", [(-2.0, 2.0), (-2.0, 0.25), (0.35, 0.8)], ids=["inside", "above", "narrow"])
def test_a_descent_ends_where_l_bfgs_b_does(descend, score, box):
    x0 = np.linspace(0.1, 0.9, DIM) * 0.3 + box[1] - 0.4
    search, theirs = started(score, x0, box=box), scipy_minimum(score, x0, box)
    assert descend(search, 0.1)
    assert search.best_f[0] == pytest.approx(theirs.fun, rel=1e-8, abs=1e-10)
    assert search.best_x[0] == pytest.approx(theirs.x, abs=1e-4)


@every_descent
def test_a_descent_leaves_the_corner_that_it_starts_in(descend):
    search = started(valley, [1.0] * DIM)
    assert descend(search, 0.1)
    assert search.best_x[0] == pytest.approx([0.3] * DIM, abs=1e-5)


@every_descent
def test_a_descent_goes_on_beside_points_that_fail(descend):
    search = started(lambda x: np.where(x[:, 0] > 0.6, np.inf, valley(x)), [0.59] * DIM)
    descend(search, 0.1)
    assert search.best_f[0] == pytest.approx(1)


@every_descent
def test_a_descent_that_runs_out_of_budget_says_so(descend):
    search = started(rosenbrock, [0.0] * DIM, budget=100)
    assert not descend(search, 0.1)
    assert search.best_f[0] < rosenbrock(np.zeros(DIM))


def test_the_update_of_the_basis_is_scipy_s_bfgs_update():
    rng, theirs, basis = np.random.default_rng(0), optimize.BFGS(init_scale=1.0), np.eye(DIM)
    theirs.initialize(DIM, "inv_hess")
    gradient = rng.normal(size=DIM)
    slopes = basis @ gradient
    for s in rng.normal(size=(4, DIM)):
        y = AXES @ AXES.T @ s / 1000
        theirs.update(s, y)
        update_basis(basis, slopes, np.linalg.solve(basis.T, s), basis @ y)
    assert basis.T @ basis == pytest.approx(theirs.get_matrix())
    assert slopes == pytest.approx(basis @ gradient)


def test_the_two_loop_recursion_is_scipy_s():
    s = np.random.default_rng(0).normal(size=(4, DIM))
    y, gradient = s @ AXES @ AXES.T, np.arange(1.0, DIM + 1)
    gamma = s[-1] @ y[-1] / (y[-1] @ y[-1])  # ours starts from γ·I, and scipy's from I
    theirs = gamma * optimize.LbfgsInvHessProduct(s, gamma * y).matvec(gradient)
    assert inverse_hessian_times(gradient, np.ones(DIM), deque(zip(s, y, strict=True))) == pytest.approx(
        theirs
    )


@pytest.mark.parametrize("length", [1e-3, 1, 1e3])
def test_the_line_search_makes_most_of_the_gain_of_brent_s_from_a_step_of_any_length(length):
    x, step = np.zeros(DIM), np.full(DIM, 0.01 * length**0.5 * 30)
    search = started(valley, x, box=(-100.0, 100.0))
    moved, f = line_search(search, x, valley(x), step)
    least = optimize.minimize_scalar(lambda t: valley(x + t * step)).fun
    assert f == pytest.approx(valley(moved))
    assert valley(x) - f > 0.8 * (valley(x) - least)


def test_the_line_search_stays_put_uphill():
    search = started(sphere, x := np.zeros(3))
    moved, f = line_search(search, x, sphere(x), -np.ones(3))
    assert (moved.tolist(), f) == (x.tolist(), sphere(x))


def test_points_along_the_axes_are_scored_in_batches_until_the_budget_ends():
    x, axes, values = np.zeros(500), np.arange(500), np.linspace(-1, 1, 500)
    f = along_axes(make_search(score := Recorder(), dim=500, budget=300), x, axes, values)
    assert len(score.batches) > 1
    assert f[:300] == pytest.approx(sphere(np.diag(values))[:300])
    assert np.isinf(f[300:]).all()


def test_the_axis_scan_finds_the_least_of_each_axis_as_a_fine_grid_does():
    centres = np.array([-3.1, 0.7, 2.2, 4.4])

    def term(t, centre):
        return (t - centre) ** 2 - 10 * np.cos(5 * t)

    search = started(lambda x: term(x, centres).sum(axis=1), np.zeros(4), box=(-5.0, 5.0))
    scan = AxisScan(search)
    assert scan.is_additive()
    scan.refine(100)
    scan.combine()
    theirs = [optimize.brute(term, [(-5, 5)], (centre,), Ns=200).item() for centre in centres]
    assert search.best_x[0] == pytest.approx(theirs, abs=1e-3)


def test_the_axis_scan_notices_variables_that_interact():
    assert not AxisScan(started(valley, np.zeros(DIM))).is_additive()


@pytest.mark.parametrize("start", [0.05, 0.9], ids=["feasible", "infeasible"])
@pytest.mark.parametrize("score", [rosenbrock, valley, log_sum_exp])
def test_sqp_ends_on_the_constraints_where_slsqp_does(score, start):
    def excess(x):
        return np.stack([(x * x).sum(axis=-1) - 0.3, x[..., 0] + x[..., 1] - 0.4], axis=-1)

    def measure(x):
        violation = excess(x).clip(0).sum(axis=1)
        return np.where(violation > 0, 1e9 * (1 + violation), score(x)), np.column_stack(
            [score(x), excess(x)]
        )

    x0, limits = np.full(DIM, start), {"type": "ineq", "fun": lambda x: -excess(x)}
    theirs = optimize.minimize(
        lambda x: score(x) / 100, x0, jac="3-point", bounds=[(-1, 1)] * DIM, constraints=limits, tol=1e-13
    )
    search = started(lambda x: measure(x)[0], x0)
    assert sequential_quadratic(search, measure)
    assert -1e-9 < excess(search.best_x[0]).max() <= 0
    assert search.best_f[0] == pytest.approx(100 * theirs.fun, rel=1e-7)
    assert search.best_x[0] == pytest.approx(theirs.x, abs=1e-4)


@pytest.mark.parametrize("shape", [(8, 5), (12, 12), (30, 9)])
def test_nonnegative_least_squares_is_scipy_s(shape):
    rng = np.random.default_rng(0)
    matrix, target = rng.normal(size=shape), rng.normal(size=shape[0])
    assert nonnegative_least_squares(matrix, target) == pytest.approx(optimize.nnls(matrix, target)[0])
