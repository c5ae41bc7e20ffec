"""Each kernel against the plain formula that its docstring gives."""

from collections import Counter
from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from mrqpso.optimizers import kernels
from mrqpso.optimizers.search import generator
from tests.optimizers.rig import follows

SHAPE = (6, 4, 5)  # members, populations and coordinates


def points(count, shape=SHAPE):
    return np.random.default_rng(1).normal(size=(count, *shape))


def test_clamp_is_clip_and_leaves_its_argument_alone():
    x, low = points(1)[0], -np.abs(points(1, SHAPE[1:])[0])
    x[0, 0, :3] = np.nan, np.inf, -np.inf
    before = x.copy()
    np.testing.assert_array_equal(kernels.clamp(x, low, 0.5), np.clip(before, low, 0.5))
    np.testing.assert_array_equal(x, before)


@pytest.mark.parametrize("count", [1, 4])
def test_gather_takes_members_from_their_own_populations(count):
    x, members = points(1, (6, count, 5))[0], generator(0).integers(6, size=(2, 3, count))
    assert np.array_equal(kernels.gather(x, members), x[members, range(count)])


@pytest.mark.parametrize(("rows", "inner", "columns"), [(3, 4, 5), (301, 70, 70), (70, 301, 70)])
def test_matmul_in_pieces_is_the_whole_product(rows, inner, columns):
    a, b = points(2, (rows, inner)), points(2, (inner, columns))
    np.testing.assert_allclose(kernels.matmul(a, b), a @ b, atol=1e-11)


def test_random_indices_are_uniform():
    counts = np.bincount(kernels.random_indices(generator(0), 7, 7000))
    assert len(counts) == 7
    assert stats.chisquare(counts).pvalue > 1e-3


def test_quantum_draws_are_uniform_and_laplace_and_independent():
    phi, jump = kernels.quantum_draws(generator(0), (20_000,))
    assert follows(phi, stats.uniform())
    assert follows(jump, stats.laplace())
    assert follows(phi[jump > 1], stats.uniform())
    assert np.isfinite(jump).all()


def test_the_quantum_move_is_the_paper_s():
    (x, p), (g, m), alpha = points(2), points(2, SHAPE[1:]) + 0.5, 0.7
    phi, jump = (draw.astype(float) for draw in kernels.quantum_draws(generator(0), SHAPE))
    u, sign = np.exp(-np.abs(jump)), np.sign(jump * (x - m))
    expected = phi * p + (1 - phi) * g + sign * alpha * np.abs(m - x) * np.log(1 / u)
    kernels.quantum_move(x, p, g, m, alpha, generator(0))
    np.testing.assert_allclose(x, expected, atol=1e-5)


@pytest.mark.parametrize(("shared", "draws"), [(False, 5), (True, 1)])
def test_attraction_pulls_towards_both_best_points(shared, draws):
    (x, p), g, c = points(2), points(1, SHAPE[1:])[0] + 0.5, 1.3
    r1, r2 = generator(0).random((2, 6, 4, draws), np.float32).astype(float)
    pull = kernels.attraction(x, p, g, c, generator(0), shared=shared)
    np.testing.assert_allclose(pull, c * r1 * (p - x) + c * r2 * (g - x), atol=1e-5)


def test_every_choice_of_distinct_partners_is_equally_likely():
    picks = kernels.distinct_others(generator(0), (4, 9000), [4, 4, 5])
    for member in range(4):
        counts = Counter(map(tuple, picks[:, member].T.tolist()))
        others = set(range(5)) - {member}
        assert set(counts) == {choice for choice in permutations(others, 3) if 4 not in choice[:2]}
        assert stats.chisquare(list(counts.values())).pvalue > 1e-3


def test_rand_1_adds_a_scaled_difference():
    x, (r1, r2, r3) = points(9, (5,)), generator(0).integers(9, size=(3, 6, 4))
    assert np.array_equal(kernels.rand_1(x, r1, r2, r3, 0.8), x[r1] + 0.8 * (x[r2] - x[r3]))


@pytest.mark.parametrize("CR", [0.0, 0.2, 0.5, 1.0, np.tile([0.1, 0.9], (10_000, 1))])
def test_crossover_takes_one_coordinate_and_each_other_with_probability_cr(CR):
    u = kernels.binomial_crossover(np.ones((10_000, 2, 4)), np.zeros((10_000, 2, 4)), CR, generator(0))
    assert u.any(axis=2).all()
    rates = np.broadcast_to(CR, (10_000, 2))[0, :, None].repeat(4, axis=1)
    assert u.mean(axis=0) == pytest.approx(1 / 4 + 3 / 4 * rates, abs=0.02)


def test_crossover_copies_exactly():
    v, x = np.tile([[[[1e300, 0.1, np.inf, -3.0]]], [[[1e-300, 7.0, 0.3, -np.inf]]]], (1, 50, 1, 1))
    mask = kernels.binomial_crossover(np.ones_like(v), np.zeros_like(x), 0.5, generator(0)) == 1
    assert np.array_equal(kernels.binomial_crossover(v.copy(), x, 0.5, generator(0)), np.where(mask, v, x))
