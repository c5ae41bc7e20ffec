"""Executors that refuse tasks, keep them queued, or have a worker with a full disk."""

import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path

import pytest

import mrqpso
from mrqpso.mapreduce.engines import executor, threads
from tests.rig import BOX, answer

SLOTS = {"slots": 4, "max_evals": 8, "seed": 1}
slow = pytest.mark.slow


def bowl():
    return lambda x: float(x @ x)  # it travels by value


class Capped(ThreadPoolExecutor):
    """It is busy at first, and then takes only two tasks at a time."""

    def __init__(self, refusals):
        super().__init__(2)
        self.refusals, self._room = refusals, threading.Semaphore(2)

    def submit(self, *arguments):
        self.refusals -= 1
        if self.refusals >= 0 or not self._room.acquire(blocking=False):
            raise RuntimeError("too many jobs")
        (future := super().submit(*arguments)).add_done_callback(lambda _: self._room.release())
        return future


class Remote(Executor):
    """It is no pool of threads to mrqpso, so its tasks get the bundle and a process."""

    def __init__(self, pool):
        self.submit = pool.submit


@pytest.mark.parametrize(
    "wrap", [lambda pool: pool, pytest.param(Remote, marks=slow)], ids=["threads", "other"]
)
def test_a_refused_task_is_offered_again_unless_the_refusal_lasts(wrap, monkeypatch):
    with Capped(refusals=1) as pool:
        result = mrqpso.minimize(bowl(), BOX, runner=wrap(pool), **SLOTS)
    assert answer(result) == answer(mrqpso.minimize(bowl(), BOX, **SLOTS))
    monkeypatch.setattr(threads, "EXECUTOR_PATIENCE", 0.05)
    monkeypatch.setattr(executor.ExecutorRunner, "patience", 0.05)
    with (
        Capped(refusals=10**9) as pool,
        pytest.raises(mrqpso.RunError, match=r"takes no tasks.*too many jobs"),
    ):
        mrqpso.minimize(bowl(), BOX, runner=wrap(pool), **SLOTS)


@slow
@pytest.mark.parametrize("asynchronous", [False, True])
def test_max_time_gives_up_the_tasks_that_are_still_queued(asynchronous, tmp_path):
    futures = []

    class Crowded(Executor):
        def submit(self, *arguments):
            futures.append(Future() if futures else pool.submit(*arguments))
            return futures[-1]

    settings = SLOTS | {"asynchronous": asynchronous, "run_dir": tmp_path}
    with ThreadPoolExecutor(1) as pool:
        result = mrqpso.minimize(bowl(), BOX, runner=Crowded(), max_time=0.5, **settings)
    assert (result.stop, result.nfev) == ("time", 1) and all(future.cancelled() for future in futures[1:])
    assert mrqpso.minimize(bowl(), BOX, **settings).nfev == 8


@slow
def test_a_call_that_found_its_workers_disk_full_is_sent_again(tidy):
    solver = mrqpso.Command(f"sh -c '! mkdir {tidy}/full || env LC_ALL=C echo 1 > /dev/full && echo {{a}}'")
    with ThreadPoolExecutor(1) as pool:
        result = mrqpso.minimize(solver, {"a": (0, 1)}, slots=1, max_evals=2, on_error="skip", runner=pool)
    assert Path("full").exists() and (result.nfev, result.nfailed) == (2, 0)
