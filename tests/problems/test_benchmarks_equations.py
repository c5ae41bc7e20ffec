"""The equation systems against their equations, written out with the paper's indices."""

import numpy as np
import pytest

from mrqpso.benchmarks import get_problem


def system_1(x):
    return [sum(x[i] ** 2 for i in range(1, 21)) - 1, abs(x[1] - x[2]) + sum(x[i] ** 2 for i in range(3, 21))]


def system_2(x):
    return [
        x[1] ** 2 + x[3] ** 2 - 1,
        x[2] ** 2 + x[4] ** 2 - 1,
        x[5] * x[3] ** 3 + x[6] * x[4] ** 3,
        x[5] * x[1] ** 3 + x[6] * x[2] ** 3,
        x[5] * x[1] * x[3] ** 2 + x[6] * x[4] ** 2 * x[2],
        x[5] * x[3] * x[1] ** 2 + x[6] * x[2] ** 2 * x[4],
    ]


def system_3(x):
    products = [(x[k] + sum(x[i] * x[i + k] for i in range(1, 20 - k))) * x[20] for k in range(1, 20)]
    return [*products, sum(x[i] for i in range(1, 20)) + 1]


@pytest.mark.parametrize(
    ("key", "dim", "system"), [("f1", 20, system_1), ("f2", 6, system_2), ("f3", 20, system_3)]
)
def test_residuals_and_both_ways_of_adding_them(key, dim, system):
    p = get_problem(f"nes:{key}")
    assert p.bounds.tolist() == [[-1, 1]] * dim
    X = np.random.default_rng(0).uniform(-1, 1, (8, dim))
    expected = np.array([system(dict(enumerate(x, 1))) for x in X])
    assert p.residuals(X) == pytest.approx(expected)
    assert p.residuals(X[0]) == pytest.approx(expected[0])
    assert p(X) == pytest.approx(np.abs(expected).sum(axis=1))
    assert get_problem(f"nes:{key}-squared")(X) == pytest.approx(np.square(expected).sum(axis=1))
