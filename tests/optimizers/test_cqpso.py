"""CQPSO's move, mutations, tournament and beliefs, against cases worked out on paper."""

import numpy as np
import pytest

from mrqpso.optimizers.cqpso import CQPSO, CQPSOState, tournament
from mrqpso.optimizers.search import generator
from tests.optimizers.rig import Recorder, fix_quantum_draws, make_search, place, run, sphere, square


def test_the_papers_core_jumps_from_the_midpoint_by_the_distance_to_the_mean_position(monkeypatch):
    fix_quantum_draws(monkeypatch, phi=0.0, jump=-2.0)
    optimizer = CQPSO(population=2, core="paper", variant="none")
    search = make_search(square, dim=2, box=(-50.0, 50.0), max_iterations=1)  # β = ½
    state = optimizer.start(search)
    place(state, search, [[0, 2], [9, 9]])
    state.x[:, 0] = [[2, 10], [6, 4]]
    optimizer.step(state, search)
    # The midpoints are (1, 6) and (3, 3), and both particles are (2, 3) from the mean.
    assert state.x[:, 0].tolist() == [[-1, 3], [1, 0]]


def test_the_coordinates_of_a_particle_share_one_jump():
    optimizer, search = CQPSO(population=2, core="paper", variant="none"), make_search(box=(-50.0, 50.0))
    state, x = optimizer.start(search), np.array([[[1.0, -1.0, 1.0]], [[-1.0, 1.0, -1.0]]])
    state.x[...], search.best_x[...] = x, 0
    optimizer.step(state, search)
    jumps = (state.x - x / 2)[:, 0]
    assert np.ptp(jumps, axis=1) == pytest.approx([0, 0])
    assert jumps[0, 0] != pytest.approx(jumps[1, 0])


@pytest.mark.parametrize(
    ("variant", "steps"),
    [
        ("Ns", [-2, 2, -4, 4]),
        ("Sd", [3, 3, -6, -6]),
        ("NsSd", [2, 2, -4, -4]),
        ("NsNd", [2, 1, -2, -4]),
    ],
)
def test_each_variant_s_mutation(variant, steps):
    # The interval is [0, 2] and g = 1. The coordinates lie below it, under g, on g, and above it.
    x, z = np.array([[[-1.0, 0.5, 1.0, 3.0]]]), np.array([[[-1.0, 1.0, -2.0, 2.0]]])
    f = np.array([[-9.0]])
    culture = CQPSOState(p=x, fp=f, x=x, low=np.zeros((1, 4)), high=np.full((1, 4), 2.0))
    step = CQPSO(variant=variant).mutation(x, f, z, culture, np.ones((1, 4)), beta=0.5)
    assert step.ravel().tolist() == steps


@pytest.mark.parametrize("values", [[3, 1, 4, 2, 6, 5], [1, 1, 2, 2, 2, np.inf]])
def test_the_tournament_gives_the_odds_of_playing_every_match(values):
    f, rng, repeats = np.array(values, float), np.random.default_rng(0), 20_000
    wins = (f[:, None] <= rng.choice(f, (repeats, 6, 3))).sum(axis=2) + rng.random((repeats, 6))
    odds = (wins > np.median(wins, axis=1, keepdims=True)).mean(axis=0)
    survives = tournament(np.tile(f[:, None], repeats), generator(0))
    assert np.all(survives.sum(axis=0) == 3)
    assert survives.mean(axis=1) == pytest.approx(odds, abs=0.02)


@pytest.mark.parametrize(("t", "accepted"), [(1, 16), (2, 12), (3, 10), (4, 10), (5, 9), (9, 8)])
def test_beliefs_span_a_shrinking_elite(t, accepted):
    ranks = np.random.default_rng(0).permutation(40)[:, None] + 1.0
    low, high = CQPSO().beliefs(np.stack([ranks, -ranks], axis=2), ranks, t)
    assert (low.tolist(), high.tolist()) == ([[1, -accepted]], [[accepted, -1]])


def test_children_grow_fewer_as_the_run_goes_on():
    score = Recorder()
    run(CQPSO(population=11), make_search(score, max_iterations=3))
    assert [len(batch) for batch in score.batches] == [11, 11, 6, 11, 4, 11, 2]  # ⌊11·(0.6, 0.4, 0.2)⌋


def test_surviving_children_take_slots_in_their_own_swarm():
    score = Recorder()
    optimizer, search = CQPSO(population=10), make_search(score, count=4)
    state = optimizer.start(search)
    before, f = state.x.copy(), state.fp.copy()
    optimizer.breed(state, search, f, 6, beta=1.0)
    children = score.batches[-1].reshape(6, 4, 3)
    slots, swarms = (state.x != before).any(axis=2).nonzero()
    assert set(swarms) == {0, 1, 2, 3}
    for slot, swarm in zip(slots, swarms, strict=True):
        assert state.x[slot, swarm].tolist() in children[:, swarm].tolist()
    assert np.array_equal(f, sphere(state.x))
