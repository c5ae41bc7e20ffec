"""The model-based search, driven through the contract of a proposer and through `minimize`."""

import zlib

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from threadpoolctl import threadpool_limits

import mrqpso
from mrqpso import minimize
from mrqpso.problems.space import make_space
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.domain import Demand, Domain, Feature
from mrqpso.proposers.observations import Observations
from mrqpso.proposers.surrogate.portfolio import Surrogate

pytestmark = pytest.mark.filterwarnings("error")


def observe(fun, u, limits=None):
    none = np.empty((len(u), 0))
    return Observations(u, fun(u), limits(u) if limits else none, np.zeros(len(u), bool))


def search(fun, dim, budget, slots, limits=None):
    space, rng = make_space([(0, 1)] * dim), np.random.default_rng(0)
    domain = Domain.of(space, budget)
    proposer = Surrogate(domain, Demand(space, Feature.NONE, budget, slots))
    state, seen = proposer.start(), observe(fun, np.empty((0, dim)), limits)
    with threadpool_limits(1):
        while len(seen) < domain.budget:
            count = slots or proposer.batch_size(state, seen)
            proposer.propose(state, seen, batch := Batch(len(seen), count), rng)
            u = batch.points
            assert u.shape == (count, domain.dim)
            assert ((u >= 0) & (u <= 1)).all()
            seen = observe(fun, np.vstack([seen.u, domain.snap(u)]), limits)
    return seen


def best(seen):
    row = seen.best_first()[0]
    assert seen.violation[row] == 0
    return seen.value[row]


def bowl(u):
    return ((u - 0.3) ** 2).sum(axis=1)


def tilted_ellipsoid(u):
    dim = u.shape[1]
    rotation = np.linalg.qr(np.random.default_rng(1).standard_normal((dim, dim)))[0]
    return ((u - 0.3) @ rotation) ** 2 @ np.logspace(0, 4, dim)


@pytest.mark.parametrize(("slots", "budget"), [(1, 150), (None, 200), (16, 240), (256, 1024)])
def test_an_ill_conditioned_bowl_is_solved_in_few_calls(slots, budget):
    assert best(search(tilted_ellipsoid, 5, budget, slots)) < 1e-7


@pytest.mark.parametrize(("dim", "slots", "budget"), [(1, 1, 30), (1, 64, 256), (2, 3, 60), (60, 64, 448)])
def test_any_dimension(dim, slots, budget):
    assert best(search(bowl, dim, budget, slots)) < 1e-5


@pytest.mark.parametrize("slots", [1, 16])
def test_an_optimum_on_a_curved_limit(slots):
    def limits(u):
        return np.column_stack([((u - 0.5) ** 2).sum(axis=1) - 0.04, 0.45 - u[:, 0]])

    seen = search(lambda u: u.sum(axis=1), 4, 50 + 7 * slots, slots, limits)
    assert best(seen) == pytest.approx(1.95 - (3 * 0.0375) ** 0.5, abs=1e-7)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30, 1.7e308])
def test_a_region_of_failures_or_penalties_does_not_spoil_the_model(bad):
    seen = search(lambda u: np.where(u[:, 0] > 0.4, bad, bowl(u)), 3, 120, 8)
    assert best(seen) < 1e-8


@pytest.mark.parametrize("value", [0.0, np.nan, 1e200])
def test_a_flat_objective_is_explored(value):
    seen = search(lambda u: np.full(len(u), value), 2, 200, 8)
    assert len(np.unique((seen.u[100:] * 2.999).astype(int), axis=0)) >= 5


def quartic(x):
    return float(np.sum((x - 1) ** 2 * [1, 10, 100] + (x - 1) ** 4))


def solve(fun, bounds=(-5, 5), **keywords):
    result = minimize(fun, [bounds] * 3, **{"slots": 8, "max_evals": 120, "seed": 0} | keywords)
    assert result.violation == 0
    return result.fun


@pytest.mark.parametrize(
    "fun",
    [
        pytest.param(
            lambda x: np.nan if zlib.crc32(x.tobytes()) % 4 == 0 else quartic(x), id="random failures"
        ),
        pytest.param(lambda x: min(quartic(x), 100), id="capped"),
        pytest.param(lambda x: np.floor(quartic(x)), id="steps"),
        pytest.param(lambda x: np.expm1(quartic(x) / 10), id="hundreds of decades"),
    ],
)
def test_awkward_values(fun):
    assert solve(fun, on_error="skip", max_evals=160) < 1e-4


def test_a_good_guess_in_a_wide_box_is_refined():
    assert solve(quartic, (-1000, 3000), x0=[2, 2, 2], max_evals=160) < 1e-3


def test_a_vertex_of_linear_limits_is_reached_from_inside():
    assert solve(lambda x: x @ x, constraints=lambda x: 1 - x, max_evals=64) == pytest.approx(3, abs=1e-8)


def test_limits_lead_to_a_corner_when_no_call_may_break_them():
    corner = LinearConstraint(np.ones((1, 3)), ub=-13.5, keep_feasible=True)
    assert solve(lambda x: x @ x, constraints=corner) == pytest.approx(3 * 4.5**2, abs=1e-6)


def test_an_equality_is_met_by_the_models_alone():
    sphere = NonlinearConstraint(lambda x: x @ x, 3, 3)
    assert solve(np.sum, constraints=sphere, options={"repair": False}) == pytest.approx(-3, abs=1e-5)


def test_independent_axes_are_searched_one_by_one():
    def rastrigin(u):
        x = 10 * u - [3.3, 7.1, 6.2, 1.9]
        return (x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum(axis=1)

    assert best(search(rastrigin, 4, 640, 40)) < 1e-3


@pytest.mark.slow
def test_two_variables_that_matter_are_found_among_fifty():
    def valley(x):
        return float((x[7] - 0.9) ** 2 + 10 * (x[31] - x[7] ** 4) ** 2 + 1e-6 * x.sum())

    assert mrqpso.minimize(valley, [(0, 1)] * 50, max_evals=120, slots=8, seed=0).fun < 1e-3
