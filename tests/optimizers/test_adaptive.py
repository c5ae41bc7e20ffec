"""CMA-ES and L-SHADE."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from mrqpso.optimizers import cma_es
from mrqpso.optimizers.cma_es import CMAES
from mrqpso.optimizers.l_shade import LSHADE
from mrqpso.optimizers.search import generator
from tests.optimizers.rig import Recorder, follows, make_search, place, run, sphere, square

ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
AXES = ROTATION * np.logspace(0, 2, 5)


def valley(x):
    return (((x - 0.3) @ AXES) ** 2).sum(axis=1)


@pytest.mark.parametrize(("n", "lam"), [(2, 6), (10, 10), (40, 100)])
def test_the_parameters_agree_with_hansen_s_package(n, lam):
    cma = pytest.importorskip("cma")
    theirs = cma.CMAEvolutionStrategy(np.zeros(n), 1, {"popsize": lam, "verbose": -9}).sp
    _, w_mu, _, ours = cma_es.parameters(n, lam)
    assert (ours.mu_eff, ours.c_1, ours.c_mu) == pytest.approx((theirs.weights.mueff, theirs.c1, theirs.cmu))
    assert 2 * w_mu / ours.c_mu == pytest.approx(list(theirs.weights))


def test_a_generation_follows_the_tutorial_s_equations():
    n, lam, sigma = 5, 8, 0.01
    search, state = make_search(valley, dim=n, box=(-0.5, 0.5)), cma_es.gaussians(np.zeros((1, n)), sigma)
    M, p_sigma = ROTATION * [1, 1, 2, 2, 3], np.linspace(-1, 1, n)
    state.shape[0], state.path[0] = M, p_sigma
    cma_es.generation(state, search, lam)

    w_plus, w_mu, _, rates = cma_es.parameters(n, lam)
    mu_eff, c_sigma, d_sigma = rates.mu_eff, rates.c_sigma, rates.d_sigma
    c_1, c_mu, chi_n = rates.c_1, rates.c_mu, rates.chi_n
    z = generator(0).standard_normal((lam, n))
    z = z[valley(sigma * z @ M).argsort()]
    p_sigma = (1 - c_sigma) * p_sigma + np.sqrt(c_sigma * (2 - c_sigma) * mu_eff) * w_plus @ z
    assert state.mean[0] == pytest.approx(sigma * w_plus @ z @ M)
    assert state.path[0] == pytest.approx(p_sigma)
    assert state.sigma == pytest.approx(
        sigma * np.exp(c_sigma / d_sigma * (np.linalg.norm(p_sigma) / chi_n - 1))
    )

    w, y, p_c, C = 2 * w_mu / c_mu, z @ M, p_sigma @ M, M.T @ M
    w_circle = np.where(w < 0, w * n / (z * z).sum(axis=1), w)
    new_C = (1 - c_1 - c_mu * w.sum()) * C + c_1 * np.outer(p_c, p_c) + c_mu * (y.T * w_circle) @ y
    error = state.shape[0].T @ state.shape[0] - new_C
    assert np.linalg.norm(error) < 0.1 * np.linalg.norm(new_C - C)  # the factor is updated to first order


def test_each_covariance_becomes_the_inverse_of_the_hessian():
    state = run(CMAES(), search := make_search(valley, dim=5, count=3, budget=1800))
    assert search.best_f.max() < 1e-8
    assert np.linalg.cond(state.shape @ AXES).max() < 6  # it starts at 100


def test_many_dimensions_adapt_only_their_variances():
    dim = cma_es.FULL_MATRIX_DIM + 1
    scales = np.where(np.arange(dim) < 20, 30.0, 1.0)
    state = run(CMAES(population=20), make_search(lambda x: sphere(x * scales), dim=dim, budget=8000))
    assert state.shape.shape == (1, 1, dim)
    assert state.shape[0, 0, :20].max() < state.shape[0, 0, 20:].min()


def test_a_converged_population_starts_afresh():
    score = Recorder(lambda x: 1 + sphere(x))
    run(CMAES(), make_search(score, dim=2, budget=2000))
    spreads = np.array([np.ptp(batch) for batch in score.batches])
    assert spreads[np.argmax(spreads < 1e-5) :].max() > 0.5


def test_f_is_a_positive_cauchy_draw_and_cr_a_normal_one():
    optimizer, search = LSHADE(population=5000), make_search()
    state = optimizer.start(search)
    state.memory[0], state.memory[1] = 0.1, 0.6
    F, CR = optimizer.draw_parameters(state, search)
    redrawn = stats.cauchy(0.1, 0.1).rvs(8000, random_state=0)
    assert stats.ks_2samp(F.ravel(), redrawn[redrawn > 0].clip(max=1)).pvalue > 1e-3
    assert follows(CR, stats.norm(0.6, 0.1))


def test_a_mutant_is_current_to_pbest_and_goes_halfway_to_a_wall_that_it_crosses():
    optimizer, search = LSHADE(population=4), make_search(square, dim=1, count=1000, box=(-2000.0, 4000.0))
    state, members, archive = optimizer.start(search), [1000, 1, 10, 100], [3, 30, 300, 9000]
    place(state, search, members)
    state.archive[...] = np.reshape(archive, (4, 1, 1))
    u = optimizer.trials(state, search, np.full((4, 1000), 0.5), np.ones((4, 1000)))
    v = {
        1000 + 0.5 * (pbest - 1000) + 0.5 * (r1 - r2)
        for pbest, r1, r2 in product([1, 10], members[1:], members[1:] + archive)
        if r1 != r2
    }
    assert set(u[0].ravel()) == {value if value >= -2000 else (1000 - 2000) / 2 for value in v}


def test_the_memory_takes_the_lehmer_means_of_the_successes_weighted_by_their_gains():
    optimizer, search = LSHADE(population=4), make_search(square, dim=1, count=2)
    state = optimizer.start(search)
    state.fp[...], search.ledger.iteration = 5, 8
    S = np.array([[0.2, 0.6, 0.9, 0.9], [1.0, 0.5, 0.1, 0.1]])[..., None].repeat(2, axis=2)
    optimizer.update_memory(state, search, S, np.array([[2.0, 4, 5, 6], [5, 6, 7, 8]]).T)
    expected = np.full((2, 6, 2), 0.5)
    expected[:, 2, 0] = (3 * 0.04 + 0.36) / (3 * 0.2 + 0.6), (3 + 0.25) / (3 + 0.5)
    assert state.memory == pytest.approx(expected)


def test_the_population_shrinks_in_step_with_the_budget():
    score = Recorder()
    run(LSHADE(population=44), make_search(score, budget=4000))
    sizes = np.array([len(batch) for batch in score.batches[:-1]])
    assert np.abs(sizes - (44 - 40 * (sizes.cumsum() - sizes) / 4000)).max() < 4


def test_the_crossover_rate_learns_whether_variables_interact():
    def rastrigin(x):
        return (25 * x * x - 10 * np.cos(10 * np.pi * x)).sum(axis=1)

    def learnt(score):
        optimizer, search = LSHADE(population=60), make_search(score, dim=5, count=4)
        state = optimizer.start(search)
        for _ in range(60):
            optimizer.advance(state, search)
        return state.memory[1].mean()

    assert learnt(rastrigin) + 0.2 < learnt(valley)


@pytest.mark.parametrize("optimizer", [CMAES(), LSHADE(population=24)])
def test_an_optimum_in_a_corner_is_reached(optimizer):
    run(optimizer, search := make_search(lambda x: x.sum(axis=1), budget=3000))
    assert search.best_f[0] == pytest.approx(-3)
