"""`mrqpso status`, and the lock by which it knows the driver."""

import fcntl
import json
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import mrqpso
from mrqpso.cli import main
from tests.rig import BOX, PATIENCE, contents, sphere, start_script, wait_until


def status(capfd, directory="run"):
    assert main(["status", directory, "--json"]) == 0
    return json.loads(capfd.readouterr().out)


def minimize(fun=sphere, **settings):
    return mrqpso.minimize(fun, BOX, **{"slots": 2, "max_evals": 8, "seed": 0, "run_dir": "run"} | settings)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_run_is_seen_as_it_goes_and_when_it_has_finished(asynchronous, tidy, capfd):
    numbers, release = iter(range(99)), threading.Event()

    def fun(x):
        if (number := next(numbers)) in (1, 2, 3):
            raise ValueError("no mesh" if number == 1 else f"diverged at step {number}")
        assert number < 6 or release.wait(PATIENCE)
        return sphere(x)

    with ThreadPoolExecutor(3) as pool:
        settings = {"on_error": "skip", "runner": pool, "asynchronous": asynchronous, "max_time": 9999}
        run = pool.submit(minimize, fun, **settings)
        try:
            wait_until(Path("run/spec.json").exists)
            wait_until(lambda: [status(capfd)[key] for key in ("done", "running")] == [6, 2])
            now = status(capfd)
            assert main(["status", "run"]) == 0
        finally:
            release.set()
        text, result = capfd.readouterr().out, run.result()
    assert (now["state"], now["driver"]["pid"], now["failed"]) == ("running", os.getpid(), 3)
    assert [(entry["count"], entry["reason"][:20]) for entry in now["reasons"]] == [
        (2, "ValueError: diverged"),
        (1, "ValueError: no mesh"),
    ]
    assert now["best"]["fun"] == sphere(np.array(now["best"]["x"]))
    assert 0 < now["seconds_left"] < 9999
    assert "6 of 8 done, 2 running, 3 failed" in text and "1 × ValueError: no mesh" in text
    before, then = contents("run"), status(capfd)
    assert (then["state"], then["alive"], then["seconds_left"]) == ("finished", False, 0)
    assert then["best"]["fun"] == result.fun and contents("run") == before


def test_a_stopped_run_says_why(tidy, capfd):
    with pytest.raises(mrqpso.ObjectiveError):
        minimize(lambda x: 1 / 0)
    now = status(capfd)
    assert (now["state"], now["best"], now["seconds_left"]) == ("stopped", None, None)
    assert main(["status", "run"]) == 0 and "ZeroDivisionError" in capfd.readouterr().out
    assert main(["status", "nowhere"]) == 2


@pytest.mark.slow
def test_a_second_driver_is_refused_where_flock_does_nothing_until_the_first_is_killed(
    tidy, capfd, monkeypatch
):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    first = start_script(
        """
        import pathlib, time, mrqpso
        def fun(x):
            pathlib.Path("began").touch()
            time.sleep(600)
        mrqpso.minimize(fun, [(-1, 1)] * 2, slots=2, max_evals=8, seed=0, run_dir="run")
        """
    )
    try:
        wait_until(Path("began").exists)
        with pytest.raises(
            mrqpso.InputError, match=f"another driver is running there, as process {first.pid}"
        ):
            minimize()
    finally:
        first.kill()
        first.communicate()
    assert [status(capfd)[key] for key in ("state", "alive", "running")] == ["stopped", False, 0]
    assert minimize().nfev == 8 and not Path("run/driver.json").exists()
    for scratch in (tidy.parent / "tmp").iterdir():
        scratch.rmdir()


@pytest.mark.slow
def test_a_driver_on_another_machine_holds_the_run_until_it_falls_silent(tidy, capfd):
    seen = []
    minimize(callback=lambda _: seen.append(json.loads(Path("run/driver.json").read_text())) or True)
    Path("run/driver.json").write_text(json.dumps(seen[0] | {"host": "login2", "space": "another boot"}))
    assert status(capfd)["driver"]["host"] == "login2"
    with pytest.raises(mrqpso.InputError, match=r"on login2\. If that has been killed"):
        minimize()
    os.utime("run/driver.json", (0, time.time() - 121))
    assert not status(capfd)["alive"] and minimize().nfev == 8
