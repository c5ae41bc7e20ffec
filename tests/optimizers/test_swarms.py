"""The moves of QPSO and of the swarms with a velocity, against cases worked out on paper."""

import pytest

from mrqpso.optimizers.pso import PSO, ConstrictionPSO
from mrqpso.optimizers.qpso import QPSO
from tests.optimizers.rig import Loaded, fix_quantum_draws, make_search, place, square

WIDE = (-100.0, 100.0)


def test_a_qpso_step(monkeypatch):
    fix_quantum_draws(monkeypatch, phi=0.25, jump=2.0)
    optimizer, search = QPSO(population=2), make_search(square, dim=1, box=WIDE, max_iterations=2)
    state = optimizer.start(search)
    place(state, search, [2, 10])
    state.x[:, 0, 0] = [7, 5]
    optimizer.advance(state, search)
    # g = 2, m = 6 and α = 0.75, so both jump by 0.75·1·2 from their attractors, 2 and 0.25·10 + 0.75·2.
    assert state.x.ravel().tolist() == [3.5, 2.5]
    assert state.p.ravel().tolist() == [2, 2.5]
    assert state.fp.ravel().tolist() == [4, 6.25]


@pytest.mark.parametrize("limit", [{"max_iterations": 4}, {"budget": 8}])
def test_alpha_falls_linearly_with_the_iterations_or_the_budget(monkeypatch, limit):
    fix_quantum_draws(monkeypatch, phi=0.0, jump=1.0)
    optimizer, search = QPSO(population=2), make_search(square, dim=1, **limit)
    state, alphas = optimizer.start(search), []
    for _ in range(3):
        state.p[...], search.best_x[...], state.x[...] = 0, 0, 1  # so that a particle moves to α
        optimizer.advance(state, search)
        alphas.append(state.x[0].item())
    assert alphas == [0.875, 0.75, 0.625]


def test_each_swarm_has_its_own_mean_and_best(monkeypatch):
    fix_quantum_draws(monkeypatch, phi=0.0, jump=1.0)
    optimizer, search = QPSO(population=2, alpha_end=1), make_search(square, dim=1, count=2, box=WIDE)
    state = optimizer.start(search)
    state.p[..., 0] = state.x[..., 0] = [[0, 10], [2, 30]]
    search.best_x[...] = state.p[0]
    optimizer.step(state, search)
    assert state.x[..., 0].tolist() == [[-1, 0], [1, 20]]


def swarm_of_two(optimizer):
    """g = 1. The second particle is at 6 with velocity 2, and its best is 4. Then r1 = r2 = ½."""
    search = make_search(square, dim=1, box=WIDE)
    state = optimizer.start(search)
    place(state, search, [1, 4])
    state.x[1], state.v[0], state.v[1] = 6, 0, 2
    search.rng = Loaded(random=0.5)
    return state, search


@pytest.mark.parametrize(("v_max", "velocity"), [(0.05, 0.7 * 2 - 1 - 2.5), (0.01, -2)])
def test_a_pso_step_and_its_speed_limit(v_max, velocity):
    optimizer = PSO(population=2, acceleration=1.0, v_max=v_max)
    state, search = swarm_of_two(optimizer)
    optimizer.step(state, search)
    assert state.v.ravel() == pytest.approx([0, velocity])
    assert state.x.ravel() == pytest.approx([1, 6 + velocity])


def test_a_constriction_step():
    optimizer = ConstrictionPSO(population=2)
    state, search = swarm_of_two(optimizer)
    optimizer.step(state, search)
    assert state.x.ravel() == pytest.approx([1, 6 + 0.729 * (2 - 2.05 * 1 - 2.05 * 2.5)])


@pytest.mark.parametrize(("draws", "distinct"), [("particle", 1), ("coordinate", 3)])
def test_constriction_draws_once_a_particle_or_once_a_coordinate(draws, distinct):
    optimizer, search = ConstrictionPSO(population=2, draws=draws), make_search(square, box=WIDE)
    state = optimizer.start(search)
    place(state, search, [[0, 0, 0], [5, 5, 5]])
    optimizer.step(state, search)
    assert len(set(state.v[1, 0])) == distinct
