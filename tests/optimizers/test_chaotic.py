"""What ICQPSO and CPSO add to QPSO and PSO, against cases worked out on paper."""

import numpy as np
import pytest
from scipy import stats

from mrqpso.optimizers import icqpso
from mrqpso.optimizers.cpso import CPSO
from mrqpso.optimizers.icqpso import ICQPSO, logistic, oscillating
from tests.optimizers.rig import Loaded, fix_quantum_draws, flat, follows, make_search, place, run, square

WIDE = (-110.0, 110.0)  # v_max is 11


def test_the_logistic_map_redraws_only_trapped_entries():
    c = logistic(np.array([0.1, 0.5, 0.25, 0.0, 0.8]), Loaded(uniform=0.3))
    assert c == pytest.approx([0.36, 0.3, 0.3, 0.3, 0.64])


def test_the_chaotic_start_has_the_density_of_the_logistic_map():
    state = ICQPSO(population=3000).start(make_search(dim=1, box=(0.0, 1.0)))
    assert follows(state.x, stats.arcsine())
    assert state.v == pytest.approx(0.05 * (8 * state.x * (1 - state.x) - 1))


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ([(0, 0), (3, 4), (0, 2)], True),  # 5 > 2·2
        ([(0, 0), (3, 4), (0, 3)], False),  # 5 < 2·3
        ([(0, 2), (3, 4), (0, 0)], True),  # the longer leg may be either
        ([(1, 1), (1, 1), (1, 1)], False),
    ],
)
def test_an_oscillation_is_going_out_and_coming_back(path, expected):
    assert oscillating(*np.array(path[::-1], float)) == expected


def test_the_velocity_step_is_greedy_but_always_keeps_the_velocity():
    optimizer, search = ICQPSO(population=3), make_search(square, dim=1, box=WIDE)
    state = optimizer.start(search)
    place(state, search, [1, 5, 9])
    state.v[:, 0, 0], state.oscillations[:], search.rng = [10, -1, 3], 4, Loaded(random=0.5)
    spent = search.ledger.spent.copy()
    optimizer.velocity_step(state, search, state.fp.copy(), np.array([[True], [True], [False]]))
    assert state.v.ravel() == pytest.approx([7, -0.7 - 2, 3])
    assert state.x.ravel() == pytest.approx([1, 2.3, 9])
    assert state.p.ravel() == pytest.approx([1, 2.3, 9])
    assert state.oscillations.ravel().tolist() == [0, 0, 4]
    assert search.ledger.spent - spent == 2


@pytest.mark.parametrize("kind", [ICQPSO, CPSO])
@pytest.mark.parametrize(("stall", "f_target", "velocity"), [(0, None, 1), (5, None, 7.2), (5, 0.75, 1.8)])
def test_a_stalled_swarm_takes_a_chaotic_velocity(monkeypatch, kind, stall, f_target, velocity):
    # c advances from 0.1 to 0.36, so z·d·v_max·c/1.1 = 2·d·11·0.36/1.1. Nothing attracts the particles.
    fix_quantum_draws(monkeypatch, phi=0.5, jump=0.0)
    optimizer, search = kind(population=2, f_target=f_target), make_search(flat, dim=1, box=WIDE)
    state = optimizer.start(search)
    place(state, search, [0, 0])
    state.v[:], state.chaos[:], state.stall[:] = 1, 0.1, stall
    search.rng = Loaded(standard_normal=2.0)
    optimizer.step(state, search)
    assert state.v.ravel() == pytest.approx([0.7 * velocity] * 2)


def test_the_velocity_step_ends_after_32_iterations_without_gain():
    optimizer, search = ICQPSO(population=4), make_search(flat)
    state, costs = optimizer.start(search), []
    for _ in range(34):
        spent = int(search.ledger.spent[0])
        optimizer.advance(state, search)
        costs.append(search.ledger.spent[0] - spent)
    assert costs == [8] * 31 + [4] * 3  # 2.5·32 reaches the threshold of 80


def rastrigin(x):
    return (25 * x * x - 10 * np.cos(10 * np.pi * x)).sum(axis=1)


@pytest.mark.parametrize(("reading", "acts"), [("rule", False), ("prose", True)])
def test_the_oscillation_count_changes_a_run_only_in_the_prose_s_reading(reading, acts):
    def final_swarm(**options):
        search = make_search(rastrigin, dim=10, max_iterations=300)
        return run(ICQPSO(population=10, reading=reading, **options), search).x

    assert np.array_equal(final_swarm(), final_swarm(oscillation_weight=0)) != acts


def steered(monkeypatch, optimizer, path):
    """Make the quantum moves follow `path` on a flat function. Return who takes each velocity step."""
    search, taken = make_search(flat, dim=np.shape(path)[-1], box=WIDE), []
    state = optimizer.start(search)
    place(state, search, path[0])
    for points in np.array(path[1:], float):
        monkeypatch.setattr(icqpso, "quantum_move", lambda x, *_, to=points: np.copyto(x[:, 0], to))
        v = state.v.copy()
        optimizer.step(state, search)
        taken.append((state.v != v).any(axis=2)[:, 0].tolist())
    return state, taken


def test_in_the_prose_s_reading_an_oscillating_particle_takes_the_velocity_step_sooner(monkeypatch):
    # After t iterations the first has oscillated t − 1 times, and scores 0.5·(t − 1) + 2.5·t: 80.5 at t = 27.
    # The second goes straight and scores 2.5·t, as does the first once its count has been reset.
    path = [[[t % 2], [t]] for t in range(33)]
    _, taken = steered(monkeypatch, ICQPSO(population=2, reading="prose"), path)
    assert {t: who for t, who in enumerate(taken, 1) if any(who)} == {
        27: [True, False],
        32: [True, True],
    }


@pytest.mark.parametrize(("reading", "threshold", "share"), [("rule", 0, 0), ("prose", 80, 1 / 4)])
def test_the_prose_tests_one_dimension_and_the_rule_the_whole_move(monkeypatch, reading, threshold, share):
    path = [[[t % 2, t, t, t]] * 2000 for t in range(3)]  # only one coordinate of four comes back
    state, _ = steered(monkeypatch, ICQPSO(population=2000, reading=reading, threshold=threshold), path)
    assert state.oscillations.mean() == pytest.approx(share, abs=0.03)


def test_a_gain_ends_the_stall():
    optimizer, search = ICQPSO(population=2), make_search(flat)
    state = optimizer.start(search)
    state.stall[:], search.best_f[:] = 20, 2.0
    optimizer.step(state, search)
    assert state.stall == 0


def test_cpso_restarts_its_stall_count():
    optimizer, search = CPSO(population=2), make_search(flat)
    state, stalls = optimizer.start(search), []
    for _ in range(7):
        optimizer.step(state, search)
        stalls.append(state.stall[0])
    assert stalls == [1, 2, 3, 4, 5, 1, 2]
