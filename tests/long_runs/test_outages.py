"""A fault of the machine is not a fact about the point."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import mrqpso
from mrqpso.cli import main
from mrqpso.runs import outages
from tests.rig import BOX, answer, sphere

SEARCHES = {
    "slots": {"slots": 3, "max_evals": 45},
    "one-slot": {"slots": 1, "max_evals": 30},
    "wide": {"slots": 4, "max_evals": 64, "options": {"rounds": 4}},
    "auto": {"max_evals": 60},
    "noisy": {"slots": 2, "max_evals": 40, "noisy": True},
    "stages": {"max_evals": 150, "options": {"records": 2}},
    "serial": {"optimizer": "qpso", "max_evals": 80, "options": {"population": 5}},
    "cells": {"method": "mrqpso", "max_evals": 80, "options": {"cells": 4, "population": 5}},
    "islands": {
        "method": "dde-mr",
        "max_evals": 80,
        "options": {"islands": 2, "population": 5, "interval": 1},
    },
    "asynchronous": {"slots": 3, "max_evals": 45, "asynchronous": True},
}


def searches(*names):
    return pytest.mark.parametrize("search", [SEARCHES[name] for name in names], ids=names)


class Licensed:
    """Its licence server goes down after so many calls, until it is `mended` or has refused `refusals`."""

    def __init__(self, calls, refusals=np.inf, function=sphere):
        self.left, self.refusals, self.function, self.worked = calls, refusals, function, []
        self._lock = threading.Lock()

    def __call__(self, x):
        time.sleep(0.0011)  # long enough to be kept in a journal
        with self._lock:
            self.left -= 1
            if -self.refusals <= self.left < 0:
                raise ConnectionError("no licence")
        value = self.function(x)
        self.worked.append(x.tobytes())
        return value

    def mend(self):
        self.refusals = 0


def run(fun, search, **settings):
    return mrqpso.minimize(fun, BOX, seed=1, on_error="skip", **search, **settings)


def mostly_failing(x):
    if x[0] < 0.8:
        raise ValueError("it diverged")
    return sphere(x)


def partly_failing(x):
    if int(x[0] * 1e4) % 5 == 0:
        raise ValueError("it diverged")
    return sphere(x)


@pytest.mark.slow
@searches(*SEARCHES)
@pytest.mark.parametrize("calls", [11, 19])
def test_after_an_outage_the_whole_budget_goes_to_real_calls(search, calls, tmp_path):
    fun = Licensed(calls)
    with pytest.raises(mrqpso.RunError, match=r"an outage.*ConnectionError: no licence"):
        run(fun, search, run_dir=tmp_path)
    stopped = mrqpso.read_run(tmp_path).result
    assert (stopped.nfev, stopped.nfailed) == (calls, 0)
    assert len((tmp_path / "evaluations.csv").read_text().splitlines()) == 1 + calls
    with pytest.raises(mrqpso.RunError, match="an outage"):
        run(fun, search, run_dir=tmp_path, accept_changes=True)
    fun.mend()
    result = run(fun, search, run_dir=tmp_path, accept_changes=True)
    assert result.nfailed == 0 and len(fun.worked) == result.nfev == search["max_evals"]
    assert not (tmp_path / "work").exists() and not (tmp_path / "error.txt").exists()
    assert answer(mrqpso.read_run(tmp_path).result) == answer(result)
    again = {"replay": tmp_path} if "asynchronous" in search else {}
    assert answer(result) == answer(run(Licensed(np.inf), search, **again))


@pytest.mark.slow
@searches("slots", "auto", "serial", "islands")
def test_real_failures_survive_an_outage(search, tmp_path):
    fun = Licensed(17, function=partly_failing)
    with pytest.raises(mrqpso.RunError, match="an outage"):
        run(fun, search, run_dir=tmp_path)
    fun.mend()
    result = run(fun, search, run_dir=tmp_path, accept_changes=True)
    assert result.nfailed > 0 and answer(result) == answer(run(Licensed(np.inf, 0, partly_failing), search))


@pytest.mark.slow
@searches("slots", "auto", "serial", "islands", "asynchronous")
@pytest.mark.parametrize("threads", [0, 3])
def test_a_run_can_wait_for_an_outage_to_end(search, threads, monkeypatch, caplog):
    monkeypatch.setattr(outages, "_FIRST_PAUSE", 0.001)
    monkeypatch.setattr(outages, "_LONGEST_PAUSE", 0.001)
    with ThreadPoolExecutor(3) as pool:
        result = run(Licensed(13, refusals=80), search, outage_wait=600, runner=pool if threads else None)
    assert (result.nfev, result.nfailed) == (search["max_evals"], 0)
    assert "The run waits" in caplog.text
    assert "asynchronous" in search or answer(result) == answer(run(Licensed(np.inf), search))


def test_a_wait_has_an_end():
    with pytest.raises(mrqpso.RunError, match="an outage"):
        run(Licensed(7), SEARCHES["serial"], outage_wait=0.01)


@searches("slots", "asynchronous")
def test_an_outage_in_the_last_calls_is_seen(search):
    with pytest.raises(mrqpso.RunError, match="an outage"):
        run(Licensed(7), search | {"max_evals": 12})


def test_a_prior_gives_the_good_point():
    prior = run(Licensed(np.inf), SEARCHES["slots"] | {"max_evals": 3})
    with pytest.raises(mrqpso.RunError, match="an outage"):
        run(Licensed(0), SEARCHES["slots"], prior=prior)
    assert run(Licensed(0), SEARCHES["slots"] | {"max_evals": 12}).nfailed == 12


@pytest.mark.slow
@searches("slots", "auto", "serial", "cells", "islands", "asynchronous")
def test_a_box_of_which_nine_tenths_fail_is_no_outage(search):
    calls, search = [], search | {"max_evals": 200}

    def raising(x):
        calls.append(x)
        return mostly_failing(x)

    result = run(raising, search)
    assert result.success and result.nfev == 200 and result.nfailed > 10 and len(calls) <= 220
    if "asynchronous" not in search:  # a run that does not skip errors makes no checks
        unchecked = mrqpso.minimize(lambda x: sphere(x) if x[0] >= 0.8 else np.nan, BOX, seed=1, **search)
        assert answer(result) == answer(unchecked)


@pytest.mark.slow
def test_a_program_stops_with_its_reason_and_resumes(tidy, capfd):
    Path("solver.sh").write_text(
        f"cd {tidy}; echo >> calls\n"
        '[ $(wc -l < calls) -le 10 -o -e mended ] || echo "FLEXlm error -15"\n'
        'echo "drag = $1"\n'
    )
    request = ["--command", "sh solver.sh {a}", "--var", "a=0,1", "--value", "drag", "--fail-if", "FLEXlm"]
    request += ["--on-error", "skip", "--slots", "4", "--workers", "2", "--max-evals", "32", "--out", "run"]
    assert main(["run", *request]) == 1
    assert "FLEXlm error -15" in (said := capfd.readouterr().err) and "mrqpso resume run" in said
    assert main(["status", "run", "--json"]) == 0
    status = json.loads(capfd.readouterr().out)
    assert (status["state"], status["failed"]) == ("stopped", 0) and "FLEXlm" in status["error"]
    Path("mended").touch()
    assert main(["resume", "run", "--json"]) == 0
    result = json.loads(capfd.readouterr().out)
    assert (result["nfev"], result["nfailed"]) == (32, 0)
