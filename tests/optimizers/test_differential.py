"""DE and DE-NEL, against cases worked out on paper."""

from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from mrqpso.optimizers import de
from mrqpso.optimizers.de import DE
from mrqpso.optimizers.de_nel import DENEL
from mrqpso.optimizers.search import Ledger, Search, generator
from tests.optimizers.rig import Recorder, flat, follows, make_search, place, square


def trials_of(optimizer, members, score=square, *, whole_box=None, **search_options):
    """The (members, P, D) points that one step evaluates, and the state after it."""
    score = Recorder(score)
    search = make_search(score, dim=np.size(members[0]), **{"box": (-1e4, 1e4), **search_options})
    if whole_box:
        search.box[0], search.box[1] = whole_box
    state = optimizer.start(search)
    place(state, search, members)
    score.batches.clear()
    optimizer.step(state, search)
    return np.concatenate(score.batches).reshape(state.p.shape), state


@pytest.mark.parametrize("slice_values", [de.SLICE_VALUES, 1])
def test_trials_are_rand_1_mutants_of_the_previous_generation(monkeypatch, slice_values):
    monkeypatch.setattr(de, "SLICE_VALUES", 200 * slice_values)
    members = [1, 10, 100, 1000]
    trials, _ = trials_of(DE(population=4), members, count=200)
    for own, seen in zip(members, trials, strict=True):
        others = set(members) - {own}
        assert set(seen.ravel()) == {a + 0.5 * (b - c) for a, b, c in permutations(others)}


def test_partners_are_new_in_every_generation_and_from_the_same_population():
    optimizer, search = DE(population=5), make_search(count=3)
    state = optimizer.start(search)
    rows = np.array([optimizer.next_partners(state, search) for _ in range(2000)])
    partners, populations = np.divmod(rows, 3)
    assert (populations == np.arange(3)).all()
    assert (partners != np.arange(5)[:, None]).all()
    assert (partners[1:] == partners[:-1]).mean() == pytest.approx(1 / 4, abs=0.01)


def test_a_trial_replaces_its_own_parent_if_it_is_no_worse():
    members = np.array([-3.0, 1.0, 2.0, 5.0])
    trials, state = trials_of(DE(population=4), members, count=50)
    parents = members[:, None, None]
    assert np.array_equal(state.p, np.where(np.abs(trials) <= np.abs(parents), trials, parents))
    trials, state = trials_of(DE(population=4), members, flat)
    assert np.array_equal(state.p, trials)


def test_a_coordinate_that_leaves_its_own_walls_is_clipped_or_drawn_anew_between_them():
    def trials(outside):
        optimizer, score = DE(population=4, f=2, cr=1, outside=outside), Recorder(square)
        lower, upper = np.full((2000, 2), -9.0), np.full((2000, 2), 9.0)
        lower[::2, 0], upper[::2, 0] = 1, 2
        search = Search(Ledger.open(lower, upper, 8), score, generator(0), np.array([lower[1], upper[1]]))
        state = optimizer.start(search)
        state.p[...] = np.reshape([1.0, 1.0, 1.0, 2.0], (4, 1, 1))  # so the first's mutant is -1, 2 or 3
        optimizer.step(state, search)
        return score.batches[-1].reshape(state.p.shape)[0]

    assert set(trials("clip")[::2, 0]) == {1, 2}
    redrawn = trials("redraw")
    assert {*redrawn[1::2, 0], *redrawn[:, 1]} == {-1, 2, 3}
    strays = redrawn[::2, 0][redrawn[::2, 0] != 2]
    assert len(strays) / 1000 == pytest.approx(2 / 3, abs=0.05)
    assert follows(strays, stats.uniform(1, 1))


def test_the_elite_move_is_a_sine_times_a_mix_of_the_best_and_another_member():
    trials, _ = trials_of(DENEL(population=4, elite_probability=1), [20, 10, 20, 20], count=3000)
    assert follows(trials[1] / (0.3 * 10 + 0.7 * 20), stats.arcsine(-1, 2))


def test_the_elite_move_draws_on_a_member_s_own_population():
    optimizer, score = DENEL(population=4, elite_probability=1), Recorder(square)
    search = make_search(score, dim=1, count=3)
    state = optimizer.start(search)
    place(state, search, [0] * 4)
    state.p[:, 1] = 1
    optimizer.step(state, search)
    assert (score.batches[-1].reshape(4, 3) != 0).tolist() == [[False, True, False]] * 4


def test_the_elite_move_adds_a_share_of_the_whole_problem_s_box():
    optimizer = DENEL(population=4, elite_probability=1)
    trials, _ = trials_of(optimizer, [0] * 4, count=1000, box=(-9.0, 9.0), whole_box=(-10, 16))
    assert follows(trials, stats.uniform(0, 6))


@pytest.mark.parametrize(("draws", "distinct"), [("trial", 1), ("coordinate", 5)])
def test_one_trial_in_twenty_is_an_elite_move_without_crossover(draws, distinct):
    trials, _ = trials_of(DENEL(population=4, draws=draws), np.ones((4, 5)), count=3000)
    moved = trials[(trials != 1).any(axis=2)]  # rand/1 cannot move a population of equal members
    assert len(moved) / 12_000 == pytest.approx(0.05, abs=0.008)
    assert (moved != 1).all()
    assert {len(set(trial)) for trial in moved} == {distinct}
