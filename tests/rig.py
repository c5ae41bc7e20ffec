"""Objectives and observers for the tests of the engine."""

import contextlib
import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import mrqpso
from mrqpso.methods import METHODS

BOX = [(-1, 1), (-1, 1)]
PATIENCE = 300  # seconds; only a failing test waits this long
# Several records even on a small budget.
SPREAD = {"auto": {"records": 2}, "mrqpso": {"cells": 4}, "dde-mr": {"islands": 3}}

every_method = pytest.mark.parametrize("method", METHODS)
every_runner = pytest.mark.parametrize(
    "where",
    [
        pytest.param({"runner": "direct"}, id="direct"),
        pytest.param({"runner": "inline"}, id="inline"),
        pytest.param({"workers": 2}, id="local", marks=pytest.mark.slow),
    ],
)


def sphere(x):
    return float(((x - 0.3) ** 2).sum())


def sphere_rows(x):
    return ((x - 0.3) ** 2).sum(axis=1)


def never_called(x):
    pytest.fail("the objective was called")


def run(fun=sphere, bounds=BOX, method="serial", *, max_evals=1200, seed=0, options=None, **settings):
    options = SPREAD.get(method, {}) | (options or {})
    return mrqpso.minimize(
        fun, bounds, method=method, max_evals=max_evals, seed=seed, options=options, **settings
    )


def finish(search, fun=sphere):
    """Ask and tell until the run is over."""
    while not search.done:
        X = search.ask()
        search.tell(X, [fun(x) for x in X])
    return search.result


def answer(result):
    """What one seed must reproduce, to the bit."""
    return result.x.tobytes(), float(result.fun).hex(), result.nfev, result.nfailed


class Watched:
    """An objective that keeps the points it is given."""

    def __init__(self, function=sphere):
        self.function, self.calls = function, []

    def __call__(self, x, *args):
        self.calls.extend(np.array(x, ndmin=2))
        return self.function(x, *args)

    @property
    def points(self):
        return np.array(self.calls)


class Logged:
    """An objective that counts its calls, from any process, in a file."""

    def __init__(self, path, function=sphere):
        self.path, self.function = Path(path).absolute(), function
        self.path.touch()

    def __call__(self, x):
        with self.path.open("ab") as file:
            file.write(b".")
        return self.function(x)

    @property
    def count(self):
        return self.path.stat().st_size


def first_time(path):
    """True once, whichever processes ask."""
    try:
        Path(path).touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def contents(directory):
    return {str(p.relative_to(directory)): p.read_bytes() for p in Path(directory).rglob("*") if p.is_file()}


def start_script(source, *arguments):
    """As a user's `script.py` in the working directory, leading a process group of its own."""
    Path("script.py").write_text(textwrap.dedent(source))
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    return subprocess.Popen(
        [sys.executable, "script.py", *map(str, arguments)],
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def run_script(source, *arguments):
    process = start_script(source, *arguments)
    output, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, errors
    return output, errors


def wait_until(condition):
    give_up = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.005)


def leftovers(directory, patience=10):
    """Other processes that work under `directory`, once the dying have had time to go."""
    give_up = time.monotonic() + patience
    while True:
        found = []
        for pid in psutil.pids():
            with contextlib.suppress(psutil.Error):
                process = psutil.Process(pid)
                if pid != os.getpid() and Path(process.cwd()).is_relative_to(directory):
                    found.append(process.cmdline())
        # Python's and loky's trackers of semaphores serve this whole process, and end with it.
        found = [command for command in found if "resource_tracker" not in " ".join(command)]
        if not found or time.monotonic() > give_up:
            return found
        time.sleep(0.05)
