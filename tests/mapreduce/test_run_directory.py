"""A run directory survives kills, damage, full disks and rivals."""

import json
import os
import random
import shutil
import signal
import time
from functools import partial
from pathlib import Path

import pytest

import mrqpso
from mrqpso import InputError, RunError
from mrqpso.methods import METHODS
from mrqpso.runs.run_directory import RunDirectory
from tests.rig import (
    PATIENCE,
    answer,
    contents,
    run,
    run_script,
    sphere,
    start_script,
    wait_until,
)

pytestmark = pytest.mark.usefixtures("tidy")
PROBLEM = mrqpso.get_problem("yao:f9", dim=5, shift=1)
islands = partial(
    run, PROBLEM, None, "dde-mr", max_evals=600, options={"population": 10, "interval": 5, "islands": 2}
)


def paused_after(rounds):
    islands(run_dir="run", callback=lambda so_far: so_far.rounds == rounds)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "runner", "workers"),
    [*((method, "inline", 1) for method in METHODS), ("mrqpso", "local", 2), ("dde-mr", "local", 2)],
)
def test_kills_at_random_moments_change_nothing(method, runner, workers, monkeypatch):
    """Six kills of the whole process group in each case, spread over the run."""
    monkeypatch.setenv("TMPDIR", str(Path.cwd()))  # a killed driver cannot delete its temporary files
    options = {"mrqpso": {"cells": 12}, "dde-mr": {"islands": 3, "population": 10, "interval": 10}}.get(
        method
    )
    request = {"bounds": [(-1, 1)] * 3, "method": method, "options": options, "max_evals": 1200, "seed": 5}
    source = f"""
        import sys, time, mrqpso

        def fun(x):
            with open("calls", "ab") as file:
                file.write(b".")
            time.sleep(0.0012)
            return float(((x - 0.3) ** 2).sum())

        mrqpso.minimize(fun, **{request}, runner="{runner}", workers={workers}, run_dir="run")
        time.sleep(float(sys.argv[1]))
    """
    calls, chance = Path("calls"), random.Random(method + runner)
    calls.touch()
    for moment in sorted(chance.sample(range(1, 1100), 6)):
        due = min(max(moment, calls.stat().st_size + 1), 1200)
        process = start_script(source, PATIENCE)
        wait_until(lambda due=due: calls.stat().st_size >= due)
        time.sleep(chance.uniform(0, 0.02))
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate(timeout=PATIENCE)
        assert process.returncode == -signal.SIGKILL
        mrqpso.read_run("run")
    run_script(source, 0)
    assert answer(mrqpso.resume("run")) == answer(mrqpso.minimize(sphere, **request))
    assert calls.stat().st_size <= 1200 + 6 * 2  # only the calls in hand were lost


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options"),
    [("mrqpso", {"cells": 2, "batch": 1}), ("dde-mr", {"islands": 2, "population": 5, "interval": 1})],
)
def test_a_kill_between_any_two_file_operations_changes_nothing(method, options):
    """Random moments seldom fall inside the driver's bookkeeping, so this visits each of its steps."""
    output, _ = run_script(f"""
        import itertools, os, signal, sys, mrqpso
        from pathlib import Path

        os.environ["TMPDIR"] = os.getcwd()
        os.fsync = lambda _: None  # it matters only to a power cut, and a thousand of them are slow
        problem = mrqpso.get_problem("yao:f9", dim=2)

        def solve(name):
            request = dict(method="{method}", options={options}, max_evals=40, seed=0)
            r = mrqpso.minimize(problem, **request, run_dir=name)
            return r.x.tolist(), r.fun, r.nfev, sorted(p.relative_to(name) for p in Path(name).rglob("*"))

        expected = solve("unbroken")
        for step in itertools.count():
            if os.fork() == 0:
                steps = itertools.count()
                events = "os.rename", "os.remove", "os.mkdir", "os.rmdir"
                sys.addaudithook(lambda e, _: e in events and next(steps) == step and os.kill(os.getpid(), 9))
                solve(f"run{{step}}")
                os._exit(0)
            if os.wait()[1] != signal.SIGKILL:
                break
            assert (found := solve(f"run{{step}}")) == expected, (step, found)
        print(step)
    """)
    assert int(output) > 20


@pytest.mark.parametrize("harm", ["truncate", "empty", "flip", "delete"])
@pytest.mark.parametrize("files", ["rounds/0003.json", "rounds/0001.json", "state/0003.records", "state/*"])
def test_a_damaged_round_is_found_and_redone(files, harm):
    paused_after(4)
    paths = list(Path("run").glob(files))
    assert paths
    for path in paths:
        whole = path.read_bytes()
        path.unlink()
        if harm != "delete":
            flipped = whole.replace(b'"base64":"', b'"base64":"A', 1)
            path.write_bytes({"truncate": whole[: len(whole) // 2], "empty": b"", "flip": flipped}[harm])
    assert answer(mrqpso.resume("run")) == answer(islands())


def test_a_runner_that_cannot_reach_the_state_is_refused_and_harms_nothing():
    paused_after(2)
    directory = RunDirectory("run")
    on_a_cluster = directory.read_round(1)._replace(state={"runner": "hadoop", "uri": "hdfs:///state"})
    directory.write_round(1, on_a_cluster)
    files = contents("run")
    with pytest.raises(InputError, match="resume it with runner 'hadoop'"):
        mrqpso.resume("run", runner="inline")
    assert contents("run") == files


def test_a_damaged_result_is_written_again():
    islands(run_dir="run")
    files = contents("run")
    Path("run/result.json").write_text("{")
    Path("run/history.csv").unlink()
    assert json.loads(files["result.json"])["x"] == mrqpso.resume("run").x.tolist()
    assert contents("run") == files


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux's always full device")
@pytest.mark.parametrize("runner", ["direct", "inline"])
@pytest.mark.parametrize(
    "file", ["rounds/0004.json", "state/0004.records", "work/0004/000001.out", "result.json"]
)
def test_a_full_disk_is_named_and_harms_nothing(file, runner):
    paused_after(3)
    trap = Path(f"run/{file}.partial")
    trap.parent.mkdir(parents=True, exist_ok=True)
    trap.symlink_to("/dev/full")
    with pytest.raises(RunError, match=f"cannot write .*{file}: No space left on device$"):
        mrqpso.resume("run", runner=runner)
    assert len(mrqpso.read_run("run").rounds) >= 4
    assert answer(mrqpso.resume("run")) == answer(islands())


@pytest.mark.slow
@pytest.mark.parametrize("runner", ["direct", "inline", "local"])
def test_a_disk_that_fills_anywhere_gives_one_clear_line(runner):
    """A limit on the size of files stands in for it, and binds workers and temporary files too."""
    paused_after(5)
    output, errors = run_script(f"""
        import resource, mrqpso
        for size in (0, 3, 500, 2000, 4000):
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
            try:
                mrqpso.resume("run", runner="{runner}")
            except mrqpso.RunError as error:
                print(error)
    """)
    assert [line[:12] for line in output.splitlines()] == ["cannot write"] * 5
    assert errors == ""
    assert answer(mrqpso.resume("run", runner="direct")) == answer(islands())


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ('"format_version": 3', '"format_version": 4', "format version 4.*upgrade"),
        ('"seed": 0', '"seed": 1', "was changed after the run began"),
        ('"spec"', "", "is damaged"),
        ('"launch"', '"lunch"', "is damaged"),
    ],
)
def test_a_spec_that_cannot_be_trusted_is_refused_and_harms_nothing(old, new, why):
    paused_after(2)
    spec = Path("run/spec.json")
    spec.write_text(spec.read_text().replace(old, new))
    files = contents("run")
    for opening in (mrqpso.resume, mrqpso.read_run, lambda name: islands(run_dir=name)):
        with pytest.raises(InputError, match=why):
            opening("run")
    assert contents("run") == files


@pytest.mark.slow
def test_a_second_driver_is_turned_away_and_a_reader_is_not():
    def rival(so_far):
        if so_far.rounds == 2:
            output, _ = run_script("""
                import mrqpso
                print(mrqpso.read_run("run").result.nfev)
                try:
                    mrqpso.resume("run")
                except mrqpso.InputError as error:
                    print(error)
            """)
            assert output == f"200\n{Path.cwd()}/run is in use: another driver is running there\n"
            with pytest.raises(InputError, match="in use"):
                islands(run_dir="run")

    assert answer(islands(run_dir="run", callback=rival)) == answer(islands())


def test_what_is_not_a_run_directory_is_left_alone():
    Path("mine").mkdir()
    Path("mine/result.json").write_text("precious")
    for name in ("mine", "mine/result.json"):
        with pytest.raises(InputError, match=r"is not a (run )?directory"):
            islands(run_dir=name)
    with pytest.raises(InputError, match="does not exist"):
        mrqpso.resume("typo")
    assert (contents("."), Path("typo").exists()) == ({"mine/result.json": b"precious"}, False)


@pytest.mark.parametrize("runner", ["direct", "inline"])
def test_the_directory_does_not_grow_with_each_rounds_state(runner):
    sizes = []
    settings = {"max_evals": 3 * 50 * 12, "options": {"population": 50, "interval": 1}, "runner": runner}
    run(
        mrqpso.get_problem("yao:f1", dim=200),
        None,
        "dde-mr",
        **settings,
        table=False,
        run_dir="run",
        callback=lambda so_far: sizes.append(sum(map(len, contents("run").values()))),
    )
    populations = 3 * 50 * 200 * 8
    assert len(sizes) == 12
    assert sizes[-1] - sizes[1] < populations


@pytest.mark.parametrize("method", ["mrqpso", "dde-mr"])
def test_a_directory_of_format_1_still_opens_and_resumes(method):
    shutil.copytree(Path(__file__).with_name("format-1") / method, "run")
    written = json.loads(Path("run/result.json").read_text())
    stored = mrqpso.read_run("run")
    assert not stored.finished
    assert (stored.result.x.tolist(), stored.result.nfev) == (written["x"], written["nfev"])
    seen = []
    result = mrqpso.resume("run", callback=lambda so_far: seen.append(so_far.nfev))
    assert seen[0] > written["nfev"]  # no stored round was redone
    assert (result.nfev, result.success) == (stored.spec.max_evals, True)
    assert result.fun < written["fun"]


def test_an_option_that_is_newer_than_a_stored_run_had_its_default_there():
    shutil.copytree(Path(__file__).with_name("format-1") / "dde-mr", "run")

    def carry_on(outside):
        options = {"interval": 4, "islands": 2, "population": 5, "outside": outside}
        problem = mrqpso.get_problem("yao:f1", 2, 1)
        return mrqpso.minimize(
            problem, method="dde-mr", options=options, max_evals=600, seed=0, run_dir="run"
        )

    with pytest.raises(mrqpso.InputError, match="option outside was 'clip' and is now 'redraw'"):
        carry_on("redraw")
    assert carry_on("clip").nfev == 600
