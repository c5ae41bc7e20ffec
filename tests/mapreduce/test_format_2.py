"""Directories that release bcee22e wrote open whole, carry on, and pay for no call twice.

They stand for users' data, so never write them again with newer code. The only edit is `launch.directory`,
which is set to ".".
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import mrqpso
from mrqpso.cli import main
from mrqpso.storable import CLASSES
from tests.mapreduce.format_2_requests import CALLED, TOLD, valley
from tests.mapreduce.stored import STUDY, rows
from tests.rig import Watched, answer, contents

pytestmark = pytest.mark.usefixtures("tidy")
STORED = Path(__file__).with_name("format-2")
CALLS = {
    "surrogate-paused": 48,
    "surrogate-killed": 21,
    "mixed-paused": 64,
    "noisy-paused": 56,
    "fit-paused": 45,
    "fit-finished": 100,
    "dde-mr-paused": 120,
    "half-told": 19,
    "half-told-stages": 61,
}


def copy(name):
    return Path(shutil.copytree(STORED / name, name))


def carry_on(name, **settings):
    """Return the result, and the points that were called on the way."""
    function, wrap, request = CALLED[name]
    fun = wrap(watched := Watched(function)) if wrap else (watched := Watched(function))
    result = mrqpso.minimize(fun, **request | settings, seed=0, run_dir=name, accept_changes=True)
    return result, watched.points


@pytest.mark.parametrize("name", CALLS)
def test_a_run_opens_whole_reports_and_is_left_alone(name):
    run = mrqpso.read_run(copy(name))
    assert run.result.nfev == len(run.table) == CALLS[name]
    assert len(run.rounds) == len(contents(STORED / name / "rounds"))
    assert main(["report", name, "--out", "page.html"]) == 0
    assert contents(name) == contents(STORED / name)


@pytest.mark.parametrize("name", [name for name in CALLS if (STORED / name / "result.json").exists()])
def test_the_result_is_the_one_that_the_release_wrote(name):
    now = mrqpso.read_run(copy(name)).result.to_dict()
    before = json.loads((STORED / name / "result.json").read_text())
    assert now.keys() == before.keys()
    for key in ("x", "fun", "nfev", "rounds", "history", "residuals"):
        assert now.get(key) == before.get(key)
    assert now.get("standard_errors", 0) == pytest.approx(before.get("standard_errors", 0))


@pytest.mark.parametrize("name", CALLED)
def test_a_run_carries_on_and_keeps_every_call(name):
    before = mrqpso.read_run(copy(name)).result
    budget = CALLED[name][2]["max_evals"] + 20 * (name == "fit-finished")
    result, called = carry_on(name, max_evals=budget)
    assert (result.nfev, len(called)) == (budget, budget - CALLS[name])
    assert np.array_equal(result.evaluations["fun"][: CALLS[name]], before.evaluations["fun"])
    assert result.fun <= before.fun or name == "noisy-paused"
    assert answer(mrqpso.read_run(name).result) == answer(result)
    assert json.loads(Path(name, "spec.json").read_text())["format_version"] == 3


def test_a_papers_method_ends_where_an_unbroken_run_does():
    copy("dde-mr-paused")
    unbroken = mrqpso.minimize(valley, **CALLED["dde-mr-paused"][2], seed=0)
    assert answer(carry_on("dde-mr-paused")[0]) == answer(unbroken)


def test_a_release_that_has_dropped_a_stored_class_keeps_all_the_calls(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delitem(CLASSES, "surrogate.scan")
        before = mrqpso.read_run(copy("surrogate-paused")).result
        result, called = carry_on("surrogate-paused")
    assert (before.nfev, result.nfev, len(called)) == (48, 96, 48)
    assert result.fun < before.fun


@pytest.mark.parametrize("name", TOLD)
def test_a_half_told_round_keeps_its_ids_and_its_values(name):
    before, sheet = mrqpso.read_run(copy(name)).result, rows(STORED / f"{name}.csv")
    mrqpso.AskTell(**TOLD[name], run_dir=name)  # the next one finds format 3
    search = mrqpso.AskTell(**TOLD[name], run_dir=name)
    for result in (search.result, mrqpso.read_run(name).result):
        assert (answer(result), list(result.evaluations["note"]).count("late")) == (answer(before), 1)
    assert search.ask_csv() == (STORED / f"{name}.csv").read_text()
    first = json.loads((STORED / name / "told.jsonl").read_text().splitlines()[1])["told"][0]
    assert search.tell(None, first[1], ids=first[0]) == 0
    told = search.tell(None, list(map(valley, search.ask())), ids=[int(row["id"]) for row in sheet])
    while not search.done:
        told += search.tell(X := search.ask(), list(map(valley, X)))
    held_back = np.isnan(search.result.evaluations["fun"]).sum() - np.isnan(before.evaluations["fun"]).sum()
    assert before.nfev + told + held_back == search.result.nfev == TOLD[name]["max_evals"]
    assert search.result.fun < before.fun


def test_a_study_opens_without_a_new_run():
    mrqpso.compare(STUDY, out=(study := copy("study")))
    for name in ("finished.jsonl", "runs.csv", "summary.csv"):
        assert (study / name).read_bytes() == (STORED / "study" / name).read_bytes()
