"""A new proposer is one class and one line of the registry."""

import numpy as np
import pytest

import mrqpso
from mrqpso.proposers import PROPOSERS
from mrqpso.proposers.base import Proposer
from tests.rig import BOX, Watched, answer, sphere

pytestmark = pytest.mark.usefixtures("tidy")


class Shrinking(Proposer):
    """Samples around the best point, in a radius that shrinks with every batch."""

    def start(self):
        return {"radius": 0.25}

    def propose(self, state, seen, batch, rng):
        if seen.has_value:
            state["radius"] *= 0.7
            steps = rng.uniform(-1, 1, (batch.room, self.domain.dim))
            batch.add(seen.u[seen.best] + state["radius"] * steps, "shrinking")


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(PROPOSERS, "shrinking", Shrinking)


def minimize(fun=sphere, **settings):
    return mrqpso.minimize(fun, BOX, **{"slots": 8, "max_evals": 96, "seed": 0} | settings)


def test_it_runs_in_rounds():
    result = minimize(watched := Watched(), run_dir="run")
    assert (mrqpso.read_run("run").spec.strategy, result.rounds) == ("shrinking", 12)
    assert np.ptp(watched.points[-8:], axis=0).max() <= 2 * 2 * 0.25 * 0.7**11
    assert result.fun < 1e-4


def test_it_runs_by_ask_and_tell():
    while not (search := mrqpso.AskTell(BOX, slots=8, max_evals=96, seed=0, run_dir="run")).done:
        X = search.ask()[::-1]
        search.tell(X, list(map(sphere, X)))
    assert answer(search.result) == answer(minimize())


@pytest.mark.parametrize("slots", [8, None])
def test_it_resumes_with_its_state(slots):
    assert minimize(slots=slots, run_dir="run", callback=lambda so_far: so_far.rounds == 3).nfev < 96
    assert answer(minimize(slots=slots, run_dir="run")) == answer(minimize(slots=slots))


def test_it_learns_from_a_prior():
    minimize(watched := Watched(), max_evals=8, prior={"x0": [0.9, -0.8], "x1": [0.9, 0], "fun": [-1, 5]})
    assert np.abs(watched.points - 0.9).max() <= 2 * 0.25 * 0.7


def test_it_is_passed_over_for_what_it_has_not_declared():
    minimize(run_dir="run", constraints=sphere, max_evals=8)
    assert mrqpso.read_run("run").spec.strategy == "surrogate"
