"""What the engine relies on in every registered optimizer, checked without the engine."""

import copy
import dataclasses
from itertools import combinations

import numpy as np
import pytest

from mrqpso.optimizers import OPTIMIZERS
from mrqpso.optimizers.base import State
from mrqpso.optimizers.search import Ledger, Search, generator
from mrqpso.storable import NAMES
from tests.optimizers.rig import Recorder, flat, make_search, run, sphere

SHORT_CYCLE = {"group_size": 2, "generations": 3}
VARIANTS = [
    *((name, SHORT_CYCLE if name == "decc-g" else {}) for name in OPTIMIZERS),
    ("de", {"outside": "redraw"}),
    ("de-nel", {"draws": "trial", "elite_probability": 0.5, "cr": 0.9}),
    ("icqpso", {"f_target": 0.0, "stall_length": 1, "threshold": 5.0}),
    ("icqpso", {"reading": "prose", "threshold": 5.0}),
    ("cpso", {"f_target": 0.0, "stall_length": 1}),
    ("pso-constriction", {"draws": "particle"}),
    *(("cqpso", {"core": "paper", "variant": variant}) for variant in ("Ns", "Sd", "NsNd", "none")),
    ("soga", {"scope": "substring", "bits": 52}),
    ("soga", {"coding": "plain", "bits": 1}),
    ("ga", {"scope": "string", "bits": 17}),
    ("bpso", {"bits": 8}),
    ("bqpso", {"bits": 33}),
]
SCORES = {
    "negative": lambda x: sphere(x) - 1e6,
    "flat": flat,
    "all failures": lambda x: np.full(len(x), np.inf),
    "some failures": lambda x: np.where(x[:, 0] < 0, np.inf, sphere(x)),
    "infeasible": lambda x: np.where(x[:, 0] < 0, 1e301 * np.abs(x[:, 0]), sphere(x)),
}


@pytest.fixture(params=VARIANTS, ids=lambda case: "-".join(map(str, [case[0], *case[1].values()])))
def build(request):
    """Makes the optimizer with the given population or, by default, its smallest."""
    name, options = request.param
    (field,) = (field for field in dataclasses.fields(OPTIMIZERS[name]) if field.name == "population")
    with np.errstate(all="ignore"):
        yield lambda population=field.metadata["low"]: OPTIMIZERS[name](population=population, **options)


def arrays(state):
    for value in vars(state).values():
        if isinstance(value, State):
            yield from arrays(value)
        elif isinstance(value, np.ndarray):
            yield value
        else:
            assert value is None or isinstance(value, int | float)


def assert_storable(state, search):
    assert list(vars(state)) == [field.name for field in dataclasses.fields(state)]
    held = list(arrays(state))
    assert all(array.flags.c_contiguous and not np.isnan(array).any() for array in held)
    assert not any(np.shares_memory(a, b) for a, b in combinations([*held, search.best_x, search.best_f], 2))


@pytest.mark.parametrize("dim", [1, 3])
@pytest.mark.parametrize("score", SCORES)
def test_awkward_scores_leave_a_storable_state(build, score, dim):
    optimizer, search = build(), make_search(SCORES[score], dim=dim, count=3, budget=150)
    state = optimizer.start(search)
    while not search.finished:
        spent = search.ledger.spent.copy()
        optimizer.advance(state, search)
        assert np.all((search.ledger.spent > spent) | (spent == 150))
        assert_storable(state, search)


def test_each_population_spends_exactly_its_budget_in_its_own_cell(build):
    budgets, lower = np.array([1, 5, 8, 101, 200]), np.arange(5.0)[:, None] * [10, 10, 10]
    score = Recorder()
    box = np.array([lower[0], lower[-1] + 1])
    run(build(7), Search(Ledger.open(lower, lower + 1, budgets), score, generator(0), box))
    points = np.concatenate(score.batches)
    assert [np.all((points >= low) & (points <= low + 1), axis=1).sum() for low in lower] == list(budgets)
    assert len(points) == budgets.sum()


def test_a_copy_of_the_state_continues_with_the_same_bits(build):
    whole = make_search(count=2, budget=300)
    expected = run(build(7), whole)
    search = make_search(count=2, budget=300)
    state = build(7).start(search)
    while not search.finished:
        state, ledger, rng = copy.deepcopy((state, search.ledger, search.rng))
        search = Search(ledger, sphere, rng, search.box)
        build(7).advance(state, search)
    assert np.array_equal(search.best_x, whole.best_x)
    assert all(np.array_equal(a, b) for a, b in zip(arrays(state), arrays(expected), strict=True))


def test_an_arrival_is_kept_and_members_keep_their_true_scores(build):
    optimizer, search = build(7), make_search(count=2, budget=10_000)
    state = optimizer.start(search)
    optimizer.admit(state, search, np.full((1, 3), 0.3), np.zeros(1), population=1)
    assert np.array_equal(optimizer.members(state, search)[state.fp[:, 1].argmin(), 1], [0.3] * 3)
    for _ in range(12):
        optimizer.advance(state, search)
        assert np.array_equal(sphere(optimizer.members(state, search)), state.fp)
    assert search.best_f[1] == 0
    assert_storable(state, search)


def test_first_points_come_from_the_start_region(build):
    optimizer, score = build(7), Recorder()
    if getattr(optimizer, "bits", 52) < 8:
        optimizer = dataclasses.replace(optimizer, bits=8)  # so that a grid point lies in the region
    optimizer.start(make_search(score, start=(np.full((1, 3), 0.5), np.full((1, 3), 0.75))))
    assert np.all(np.abs(np.concatenate(score.batches) - 0.625) < 0.13)


@pytest.mark.parametrize(
    ("names", "stored_as", "fields"),
    [
        ("qpso", "Swarm", "x"),
        ("pso pso-constriction", "MovingSwarm", "x v"),
        ("cpso", "ChaoticSwarm", "x v chaos stall"),
        ("icqpso", "WatchedSwarm", "x v chaos stall oscillations previous"),
        ("cqpso", "Culture", "x low high"),
        ("de de-nel", "Breeding", "partners"),
        ("decc-g", "Coevolution", "x order cr_mean stage"),
        ("cma-es", "Gaussians", "mean sigma shape path record idle spread"),
        ("l-shade", "SuccessHistory", "archive memory"),
        ("ga", "Coded", "strings"),
        ("soga bqpso", "BitSwarm", "strings x"),
        ("bpso", "MovingBitSwarm", "strings x v"),
    ],
)
def test_states_keep_the_names_that_stored_runs_hold(names, stored_as, fields):
    for name in names.split():
        state = OPTIMIZERS[name]().start(make_search())
        assert (NAMES[type(state)], set(vars(state))) == (stored_as, {"p", "fp", *fields.split()})


@pytest.mark.parametrize("name", OPTIMIZERS)
@pytest.mark.parametrize(("dim", "budget"), [(1, 1), (2, 100), (1000, 10**7)])
def test_the_default_population_is_allowed(name, dim, budget):
    (field,) = (field for field in dataclasses.fields(OPTIMIZERS[name]) if field.name == "population")
    assert field.metadata["low"] <= OPTIMIZERS[name].default_population(dim, budget) <= field.metadata["high"]
