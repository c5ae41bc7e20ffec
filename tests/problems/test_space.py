import copy
import json
import math
import pickle
from dataclasses import asdict

import numpy as np
import pytest

from mrqpso import InputError
from mrqpso.problems.space import Space, make_space
from mrqpso.problems.variables import Choice, Variable

VARIABLES = [
    Variable("d", 10, 20, step=0.1),
    Choice("cg", "gmres", None, 4).named("solver"),
    Variable("n", 1, 1000, "log-integer"),
    Variable("fixed", 2, 2),
    Variable("k", -3, 9, "int", step=4),
    Variable("rate", 0.001, 1, "log", step=0.004),
    Variable("r", -1, 1),
]
SPACE = make_space(VARIABLES)
U = np.random.default_rng(0).uniform(-0.05, 1.05, (5000, SPACE.dim))


@pytest.mark.parametrize(
    ("lower", "upper", "step", "values"),
    [
        (0, 0.7, 0.1, [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
        (-0.15, 0.2, 0.1, [-0.15, -0.05, 0.05, 0.15]),
        (0, 1, 0.1 * 3, [0, 0.3, 0.6, 0.9]),
        (0, 0.3, np.float32(0.1), [0, 0.1, 0.2, 0.3]),
        (0, 1, 1 / 3, [0, 1 / 3, 2 / 3, 1]),
        (1e-30, 4e-30, 1e-30, [1e-30, 2e-30, 3e-30, 4e-30]),
        (0, math.pi, math.pi / 2, [0, math.pi / 2, math.pi]),
    ],
)
def test_stepped_values_are_the_numbers_that_a_person_would_write(lower, upper, step, values):
    space = make_space([Variable("d", lower, upper, step=step)])
    x, counts = np.unique(space.from_unit((np.arange(840)[:, None] + 0.5) / 840), return_counts=True)
    assert x.tolist() == values and space.size == len(values) and np.ptp(counts) == 0


def test_snapping_twice_changes_no_discrete_axis():
    x = SPACE.from_unit(U)
    assert SPACE.contains(x).all() and SPACE.size is None
    assert np.array_equal(SPACE.from_unit(SPACE.to_unit(x))[:, :-1], x[:, :-1])
    assert np.array_equal(SPACE.decode(SPACE.encode(x)), x)
    assert SPACE.levels.tolist() == [101, 4, 1000, 4, 250, 0]
    assert SPACE.unordered.tolist() == [False, True, False, False, False, False]


def test_a_log_integer_gives_each_decade_a_like_share():
    n = SPACE.from_unit(U.clip(0, 1)[(U[:, 2] > 0) & (U[:, 2] < 1)])[:, 2]
    assert np.histogram(n, [1, 10, 100, 1001])[0] / len(n) == pytest.approx([0.39, 0.31, 0.30], abs=0.03)


def test_a_table_gives_back_its_rows_even_as_text():
    x = SPACE.from_unit(U[:50])
    table = SPACE.columns(x)
    assert {name: column.tolist()[7] for name, column in table.items()} == SPACE.named(x[7])
    assert set(table["solver"]) == {"cg", "gmres", None, 4} and table["k"].dtype == np.int64
    assert np.array_equal(SPACE.rows(table), x)
    assert np.array_equal(SPACE.rows({name: list(map(str, c.tolist())) for name, c in table.items()}), x)
    assert SPACE.checked_point("x0", SPACE.named(x[7])) == x[7].tolist() == SPACE.checked_point("x0", x[7])


def test_rows_outside_the_space_are_read_as_they_are():
    space = make_space([Variable("d", 0, 1, step=0.1)])
    x = space.rows({"d": [0.1 + 0.2, 0.25, 7]})
    assert x.ravel().tolist() == [0.3, 0.25, 7] and space.contains(x).tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"a": [1]}, "no column for variable 'b'"),
        ({"a": [1, "x"], "b": ["p", "q"]}, "row 2 gives 'x' for 'a'"),
        ({"a": [1], "b": ["z"]}, "row 1 gives 'z' for 'b', which is not among"),
        ({"a": [1], "b": ["p", "q"]}, "column 'b' has 2 rows"),
    ],
)
def test_a_bad_table_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        make_space({"a": (0, 1), "b": Choice("p", "q")}).rows(table)


def test_a_space_is_plain_data():
    assert Space(**json.loads(json.dumps(asdict(SPACE)))) == SPACE


def test_a_variable_is_still_a_tuple_of_four():
    stepped = Variable("d", 0, 1, step=0.5)
    assert tuple(stepped) == ("d", 0, 1, "real") == Variable("d", 0, 1) != stepped
    assert pickle.loads(pickle.dumps(stepped)) == copy.deepcopy(stepped) == stepped._replace(lower=0)
    assert eval(repr(VARIABLES)) == VARIABLES


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [Variable("d", 0, 1, step=0)], "positive number"),
        (lambda: [Variable("d", 0, 1, step="fine")], "positive number"),
        (lambda: [Variable("d", 0, 1, step=2)], "wider than its bounds"),
        (lambda: [Variable("d", 0, 1, step=1e-20)], "too fine"),
        (lambda: [Variable("d", 0, 9, "integer", step=1.5)], "must be whole"),
        (lambda: [(0, 9, "log-integer")], "must be positive"),
        (lambda: [Choice()], "needs 1 to"),
        (lambda: [Choice("a", "b", "a")], "'a' twice"),
        (lambda: [Choice(min, max)], "look each one up"),
        (lambda: {"solver": ["cg", "gmres"]}, "mrqpso.Choice"),
        (lambda: (np.zeros(3), np.ones(3)), r"zip\(lowers, uppers\)"),
    ],
)
def test_bad_variables_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make_space(make())


def test_two_lowers_and_two_uppers_get_a_warning():
    with pytest.warns(UserWarning, match=r"every variable is fixed.*zip\(lowers, uppers\)"):
        make_space((np.full(2, -5.0), np.full(2, 5.0)))
