"""The classic and Yao functions against their textbook formulas, written out one point at a time."""

from itertools import accumulate, pairwise
from math import cos, e, exp, floor, hypot, pi, prod, sin, sqrt

import numpy as np
import pytest

from mrqpso.benchmarks import get_problem, problem_names


def rastrigin(x):
    return sum(v * v - 10 * cos(2 * pi * v) + 10 for v in x)


def ackley(x):
    mean_cosine = sum(cos(2 * pi * v) for v in x) / len(x)
    return 20 + e - 20 * exp(-0.2 * hypot(*x) / sqrt(len(x))) - exp(mean_cosine)


def lm1(x):
    y = [1 + (v + 1) / 4 for v in x]
    middle = sum((a - 1) ** 2 * (1 + 10 * sin(pi * b) ** 2) for a, b in pairwise(y))
    return pi / len(x) * (10 * sin(pi * y[0]) ** 2 + middle + (y[-1] - 1) ** 2)


def lm2(x):
    middle = sum((a - 1) ** 2 * (1 + sin(3 * pi * b) ** 2) for a, b in pairwise(x))
    return 0.1 * (sin(3 * pi * x[0]) ** 2 + middle + (x[-1] - 1) ** 2 * (1 + sin(2 * pi * x[-1]) ** 2))


def penalty(x, limit):
    return sum(100 * max(abs(v) - limit, 0) ** 4 for v in x)


def schaffer(x):
    return sum(s**0.25 * (1 + sin(50 * s**0.1) ** 2) for s in (a * a + b * b for a, b in pairwise(x)))


def griewank(x):
    return 1 + hypot(*x) ** 2 / 4000 - prod(cos(v / sqrt(j)) for j, v in enumerate(x, 1))


# name: (formula, the half-width of its box at D = 30)
TEXTBOOK = {
    "2n-minima": (lambda x: sum(v**4 - 16 * v * v + 5 * v for v in x) / len(x), 5),
    "ackley": (ackley, 32),
    "cm": (lambda x: sum(v * v - 0.1 * cos(5 * pi * v) for v in x), 1),
    "dejongf4": (lambda x: sum(j * v**4 for j, v in enumerate(x, 1)), 1.28),
    "expfun": (lambda x: exp(0.5 * hypot(*x) ** 2), 1),
    "griewank": (griewank, 600),
    "hyperellip": (lambda x: sum((j * v) ** 2 for j, v in enumerate(x, 1)), 1),
    "lm1": (lm1, 10),
    "lm2": (lm2, 5),
    "neumaier": (lambda x: sum((v - 1) ** 2 for v in x) - sum(a * b for a, b in pairwise(x)), 900),
    "noncontinuous": (lambda x: rastrigin([v if abs(v) < 0.5 else round(2 * v) / 2 for v in x]), 5.12),
    "penalized1": (lambda x: lm1(x) + penalty(x, 10), 50),
    "penalized2": (lambda x: lm2(x) + penalty(x, 5), 50),
    "rastrigin": (rastrigin, 5.12),
    "rosenbrock": (lambda x: sum(100 * (b - a * a) ** 2 + (a - 1) ** 2 for a, b in pairwise(x)), 30),
    "salomon": (lambda x: 1 - cos(2 * pi * hypot(*x)) + 0.1 * hypot(*x), 100),
    "schaffer": (schaffer, 100),
    "schwefel": (lambda x: sum(418.9829 - v * sin(sqrt(abs(v))) for v in x), 500),
    "schwefel-1.2": (lambda x: sum(s * s for s in accumulate(x)), 100),
    "schwefel-2.21": (lambda x: max(map(abs, x)), 100),
    "schwefel-2.22": (lambda x: sum(map(abs, x)) + prod(map(abs, x)), 10),
    "schwefel-2.26": (lambda x: -sum(v * sin(sqrt(abs(v))) for v in x), 500),
    "sphere": (lambda x: hypot(*x) ** 2, 100),
    "step": (lambda x: sum(floor(v + 0.5) ** 2 for v in x), 100),
}
YAO_ORDER = [
    *("sphere", "schwefel-2.22", "schwefel-1.2", "schwefel-2.21", "rosenbrock", "step", "noisy-quartic"),
    *("schwefel-2.26", "rastrigin", "ackley", "griewank", "penalized1", "penalized2"),
]


def sample(problem, count):
    return np.random.default_rng(1).uniform(*problem.bounds.T, (count, problem.dim))


@pytest.mark.parametrize("key", TEXTBOOK)
def test_matches_the_textbook_formula(key):
    formula, half_width = TEXTBOOK[key]
    assert get_problem(f"classic:{key}").bounds.tolist() == [[-half_width, half_width]] * 30
    for dim in (2, 7, 101) if key in ("rosenbrock", "schaffer") else (1, 2, 7, 101):
        p = get_problem(f"classic:{key}", dim)
        X = np.vstack([sample(p, 20), 0.05 * sample(p, 20)])
        assert p(X) == pytest.approx([formula(x) for x in X.tolist()], rel=1e-12, abs=1e-11)


@pytest.mark.parametrize("key", TEXTBOOK)
@pytest.mark.parametrize("dim", [9, 1000])
def test_a_value_does_not_depend_on_the_other_rows(key, dim):
    p = get_problem(f"classic:{key}", dim)
    X = np.vstack([sample(p, 30), p.x_opt + 1e-12 * sample(p, 3)])
    assert p(X).tolist() == [p(x) for x in X]


@pytest.mark.parametrize(("number", "key"), list(enumerate(YAO_ORDER, 1)))
def test_yao_numbers_the_classic_functions(number, key):
    yao, classic = get_problem(f"yao:f{number}"), get_problem(f"classic:{key}")
    assert np.array_equal(yao(sample(yao, 5)), classic(sample(classic, 5)))


@pytest.mark.parametrize(
    ("key", "optimum"),
    [("cm", -3), ("expfun", 1), ("neumaier", -4930), ("2n-minima", -78.3323), ("schwefel-2.26", -12569.4866)],
)
def test_known_optima_at_30_dimensions(key, optimum):
    assert get_problem(f"classic:{key}").optimum == pytest.approx(optimum, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "leading_term"),
    [
        ("yao:f9", lambda h: 1000 * (1 + 20 * pi**2) * h**2),
        ("yao:f10", lambda h: 4 * h),
        ("yao:f11", lambda h: 1000 * h**2 / 4000),  # the product rounds to 1
        ("yao:f12", lambda h: pi / 1000 * (10 * pi**2 + 1000) * (h / 4) ** 2),
        ("yao:f13", lambda h: 0.1 * (9 * pi**2 + 1000) * h**2),
    ],
)
def test_keeps_its_precision_next_to_the_optimum(name, leading_term):
    p, h = get_problem(name, 1000), 2.0**-50
    assert p(p.x_opt) == 0
    assert p(p.x_opt + h) == pytest.approx(leading_term(h), rel=1e-9, abs=0)


def test_the_noise_is_uniform_and_follows_the_generator():
    p, X = get_problem("yao:f7", 2), np.ones((5, 2))
    assert np.array_equal(p.evaluate(X, np.random.default_rng(4)), 3 + np.random.default_rng(4).random(5))
    assert p(X[0]) != p(X[0])


def test_noncontinuous_rounds_ties_away_from_zero():
    assert get_problem("classic:noncontinuous", 1)([[1.25], [-1.25]]) == pytest.approx([22.25, 22.25])


def test_an_overflowing_product_is_inf_unless_a_factor_is_zero():
    p = get_problem("yao:f2", 1000)
    assert p([10] * 1000) == np.inf
    assert p([10] * 999 + [0]) == 9990


@pytest.mark.parametrize("name", [name for name in problem_names()["classic"] if "noisy" not in name])
def test_a_shift_moves_the_optimum_inside_the_box_and_keeps_its_value(name):
    plain, p = get_problem(name, 2), get_problem(name, 2, shift=0)
    assert (p.shift, p.optimum, p.bounds.tolist()) == (0, plain.optimum, plain.bounds.tolist())
    assert np.all(np.abs(p.x_opt) <= 0.8 * p.bounds[:, 1])
    assert np.all(p.x_opt != plain.x_opt)
    assert p(p.x_opt) == plain(plain.x_opt)
    step = 0.013 * p.bounds[:, 1]
    assert p(p.x_opt + step) == pytest.approx(plain(plain.x_opt + step))
    assert p(sample(p, 20_000)).min() >= p.optimum


def test_a_shift_follows_its_seed():
    first, again, other = (get_problem("yao:f1", shift=seed).x_opt for seed in (1, np.int64(1), 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("arguments", [{"shift": seed} for seed in range(5)] + [{"box": (-2000, 2000)}])
def test_schwefel_never_goes_below_its_optimum(arguments):
    p = get_problem("yao:f8", 1, **arguments)
    lowest = p(np.linspace(*p.bounds[0], 100_001)[:, None]).min()
    assert p.optimum - 1e-12 <= lowest < p.optimum + 1e-3


def test_a_shift_is_drawn_in_the_given_box():
    p = get_problem("classic:rosenbrock", 200, shift=3, box=(10, 20))
    assert p.bounds.tolist() == [[10, 20]] * 200
    assert 11 <= p.x_opt.min() < 12 < 18 < p.x_opt.max() <= 19
    assert p(p.x_opt) == 0
