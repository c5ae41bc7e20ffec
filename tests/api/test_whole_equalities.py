"""Equalities among integers and steps, which no move of a real variable can meet."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import mrqpso
from tests.rig import Watched

PARTS, BEST = [(0, 100, "integer")] * 4, [10, 20, 30, 40]


def cost(x):
    return float(np.square(x[:4] - BEST).sum())


def test_ask_and_tell_asks_only_for_new_points_that_add_up():
    search = mrqpso.AskTell(
        PARTS, constraints=LinearConstraint([[1] * 4], 100, 100), max_evals=48, slots=8, seed=0
    )
    asked = []
    while len(points := search.ask()):
        asked += points.tolist()
        search.tell(points, list(map(cost, points)))
    assert set(map(sum, asked)) == {100} and len(set(map(tuple, asked))) == 48


@pytest.mark.parametrize("slots", [None, 6])
@pytest.mark.parametrize(
    ("bounds", "miss"),
    [
        (PARTS, lambda x: x @ [7, 5, 3, 2] - 340),
        (PARTS, lambda x: [x.sum() - 100, x[3] - 2 * x[1]]),
        ([*PARTS, (0, 1)], lambda x: x.sum() - 100.5),
        ([mrqpso.Variable(name, 0, 1, step=0.05) for name in "abcd"], lambda x: x.sum() - 1),
    ],
    ids=["weighted", "two", "with a real", "steps"],
)
def test_every_call_meets_them(bounds, miss, slots):
    fun = Watched(cost)
    mrqpso.minimize(fun, bounds, constraints={"type": "eq", "fun": miss}, max_evals=36, slots=slots, seed=0)
    assert max(np.abs(miss(x)).max() for x in fun.points) < 1e-6
    assert len(np.unique(fun.points, axis=0)) == 36
