"""No experiment is paid for twice, and those that the user made unasked are kept."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import mrqpso
from mrqpso import AskTell, Choice, InputError
from mrqpso.cli import main
from tests.rig import BOX, Watched, answer, contents, finish, sphere

pytestmark = pytest.mark.usefixtures("tidy")
SMALL = {"slots": 4, "max_evals": 24, "seed": 1}
both_searches = pytest.mark.parametrize(
    "settings", [SMALL, SMALL | {"max_evals": 60, "options": {"records": 4}}], ids=["proposer", "stages"]
)


def points(result):
    return np.column_stack([result.evaluations["x0"], result.evaluations["x1"]])


def table(x):
    return {"x0": x[:, 0], "x1": x[:, 1], "fun": list(map(sphere, x))}


@pytest.mark.parametrize("slots", [None, 1, 3])
def test_a_fit_keeps_its_priors_answer_beside_a_poor_guess(slots):
    def residuals(p):
        return p[0] + p[1] * np.arange(5) - (1 + 2 * np.arange(5))

    box = [(-10, 10)] * 2
    exact, watched = mrqpso.least_squares(residuals, box, max_evals=100, seed=0), Watched(residuals)
    result = mrqpso.least_squares(watched, box, prior=exact, x0=[9, 9], max_evals=4, slots=slots, seed=0)
    assert result.fun == exact.fun < 1e-20
    assert [9, 9] in watched.points.tolist()


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("slots", [None, 1, 4])
def test_a_guess_that_the_prior_has_is_known_unless_the_run_is_noisy(slots, noisy):
    request = {"x0": [0.5, -0.2], "prior": table(np.array([[0.1, 0.9], [0.5, -0.2]])), "noisy": noisy}
    request |= {"max_evals": 12, "seed": 0, "slots": slots}
    for result in (mrqpso.minimize(sphere, BOX, **request), finish(AskTell(BOX, **request))):
        assert result.nfev == 12
        assert (np.abs(points(result) - [0.5, -0.2]).max(axis=1).min() < 1e-6) == noisy


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("rows", "slots", "limit"), [(5, 6, None), (12, 6, None), (8, 16, lambda x: 0.8 - x.sum())]
)
def test_no_point_of_a_sheet_is_a_near_twin_of_another(rows, slots, limit, seed):
    x = np.random.default_rng(seed).uniform(-1, 1, (rows, 2))
    sheet = AskTell(BOX, prior=table(x), slots=slots, constraints=limit, seed=seed).ask()
    assert pdist(np.vstack([x, sheet])).min() > 1e-4


def test_a_guess_at_the_middle_or_an_answer_in_a_corner_gets_no_twin():
    assert pdist(AskTell(BOX, x0=[0, 0], slots=4, seed=0).ask()).min() > 1e-2
    assert pdist(points(mrqpso.minimize(np.sum, BOX, slots=4, max_evals=16, seed=0))).min() > 1e-4


@both_searches
@pytest.mark.parametrize("when", ["before asking", "in mid-round", "after the end"])
def test_an_added_result_is_kept_and_counted(settings, when):
    search = AskTell(BOX, run_dir="run", **settings)
    waiting = search.ask() if when == "in mid-round" else None
    if when == "after the end":
        finish(search)
    assert search.add([[0.11, 0.22], [0.5, 0.5]], [-1, None], {"by": ["Lab 2", "Lab 3"]}) == 2
    assert search.add([0.11, 0.22], -1) == 0
    search = AskTell(run_dir="run")
    assert waiting is None or np.array_equal(search.ask(), waiting)
    for result in (finish(search), mrqpso.read_run("run").result):
        assert (result.x.tolist(), result.fun, result.outputs) == ([0.11, 0.22], -1, {"by": "Lab 2"})
        assert (result.nfev, result.nfailed) == (settings["max_evals"] + 2 * (when == "after the end"), 1)
        assert points(result).tolist().count([0.11, 0.22]) == 1


def test_the_search_learns_from_added_results():
    search, x = AskTell(BOX, slots=4, max_evals=40, seed=0), np.random.default_rng(0).uniform(-1, 1, (20, 2))
    search.add(x, list(map(sphere, x)))
    assert min(map(sphere, search.ask())) < 1e-4


def test_an_added_point_that_waits_is_told_and_a_noisy_run_takes_repeats():
    search = AskTell(BOX, noisy=True, **SMALL)
    assert search.add(search.ask()[1], 3) == 1
    assert search.add([[0.1, 0.1]] * 2, [4, 5]) == 2
    assert (search.ids, search.result.evaluations["fun"].tolist()) == ([1, 3, 4], [3, 4, 5])


@both_searches
def test_settings_that_were_run_in_place_of_those_asked(settings):
    search, made = AskTell(BOX, run_dir="run", **settings), []
    while not search.done:
        X = (search := AskTell(run_dir="run")).ask().round(1)
        ids, values = search.ids, list(map(sphere, X))
        assert search.tell(X, values, ids=ids, as_run=True) == len(X)
        assert search.tell(X, values, ids=ids, as_run=True) == 0
        made += X.tolist()
    assert sorted(points(search.result).tolist()) == sorted(made)
    assert (search.result.x.tolist(), search.result.fun) == ([0.3, 0.3], 0)


def test_a_finite_space_is_not_exhausted_by_settings_that_were_run_twice():
    search = AskTell({"a": Choice(*"pq"), "b": Choice(*"uv")}, slots=4, max_evals=10, seed=0)
    X = search.ask()
    search.tell(X[[0, 0, 2, 3]], [1, 1, 2, 3], ids=search.ids, as_run=True)
    assert search.ask().tolist() == [X[1].tolist()]


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda s: s.add([[0.5, 0.5], [2, 0]], [1, 2]), "row 2: x0 = 2.0, x1 = 0.0 is not within bounds"),
        (lambda s: s.add([[0.5, 0.5], [0.5, 0.5]], [1, 2]), "A point takes one value"),
        (lambda s: s.tell([0.987, 0.654], 1), "never asked for; .* use add or --add"),
        (lambda s: s.tell([0.987, 0.654], 1, ids=2), "give --as-run or as_run=True"),
        (lambda s: s.tell([0.987, 0.654], 1, as_run=True), "it has no id"),
        (lambda s: s.tell([1.5, 0], 1, ids=2, as_run=True), "not within bounds"),
        (lambda s: s.tell([0.987, 0.654], 7, ids=1, as_run=True), "id 1 was run at"),
    ],
)
def test_a_bad_row_changes_nothing(step, message):
    search = AskTell(BOX, run_dir="run", **SMALL)
    search.tell(search.ask()[0], 7)
    before = contents("run")
    with pytest.raises(InputError, match=message):
        step(search)
    assert contents("run") == before


@both_searches
def test_a_note_may_come_in_a_later_telling(settings):
    search = AskTell(BOX, run_dir="run", **settings)
    first = search.ask()
    plain = answer(finish(search))
    assert search.tell(first[1], sphere(first[1]), {"note": ["cracked"]}) == 0
    for result in (search.result, mrqpso.read_run("run").result):
        assert points(result)[result.evaluations["note"] == "cracked"].tolist() == [first[1].tolist()]
        assert answer(result) == plain
    assert Path("run/evaluations.csv").read_text().count("cracked") == 1


def test_on_the_command_line(capsys):
    assert main(["ask", "run", "--var", "heat=150,250", "--var", "time=10,60,integer", "--slots", "2"]) == 0
    Path("sheet.csv").write_text("id,heat,time,fun\n2,183.5,25,4.5\n,240.25,12,3.5\n")
    for flags in ([], ["--add"], ["--as-run"]):
        assert main(["tell", "run", "sheet.csv", *flags]) != 0
    capsys.readouterr()
    assert main(["tell", "run", "sheet.csv", "--add", "--as-run", "--json"]) == 0
    told = json.loads(capsys.readouterr().out)
    assert (told["recorded"], told["waiting"], told["result"]["x"]) == (2, 1, [240.25, 12])
    assert mrqpso.read_run("run").result.evaluations["heat"].tolist() == [183.5, 240.25]
