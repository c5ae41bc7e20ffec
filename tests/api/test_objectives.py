"""What users' functions take, return and raise."""

import math
from decimal import Decimal
from fractions import Fraction
from functools import partial

import numpy as np
import pytest

import mrqpso
from mrqpso import ObjectiveError
from tests.rig import BOX, Watched, answer, every_method, every_runner, run, sphere, sphere_rows


def fails_on_the_left(x):
    if x[0] < 0:
        raise ValueError("mine")
    return sphere(x)


@every_method
def test_nan_ranks_last_and_is_counted(method):
    fun = Watched(lambda x: math.nan if x[0] < 0 else sphere(x))
    result = run(fun, BOX, method, max_evals=2000)
    assert result.x == pytest.approx([0.3, 0.3], abs=0.01)
    assert result.nfailed == (fun.points[:, 0] < 0).sum() > 0
    assert {(bool(x[0] < 0), message) for x, message in result.failures} == {(True, "returned nan")}


@every_method
@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
def test_no_finite_value_is_no_success(method, value):
    result = run(lambda x: value, BOX, method, max_evals=200, target=0)
    assert (result.success, result.nfev, result.optima, result.history) == (False, 200, [], [])
    assert "no finite value was seen" in result.message
    assert '"fun": null' in result.to_json()


@every_method
@pytest.mark.parametrize("scale", [1e-300, 1e200])
@pytest.mark.filterwarnings("error")
def test_values_of_any_magnitude_are_minimised_and_listed(method, scale):
    result = run(lambda x: scale * (1 + sphere(x)), BOX, method)
    assert result.x == pytest.approx([0.3, 0.3], abs=0.05)
    assert result.optima[0].fun == result.history[-1].fun == result.fun


@every_method
@pytest.mark.parametrize("vectorized", [False, True])
def test_code_that_changes_or_keeps_its_argument_changes_nothing(method, vectorized):
    clean, kept = sphere_rows if vectorized else sphere, []

    def zeroing(x):
        value = clean(x)
        x[...] = 0
        return value

    def callback(so_far):
        kept.append((so_far.x, so_far.fun))

    def wiping(so_far):
        so_far.x[:] = so_far.optima[0].x[:] = 0

    go = partial(run, method=method, max_evals=300, vectorized=vectorized)
    assert answer(go(zeroing, callback=callback)) == answer(go(clean, callback=wiping)) == answer(go(clean))
    assert [sphere(x) for x, _ in kept] == [fun for _, fun in kept] != []


def test_a_reused_output_buffer_changes_nothing():
    buffer = np.empty(1000)
    result = run(lambda x: np.sum((x - 0.3) ** 2, axis=1, out=buffer[: len(x)]), vectorized=True)
    assert answer(result) == answer(run())


class Tensor:
    """Refuses numpy as PyTorch's does when it has a gradient."""

    def __init__(self, value):
        self.tolist = lambda: value

    def __array__(self, dtype=None, copy=None):
        raise RuntimeError("use detach")


@pytest.mark.parametrize(
    "wrap",
    [
        int,
        np.array,
        np.float32,
        np.uint8,
        Fraction,
        Decimal,
        Tensor,
        lambda v: [v],
        lambda v: np.array([[v]]),
    ],
)
def test_anything_that_is_one_number_is_accepted(wrap):
    result = run(lambda x: wrap(round(50 * sphere(x))), max_evals=100)
    assert answer(result) == answer(run(lambda x: float(round(50 * sphere(x))), max_evals=100))
    assert type(result.fun) is float


def test_a_masked_value_is_a_failure_and_not_a_zero():
    result = run(lambda x: np.ma.masked if x[0] < 0 else 1 + sphere(x))
    rows = run(lambda x: np.ma.masked_where(x[:, 0] < 0, 1 + sphere_rows(x)), vectorized=True)
    assert result.fun == rows.fun == pytest.approx(1)
    assert result.nfailed == rows.nfailed > 0


@every_method
@pytest.mark.parametrize("on_error", ["raise", "skip"])
@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (np.array([1.0, 2.0]), r"shape \(2,\)"),
        (None, "None"),
        ("0.5", "'0.5'"),
        (1j, "1j"),
        ([], r"\[\]"),
        ({"loss": 1}, "loss"),
        ((1.0, [2.0, 3.0]), "tuple"),
    ],
    ids=repr,
)
def test_anything_else_is_shown_at_the_first_call(method, on_error, value, shown):
    fun = Watched(lambda x: value)
    with pytest.raises(ObjectiveError, match=f"must return one number.*{shown}"):
        run(fun, BOX, method, on_error=on_error)
    assert len(fun.calls) == 1


@every_method
@pytest.mark.parametrize("dim", [1, 2, 6])
@pytest.mark.parametrize("extras", [{}, {"on_error": "skip"}, {"x0": True}], ids=str)
def test_a_function_written_for_columns_is_caught(method, dim, extras):
    extras = {"x0": [0] * dim} if "x0" in extras else extras
    fun = Watched(lambda x: ((x - 0.3) ** 2).sum(axis=0))
    if dim == 1 and "on_error" in extras:  # it gets single rows, on which it is right
        assert run(fun, [(-1, 1)], method, vectorized=True, **extras).fun < 1e-4
        return
    with pytest.raises(ObjectiveError, match=r"one ROW per point.*returned an array of shape"):
        run(fun, [(-1, 1)] * dim, method, vectorized=True, options={"population": 6}, **extras)
    assert len(fun.calls) <= 30


@every_method
def test_vectorised_and_plain_functions_give_the_same_answer(method):
    options = {"batch": 2} if method == "mrqpso" else {}
    rows = run(lambda x: sphere_rows(x)[:, None], BOX, method, vectorized=True, options=options)
    assert answer(rows) == answer(run(sphere, BOX, method, options=options))


@every_runner
@pytest.mark.parametrize("vectorized", [False, True])
def test_an_exception_shows_its_text_its_traceback_and_the_point(where, vectorized, tidy):
    fun = (lambda rows: [fails_on_the_left(x) for x in rows]) if vectorized else fails_on_the_left
    with pytest.raises(ObjectiveError) as raised:
        run(fun, BOX, "mrqpso", vectorized=vectorized, **where)
    assert raised.value.x[0] < 0
    for part in ("ValueError: mine", "in fails_on_the_left", 'raise ValueError("mine")', str(raised.value.x)):
        assert part in str(raised.value)


@every_method
def test_the_exception_itself_is_the_cause(method):
    with pytest.raises(ObjectiveError) as raised:
        run(fails_on_the_left, [(-1, -0.5)], method)
    assert repr(raised.value.__cause__) == "ValueError('mine')"


@pytest.mark.parametrize(
    "error", [SystemExit(0), StopIteration(), OSError(28, "full"), MemoryError()], ids=repr
)
@pytest.mark.parametrize("runner", ["direct", "inline"])
def test_no_exception_is_mistaken_for_one_of_ours(error, runner):
    def fun(x):
        raise error

    with pytest.raises(ObjectiveError, match=type(error).__name__):
        run(fun, runner=runner)
    with pytest.raises(ObjectiveError, match=f"a constraint failed.*{type(error).__name__}"):
        run(constraints=fun, runner=runner)


@every_method
@pytest.mark.parametrize("vectorized", [False, True])
def test_skipped_errors_are_counted_and_a_few_are_kept(method, vectorized):
    fun = Watched((lambda rows: [fails_on_the_left(x) for x in rows]) if vectorized else fails_on_the_left)
    result = run(fun, BOX, method, max_evals=2000, on_error="skip", vectorized=vectorized)
    assert result.x == pytest.approx([0.3, 0.3], abs=0.01)
    assert result.nfailed == (fun.points[:, 0] < 0).sum()
    assert 0 <= len(fun.calls) - result.nfev <= 2  # whole cells fail, which may be checked for an outage
    assert len(result.failures) == min(result.nfailed, 10)
    assert {(bool(x[0] < 0), message) for x, message in result.failures} == {(True, "ValueError: mine")}


def test_when_every_call_fails_the_message_says_how():
    result = run(lambda x: x[5], on_error="skip", max_evals=50)
    assert (result.success, result.nfailed) == (False, 50)
    assert "IndexError" in result.message


@pytest.mark.parametrize(
    ("fun", "args"),
    [
        (lambda x, a, b: sphere(x + a - b), (0.5, 0.25)),
        (lambda x, a, b: sphere(x + a - b), [0.5, 0.25]),
        (lambda x, a: sphere(x + a), 0.25),
        (lambda x, a: sphere(x + a), np.full(2, 0.25)),
        (lambda x, data: sphere(x + data["a"]), {"a": 0.25}),
    ],
)
def test_args_follow_the_point(fun, args):
    assert run(fun, args=args).x == pytest.approx([0.05, 0.05], abs=1e-3)


def test_the_users_warnings_and_numpy_settings_hold_inside_the_objective():
    with pytest.warns(RuntimeWarning, match="invalid value"):
        run(lambda x: np.sqrt(x[0]), max_evals=50)
    with np.errstate(invalid="raise"), pytest.raises(ObjectiveError, match="FloatingPointError"):
        run(lambda x: np.sqrt(x[0]), max_evals=50)


def test_an_objective_may_itself_call_minimize():
    def outer(a):
        return run(lambda x: sphere(x) + (a[0] - 0.5) ** 2, max_evals=20).fun

    assert run(outer, [(0, 1)], max_evals=60).x == pytest.approx([0.5], abs=0.05)


@every_method
def test_a_benchmark_brings_its_bounds_and_its_error(method):
    problem = mrqpso.get_problem("cec2013:f1", dim=2)
    result = run(problem, None, method, max_evals=5000)
    assert result.error == result.fun - problem.optimum == problem(result.x) + 1400 < 0.1
