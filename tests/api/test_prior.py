"""`prior`: evaluations that were paid for are not paid for again, and the search starts from them."""

from pathlib import Path

import numpy as np
import pytest

import mrqpso
from mrqpso import InputError
from tests.rig import BOX, Watched, answer, every_method, every_runner, never_called, run, sphere

pytestmark = pytest.mark.usefixtures("tidy")
WIDE = [(-5, 5)] * 4


def auto(fun=sphere, bounds=WIDE, **settings):
    return mrqpso.minimize(fun, bounds, **{"max_evals": 24, "seed": 0, "slots": 6} | settings)


def test_every_form_of_a_table_gives_the_same_run():
    first = auto(run_dir="first")
    lists = {name: column.tolist() for name, column in first.evaluations.items()}
    forms = [first, first.evaluations, lists, "first", Path("first/evaluations.csv")]
    assert len({answer(auto(prior=form)) for form in forms}) == 1


@pytest.mark.parametrize(
    "settings",
    [{}, {"slots": None}, {"slots": None, "max_evals": 3000}]
    + [{"slots": None, "method": method, "max_evals": 400} for method in ("mrqpso", "dde-mr", "serial")],
    ids=str,
)
def test_no_earlier_point_is_called_again_and_the_answer_is_no_worse(settings):
    earlier, later = Watched(), Watched()
    first = auto(earlier, **settings)
    second = auto(later, prior=first, **settings)
    assert not {x.tobytes() for x in earlier.calls} & {x.tobytes() for x in later.calls}
    assert second.fun <= first.fun
    assert second.nfev == len(later.calls) == len(second.evaluations["fun"])


def test_the_search_learns_from_them():
    x = np.random.default_rng(0).uniform(-5, 5, (60, 4))
    table = {f"x{i}": column for i, column in enumerate(x.T)} | {"fun": [sphere(row) for row in x]}
    assert auto(prior=table, max_evals=12).fun < 1e-3 * min(auto(max_evals=12).fun, *table["fun"])


@every_method
@every_runner
def test_a_run_with_a_prior_resumes_to_the_same_bits_anywhere(method, where):
    prior = run(max_evals=100, seed=1)
    run(method=method, prior=prior, run_dir="run", callback=lambda so_far: True, **where)
    resumed = run(method=method, prior=prior, run_dir="run", **where)
    assert answer(resumed) == answer(run(method=method, prior=prior))
    with pytest.raises(InputError, match="prior"):
        run(never_called, method=method, prior=run(max_evals=100, seed=2), run_dir="run")


def test_a_directory_passes_on_its_own_prior():
    typed = {"x0": [0.3], "x1": [0.3], "fun": [-1.0]}
    auto(bounds=BOX, prior=typed, run_dir="first")
    assert auto(bounds=BOX, prior="first").fun == -1


def test_a_typed_table_may_hold_failures_strangers_and_other_columns():
    Path("typed.csv").write_text("who;x1;x0;fun\nAB;0,5;0,25;-7,5\nCD;0;0;\nEF;0;9;-100\n")
    with pytest.warns(UserWarning, match="1 of prior's 3 points are not within bounds"):
        result = auto(bounds=BOX, prior="typed.csv")
    assert (result.x.tolist(), result.fun) == ([0.25, 0.5], -7.5)


def test_its_points_must_meet_the_constraints_of_the_new_run():
    result = auto(bounds=BOX, prior={"x0": [0.9], "x1": [0], "fun": [-1]}, constraints=lambda x: x[0])
    assert result.x[0] <= 0 < result.fun


def test_a_prior_that_reaches_the_target_needs_no_call():
    result = auto(never_called, BOX, prior={"x0": [0.9], "x1": [0], "fun": [-1]}, target=0)
    assert (result.stop, result.nfev, result.fun) == ("target", 0, -1)


@pytest.mark.parametrize(
    ("prior", "why"),
    [
        ({"x0": [0], "fun": [1]}, "x1"),
        ({"x0": [0], "x1": [0]}, "no column 'fun'"),
        ({"x0": [0], "x1": [0], "fun": [1, 2]}, "2 rows"),
        ({"x0": [0], "x1": [0], "fun": ["low"]}, "must hold numbers"),
        (np.zeros((3, 3)), "table of columns"),
        ("missing.csv", "missing.csv"),
    ],
)
def test_a_bad_table_is_refused_before_anything_is_written(prior, why):
    with pytest.raises(InputError, match=why):
        auto(never_called, BOX, prior=prior, run_dir="run")
    assert not Path("run").exists()
