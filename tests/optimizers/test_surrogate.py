"""The model-based search, driven through the contract of a proposer."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from mrqpso.optimizers.proposers.base import Domain, Observations
from mrqpso.optimizers.proposers.surrogate import Surrogate

pytestmark = pytest.mark.filterwarnings("error")


def observe(fun, u, limits=None):
    none = np.empty((len(u), 0))
    return Observations(u, fun(u), limits(u) if limits else none, none)


def search(fun, domain, slots, limits=None, prior=None):
    proposer, rng = Surrogate(domain), np.random.default_rng(0)
    state = proposer.start()
    seen = observe(fun, np.empty((0, domain.dim)) if prior is None else prior, limits)
    with threadpool_limits(1):
        while len(seen) < domain.budget:
            count = slots or proposer.batch_size(state, seen)
            u = proposer.propose(state, seen, count, rng)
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
    assert best(search(tilted_ellipsoid, Domain.continuous(5, budget), slots)) < 1e-7


@pytest.mark.parametrize(("dim", "slots", "budget"), [(1, 1, 30), (1, 64, 256), (2, 3, 60), (60, 64, 448)])
def test_any_dimension(dim, slots, budget):
    assert best(search(bowl, Domain.continuous(dim, budget), slots)) < 1e-5


@pytest.mark.parametrize("slots", [1, 16])
def test_an_optimum_on_a_curved_limit(slots):
    def limits(u):
        return np.column_stack([((u - 0.5) ** 2).sum(axis=1) - 0.04, 0.45 - u[:, 0]])

    seen = search(lambda u: u.sum(axis=1), Domain.continuous(4, 160), slots, limits)
    assert best(seen) == pytest.approx(1.95 - (3 * 0.0375) ** 0.5, abs=1e-4)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30, 1.7e308])
def test_a_region_of_failures_or_penalties_does_not_spoil_the_model(bad):
    seen = search(lambda u: np.where(u[:, 0] > 0.4, bad, bowl(u)), Domain.continuous(3, 120), 8)
    assert best(seen) < 1e-8


@pytest.mark.parametrize("value", [0.0, np.nan, 1e200])
def test_a_flat_objective_is_explored(value):
    seen = search(lambda u: np.full(len(u), value), Domain.continuous(2, 200), 8)
    assert len(np.unique((seen.u[100:] * 2.999).astype(int), axis=0)) >= 5
