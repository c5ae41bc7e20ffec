"""Directories that release 0.1.0 (3c6c06e) wrote still open, report and carry on.

They stand for users' data, so never write them again with newer code. The only edit is `launch.directory`,
which is set to ".".
"""

import json
import shutil
from pathlib import Path

import pytest

import mrqpso
from mrqpso.cli import main
from tests.mapreduce.stored import STUDY, rows
from tests.rig import answer, contents

pytestmark = pytest.mark.usefixtures("tidy")
STORED = Path(__file__).with_name("format-1")
every_run = pytest.mark.parametrize("name", ["auto-finished", "auto-paused", "command-killed"])


def copy(name):
    return Path(shutil.copytree(STORED / name, name))


def written(name):
    return json.loads((STORED / name / "result.json").read_text())


def assert_rounds_were_kept(name):
    assert contents(STORED / name / "rounds").items() <= contents(Path(name, "rounds")).items()


@every_run
def test_a_run_opens_with_every_round_and_is_left_alone(name):
    stored = mrqpso.read_run(copy(name))
    assert len(stored.rounds) == len(contents(STORED / name / "rounds")) > 0
    assert stored.finished == (name == "auto-finished")
    assert contents(name) == contents(STORED / name)


@pytest.mark.parametrize("name", ["auto-finished", "auto-paused"])
def test_the_rounds_give_the_result_that_the_release_wrote(name):
    result, before = mrqpso.read_run(copy(name)).result, written(name)
    assert (result.x.tolist(), result.fun, result.nfev) == (before["x"], before["fun"], before["nfev"])


@every_run
def test_a_run_reports(name):
    result = mrqpso.read_run(copy(name)).result
    assert main(["report", name, "--out", "page.html", "--csv", "history.csv"]) == 0
    assert f"{result.nfev:,}" in Path("page.html").read_text()
    history = rows(Path("history.csv"))
    assert float(history[-1]["fun"]) == result.fun
    if name != "command-killed":  # which never wrote one
        assert history == rows(STORED / name / "history.csv")


def test_a_finished_run_returns_its_result_and_takes_a_larger_budget():
    run, before = copy("auto-finished"), written("auto-finished")
    same = mrqpso.resume(run, callback=lambda _: pytest.fail("a round was run"))
    assert (same.x.tolist(), same.nfev, same.stop) == (before["x"], 2000, "max_evals")
    longer = mrqpso.resume(run, max_evals=4000)
    assert longer.nfev == 4000
    assert longer.fun <= before["fun"]
    assert_rounds_were_kept("auto-finished")


@pytest.mark.parametrize("by", ["resume", "minimize"])
def test_a_paused_run_carries_on_from_its_last_round(by):
    run, before, seen = copy("auto-paused"), written("auto-paused"), []
    settings = {"callback": lambda so_far: seen.append(so_far.rounds)}
    if by == "resume":
        result = mrqpso.resume(run, **settings)
    else:
        settings |= {"method": "auto", "options": {"records": 2}, "max_evals": 2000, "seed": 0}
        result = mrqpso.minimize(mrqpso.get_problem("yao:f5", dim=12, shift=1), run_dir=run, **settings)
    assert seen[0] == before["rounds"] + 1
    assert (result.nfev, result.stop) == (2000, "max_evals")
    assert result.fun < before["fun"]
    assert_rounds_were_kept("auto-paused")


def test_a_killed_command_repeats_no_saved_call(monkeypatch):
    """SIGKILL came in round 1. Round 0 holds 40 calls, one island's output 20, and the other's journal 9."""
    run, log = copy("command-killed"), Path("calls.log").absolute()
    monkeypatch.setenv("CALL_LOG", str(log))  # the command adds a line to it for each call
    so_far = mrqpso.read_run(run).result
    assert so_far.nfev == 40 + 20 + 7  # the second island's news is two calls behind its journal
    assert not log.exists()

    assert main(["resume", str(run), "--quiet"]) == 0
    result = mrqpso.read_run(run).result
    assert (result.nfev, result.nfailed, result.stop) == (120, 0, "max_evals")
    assert len(log.read_text().splitlines()) == 120 - (40 + 20 + 9)
    assert result.fun < so_far.fun
    assert not (run / "work").exists()
    assert_rounds_were_kept("command-killed")

    without_journals = shutil.copytree(STORED / run.name, "redone", ignore=shutil.ignore_patterns("work"))
    assert answer(mrqpso.resume(without_journals)) == answer(result)


def test_a_study_writes_its_tables_again_without_a_new_run():
    study = copy("study")
    for path in study.iterdir():
        if path.name != "finished.jsonl":
            path.unlink()
    mrqpso.compare(STUDY, out=study)
    now, before = contents(study), contents(STORED / "study")
    assert now.keys() >= before.keys()
    assert now["finished.jsonl"] == before["finished.jsonl"]
    for table, column in [("runs.csv", "fun"), ("summary.csv", "mean")]:
        new, old = ([float(row[column]) for row in rows(d / table)] for d in (study, STORED / "study"))
        assert new == pytest.approx(old, rel=1e-12)


def test_a_study_makes_only_the_runs_of_an_added_seed():
    study, seen = copy("study"), []
    runs = mrqpso.compare(STUDY | {"seeds": 3}, out=study, progress=lambda *counts: seen.append(counts)).runs
    assert (seen[0], seen[-1]) == ((8, 12), (12, 12))
    assert {(r.problem, r.algorithm, r.seed): r.fun for r in runs if r.seed < 2} == {
        (row["problem"], row["algorithm"], int(row["seed"])): float(row["fun"])
        for row in rows(STORED / "study" / "runs.csv")
    }
    assert (study / "finished.jsonl").read_bytes().startswith((STORED / "study/finished.jsonl").read_bytes())
