"""DECC-G's cycle and its inner SaNSDE, against cases worked out on paper."""

from itertools import permutations

import numpy as np
import pytest

from mrqpso.optimizers.decc_g import DECCG
from mrqpso.optimizers.sansde import AdaptiveCoin, CrossoverRate, mutants, reflect, sansde
from tests.optimizers.rig import Recorder, make_search, sphere


def test_a_cycle_varies_each_group_within_the_best_point_and_then_rescales_three_points():
    score = Recorder()
    optimizer, search = DECCG(population=6, group_size=3, generations=4), make_search(score, dim=7)
    state, cycles = optimizer.start(search), []
    for _ in range(2):
        groups = []
        for _ in range(3):
            score.batches.clear()
            best = search.best_x.copy()
            optimizer.step(state, search)
            groups.append(np.flatnonzero((np.concatenate(score.batches) != best).any(axis=0)).tolist())
        assert [len(group) for group in groups] == [3, 3, 1]
        assert sorted(np.concatenate(groups)) == list(range(7))
        cycles.append(groups)
        for _ in range(3):
            optimizer.step(state, search)
    assert cycles[0] != cycles[1]
    # A cycle is six searches of 1 + 4 generations, and one evaluation of the whole population.
    assert search.ledger.spent == 6 * (1 + 2 * (6 * 5 + 1))


def test_the_range_of_a_multiplier_keeps_its_whole_group_in_the_box():
    search = make_search(dim=4, box=(-4.0, 8.0))
    x, order = np.array([[2.0, 4.0, -1.0, 0.0]]), np.array([[2, 0, 3, 1]])
    with np.errstate(divide="ignore"):
        lower, upper = DECCG(group_size=2).weight_range(x, order, search)
    assert (lower.tolist(), upper.tolist()) == ([[-2, -1]], [[4, 2]])


def test_rescaling_finds_one_multiplier_for_each_group():
    x, order = np.array([[0.1, -0.6, 0.2, -0.6]]), np.array([[2, 0, 3, 1]])
    best, f = DECCG(population=20, group_size=2).rescale(x, order, make_search(dim=4))
    # Least squares towards 0.3: 0.3·(0.1 + 0.2)/(0.01 + 0.04) = 1.8 for one group, and −0.5 for the other.
    assert best.ravel() == pytest.approx([0.18, 0.3, 0.36, 0.3])
    assert f == pytest.approx(0.12**2 + 0.06**2)


@pytest.mark.parametrize("to_best", [True, False])
def test_the_two_mutations_of_sansde(to_best):
    search = make_search(dim=1, count=400)
    search.best_x[:] = 7
    x = np.tile(np.array([3.0, 10, 100, 1000, 10_000])[:, None, None], (1, 400, 1))
    seen = set(mutants(x, np.full((5, 400), to_best), np.full((5, 400), 0.5), search)[0].ravel())
    assert seen == {
        3 + 0.5 * (7 - 3) + 0.5 * (r1 - r2 + r3 - r4) if to_best else r3 + 0.5 * (r1 - r2)
        for r1, r2, r3, r4 in permutations([10, 100, 1000, 10_000])
    }


def test_walls_reflect():
    assert reflect(np.array([[[-1.25, 0.1, 1.5]]]), make_search()).ravel().tolist() == [-0.75, 0.1, 0.5]


def test_a_choice_learns_from_success_rates_and_stays_put_without_any():
    choice = AdaptiveCoin(2)
    first = np.array([[True, True, False, False, False, False]] * 2).T
    choice.record(first, np.array([[True, False, True, False, False, False], [False] * 6]).T)
    choice.learn()
    assert choice.probability == pytest.approx([(1 / 2) / (1 / 2 + 1 / 4), 0.5])


def test_the_mean_crossover_rate_is_weighted_by_gain():
    rate = CrossoverRate(np.array([0.5, 0.5]))
    rate.record(np.array([[0.2, 0.2], [0.9, 0.9]]), np.array([[3.0, 0.0], [0.0, 0.0]]))
    rate.record(np.array([[0.6, 0.6]]), np.array([[1.0, 0.0]]))
    rate.learn()
    assert rate.mean == pytest.approx([0.3, 0.5])


def test_sansde_converges_and_hands_back_what_it_learnt():
    search, cr_mean = make_search(dim=5), np.array([0.5])
    x = search.sample(20)
    sansde(x, cr_mean, search, 100)
    assert sphere(x).max() < 1e-4
    assert cr_mean != 0.5
