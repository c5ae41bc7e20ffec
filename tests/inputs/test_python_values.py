"""Each kind of value from Python, through every door that takes a value."""

import collections
import dataclasses
import math
import warnings
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pint
import pytest

import mrqpso
from mrqpso import AskTell, Choice, InputError, Outputs
from tests.rig import sphere

units = pint.UnitRegistry()
BOX = {"w": (0, 10), "h": (0, 10)}
Point = collections.namedtuple("Point", "h w")
Record = dataclasses.make_dataclass("Record", ["h", "w"])


def once(fun=sphere, bounds=BOX, **settings):
    return mrqpso.minimize(fun, bounds, **{"max_evals": 1, "seed": 0} | settings)


def asked(slots=2, **settings):
    search = AskTell(BOX, slots=slots, max_evals=8, seed=0, **settings)
    return search, search.ask()


def told(value, door):
    search, X = asked(require={"s": (None, 0)} if door == "output" else None)
    if door == "add":
        search.add([[1, 1]], [value])
    else:
        search.tell(X[:1], [1 if door == "output" else value], {"s": [value]})
    return search.result.violation if door == "output" else search.result.fun


def first_objective(front):
    return front.fun[0, 0] if len(front.fun) else math.nan


def added_point(point):
    search, _ = asked()
    search.add(point, [1])
    return search.result.x.tolist()


DOORS = {
    "objective": lambda v: once(lambda x: v).fun,
    "vectorized": lambda v: once(lambda X: [v] * len(X), vectorized=True).fun,
    "constraint": lambda v: once(constraints=lambda x: [v]).violation,
    "Outputs": lambda v: once(Outputs(lambda x: {"m": v}, "m")).fun,
    "a limited output": lambda v: once(Outputs(lambda x: {"m": 1, "s": v}, "m", {"s": (None, 0)})).violation,
    "a limit": lambda v: Outputs(None, "m", {"s": (None, v)}).limits["s"][1],
    "Residuals": lambda v: mrqpso.least_squares(lambda x: [v], BOX, max_evals=1).fun ** 0.5,
    "a front": lambda v: first_objective(mrqpso.pareto(lambda x: [v, 1], BOX, 2, max_evals=1)),
    "tell": lambda v: told(v, "tell"),
    "a told output": lambda v: told(v, "output"),
    "add": lambda v: told(v, "add"),
    "an added point": lambda v: added_point([[v, 1]])[0],
    "x0": lambda v: once(x0=[v, 1]).x[0],
    "x0 by name": lambda v: once(x0={"w": v, "h": 1}).x[0],
    "a prior's value": lambda v: once(lambda x: math.nan, prior={"w": [1], "h": [1], "fun": [v]}).fun,
    "a prior's point": lambda v: once(prior={"w": [v], "h": [1], "fun": [-1]}).x[0],
    "bounds": lambda v: once(bounds=[(v, v)]).x[0],
}
every_door = pytest.mark.parametrize("door", DOORS.values(), ids=DOORS)


@every_door
def test_a_ratio_or_a_wrapped_number_is_its_value(door):
    ratios = [1 * units.km / (500 * units.m), 200 * units.percent]
    for value in [*ratios, Fraction(2), Decimal(2), np.ma.array(2.0), np.float32(2)]:
        assert door(value) == pytest.approx(2, rel=1e-15)


@every_door
def test_a_quantity_keeps_its_number_with_a_warning(door):
    for value in (2 * units.mm, 2 * units.degree):
        with pytest.warns(UserWarning, match="is read as its bare number"):
            assert door(value) == 2


@every_door
@pytest.mark.filterwarnings("ignore")
def test_a_masked_or_missing_value_is_never_a_number(door, request):
    for value in (np.ma.masked, np.ma.array(2.0, mask=True), pd.NA):
        try:
            assert not math.isfinite(door(value))
        except mrqpso.MrqpsoError:
            assert any(
                word in request.node.name for word in ("point", "x0", "bounds", "a limit]", "Residuals")
            )


@every_door
@pytest.mark.filterwarnings("ignore")
def test_what_is_no_real_number_is_not_made_one(door):
    for value in ({2: 7.5}, {2}, np.timedelta64(2, "ns")):
        with pytest.raises(mrqpso.MrqpsoError):
            door(value)


@pytest.mark.parametrize(
    "values",
    [
        [np.ma.masked, 3.0],
        np.ma.array([0.0, 3.0], mask=[True, False]),
        [np.ma.array([0.0], mask=True), np.ma.array([3.0])],
        pd.Series([None, 3], dtype="Float64"),
    ],
)
def test_a_masked_entry_of_a_column_is_a_failed_call(values):
    search, X = asked()
    search.tell(X, values)
    assert (search.result.fun, search.result.nfailed) == (3, 1)
    assert once(lambda x: 9, prior={"w": [1, 2], "h": [1, 2], "fun": values}).fun == 3


def test_one_column_cannot_mix_its_units():
    search, X = asked()
    mixed = [1 * units.km, 500 * units.m]
    for door in (lambda: search.tell(X, mixed), lambda: once(prior={"w": [1, 2], "h": [1, 2], "fun": mixed})):
        with pytest.raises(InputError, match="different units"):
            door()
    with pytest.raises(InputError, match="kilometer"):
        once(bounds=[mixed[::-1]])


POINTS = [
    {"h": 2, "w": 7},
    pd.Series({"h": 2, "w": 7}),
    pd.DataFrame({"h": [2], "w": [7]}),
    Point(h=2, w=7),
    Record(h=2, w=7),
    np.array([(2, 7)], [("h", float), ("w", float)])[0],
]


@pytest.mark.parametrize("point", POINTS, ids=lambda point: type(point).__name__)
def test_labels_win_over_position(point):
    assert once(x0=point).x.tolist() == asked(x0=point)[1][0].tolist() == added_point(point) == [7, 2]
    if not isinstance(point, pd.DataFrame):
        assert added_point([point]) == [7, 2]


def test_bounds_and_integrality_follow_their_labels():
    bounds = pd.Series({"w": pd.Series({"upper": 9, "lower": 8}), "h": (0.5, 1.5)})
    variables = once(bounds=bounds, integrality=pd.Series({"h": True, "w": False})).variables
    assert 8 < variables["w"] < 9 and variables["h"] == 1


def test_a_vectorised_series_is_read_by_its_index():
    def shuffled(X):
        return pd.Series(X[:, 0]).sort_values()

    settings = {"vectorized": True, "max_evals": 200, "method": "serial"}
    result = once(lambda X: -shuffled(X), constraints=lambda X: shuffled(X) - 5, **settings)
    assert result.fun == -result.x[0] == pytest.approx(-5, abs=0.5) and result.x[0] <= 5


def test_limits_follow_their_labels():
    assert Outputs(None, "m", {"s": pd.Series({"max": 3, "min": 1})}).limits == {"s": (1, 3)}
    with pytest.warns(UserWarning, match="taken for two variables"):
        once(bounds={"lower": [0, 1], "upper": [5, 6]})


def test_labels_that_name_no_variable_go_by_position():
    assert once(x0=pd.Series([7, 2])).x.tolist() == [7, 2]
    with pytest.warns(UserWarning, match="by position"):
        assert once(x0=pd.Series({"a": 7, "b": 2})).x.tolist() == [7, 2]
    with pytest.raises(InputError, match="unknown variable in x0 'b'"):
        once(x0=pd.Series({"h": 7, "b": 2}))


@pytest.mark.parametrize("kind", [dict, pd.Series])
@pytest.mark.parametrize("given", ["points", "ids", "both", "a frame"])
def test_values_and_outputs_are_told_by_their_ids(kind, given):
    search, X = asked()
    points = {"ids": None, "a frame": pd.DataFrame(X, [1, 2], ["w", "h"])}.get(given, X)
    ids = [1, 2] if given in ("ids", "both") else None
    search.tell(points, kind({2: 8.5, 1: 7.5}), {"s": kind({2: 20, 1: 10})}, ids=ids)
    table = search.result.evaluations
    assert (table["fun"].tolist(), table["s"].tolist()) == ([7.5, 8.5], [10, 20])


def test_a_dictionary_by_id_needs_no_points():
    search, X = asked()
    assert search.tell(None, {2: 8.5}) == 1 and search.result.x.tolist() == X[1].tolist()


@pytest.mark.parametrize(
    "values", [{0: 7.5, 1: 8.5}, {"a": 1, "b": 2}, {7.5, 8.5}, pd.DataFrame([[1, 2], [3, 4]])]
)
def test_values_without_an_order_or_the_points_ids_are_refused(values):
    search, X = asked()
    for door in (search.tell, search.add):
        with pytest.raises(InputError, match=r"keys of values|no order|one column"):
            door(X, values)


def test_a_frame_of_one_column_gives_its_cells_and_a_shuffled_index_a_warning():
    search, X = asked()
    with pytest.warns(UserWarning, match="by position"):
        search.tell(X, pd.DataFrame([7.5, 8.5], [1, 0]))
    assert search.result.evaluations["fun"].tolist() == [7.5, 8.5]


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_the_columns_of_a_prior_are_joined_by_their_labels(kind):
    prior = {"w": kind({0: 1, 1: 2}), "h": kind({0: 3, 1: 4}), "fun": kind({1: -5, 0: -1})}
    assert once(prior=prior).x.tolist() == [2, 4]


@pytest.mark.parametrize(
    "entry", [[False, True], (True, False), np.array([False, True]), mrqpso.Variable("on", False, True)]
)
def test_false_and_true_as_bounds_are_a_choice(entry):
    seen = []
    once(lambda p: seen.append(p["on"]) or len(seen), {"on": entry}, named=True, max_evals=9)
    assert sorted(map(repr, seen)) == ["False", "True"]
    assert {type(point["on"]) for point in AskTell({"on": entry}, named=True).ask()} == {bool}


@pytest.mark.parametrize("entry", ["[false, true]", '["True", "False"]'])
def test_false_and_true_in_a_config_are_a_choice(entry, tmp_path):
    from mrqpso.inputs.config import read_config

    (tmp_path / "c.toml").write_text(f"[variables]\non = {entry}")
    assert read_config(tmp_path / "c.toml")["variables"] == [Choice(False, True).named("on")]


def test_other_lists_of_values_point_to_choice():
    with pytest.raises(InputError, match=r"mrqpso\.Choice"):
        once(bounds={"n": [16, 32, 64]})
    with pytest.warns(UserWarning, match=r"mrqpso\.Choice"):
        once(bounds={"n": {1, 2}})


@pytest.mark.parametrize("power", [664, -664, 1015])
def test_a_noisy_run_gives_its_error_at_any_scale(power):
    def run(scale):
        rng = np.random.default_rng(0)
        with warnings.catch_warnings(action="error"):
            return once(lambda x: scale * (sphere(x) + 9 + rng.normal()), max_evals=40, noisy=True)

    plain, scaled = run(1), run(2.0**power)
    assert scaled.fun_error / 2.0**power == pytest.approx(plain.fun_error, rel=0.01)
