"""Rounds on a live engine. Each record is one of its tasks, and the driver shuffles and reduces."""

import contextlib
import json
import logging
import math
import secrets
import signal
import time
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from mrqpso.errors import RunError, StorageError
from mrqpso.limits import MAX_ATTEMPTS
from mrqpso.mapreduce.engines import worker
from mrqpso.mapreduce.engines.mapping import read_progress, write_progress
from mrqpso.mapreduce.engines.refusals import Refusals, told
from mrqpso.mapreduce.files import write_atomically
from mrqpso.mapreduce.queued import Mapped, MapQueue, QueuedRunner
from mrqpso.mapreduce.records import key_of
from mrqpso.mapreduce.remote.bundle import Bundle
from mrqpso.mapreduce.remote.notices import Notices
from mrqpso.mapreduce.tasks import Assignment, rebuild_error
from mrqpso.methods.work import Payload, record_key
from mrqpso.processes import how_it_ended

log = logging.getLogger("mrqpso")

# A worker may lack mrqpso, and an executor may pickle functions only by name. So the function of every task
# is `eval`, and its arguments are this expression and a dictionary of the names in it.
CALL = "exec(source, module := {'__name__': 'mrqpso worker'}) or module['run'](**arguments)"
SOURCE = Path(worker.__file__).read_text()

SECONDS_TO_STOP = 10
_SHORTEST_PAUSE = 0.002  # seconds between looks at the tasks
_CRASHES = {signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGSEGV}


class Future(Protocol):
    """What is needed of a submitted task. Dask's futures and submitit's jobs have it too."""

    def done(self) -> bool: ...

    def result(self) -> str: ...

    def cancel(self) -> object: ...


class EngineTask(NamedTuple):
    request: dict[str, Any]  # the first argument of `worker.run`
    with_bundle: bool  # most workers have it already, or can read the driver's file
    assignment: Assignment

    @property
    def line(self) -> bytes:
        return str(self.request["line"]).encode()

    @property
    def is_first(self) -> bool:
        """The very first record makes a call whatever the time, so that there is a point to show."""
        return self.assignment.round_number == 0 and key_of(self.line) == record_key(0)


class EngineRunner(QueuedRunner):
    """An adapter says how to submit tasks to `launch.engine`, and how to cancel them."""

    patience = 0.0  # seconds for which the engine may refuse tasks while none of ours is running
    has_long_waits = False  # if so, a time limit gives up even the first record
    seconds_between_leases = 0.0  # at least, between a worker's looks at whether its record is still wanted

    def start(self) -> None:
        self.id, self.refusals = secrets.token_hex(8), Refusals(self.patience)
        self.bundle_file = self.scratch / f"{self.id}.tar.gz"
        self.has_crashed, self.notices = False, Notices()
        bundle = Bundle(self.work, self.launch)
        with StorageError.when_writing(self.bundle_file):
            bundle.write(self.bundle_file, with_mrjob=False)

    @abstractmethod
    def submit(self, tasks: list[EngineTask], round_size: int) -> Iterator[Future]:
        """Have the engine evaluate `CALL` for each task, and yield the futures in the same order.

        Tasks that are left, for want of room or after an error, are offered again.
        """

    @abstractmethod
    def cancel(self, futures: list[Future]) -> list[Future]:
        """Cancel these tasks, and return those that may still be running. These come again until done."""

    def withdraw(self, futures: list[Future]) -> list[Future]:
        """Cancel those of these tasks that have not started, and return them."""
        return []

    @cached_property
    def bundle(self) -> bytes:
        return self.bundle_file.read_bytes()

    def new_queue(self) -> MapQueue:
        return _EngineQueue(self)


class _EngineQueue(MapQueue):
    """A record is saved as soon as it is back, and sent again if it is lost."""

    def __init__(self, runner: EngineRunner) -> None:
        self._runner, self._size = runner, 1
        self._waiting: list[EngineTask] = []
        self._running: list[tuple[EngineTask, Future]] = []
        self._losses = Counter[bytes]()
        self._mapped: list[Mapped] = []
        self._latest = time.monotonic()  # when a task last came back
        work = runner.directory / "work"
        for earlier in [*work.glob("driver-*"), *work.glob("*/driver-*")]:
            earlier.unlink(missing_ok=True)
        # A worker that sees this file keeps its journal in the run directory, and stops once it is emptied.
        self._lease = work / f"driver-{secrets.token_hex(8)}"
        write_atomically(self._lease, [worker.lease_text().encode()], durable=False)

    def add(self, assignment: Assignment, lines: Iterable[bytes], size: int) -> None:
        assert assignment.round_files
        for line in lines:
            if (known := assignment.round_files.recall(key_of(line), line)) is None:
                self._waiting.append(self._task(assignment, line))
            else:
                self._mapped.append((assignment, known))
        self._size = size
        self._submit()

    def __len__(self) -> int:
        return len(self._waiting) + len(self._running) + len(self._mapped)

    def mapped(self, wait: float) -> Iterator[Mapped]:
        until = time.monotonic() + wait
        while True:
            for task, reply in self._replies():
                self._latest = time.monotonic()
                self._runner.refusals.reset()
                if "output" not in reply:
                    self._send_again(task, reply)
            self._give_up_late_tasks()
            self._submit()
            if self._mapped or (now := time.monotonic()) >= until:
                break
            if (limit := self._runner.job_timeout) and now - self._latest > limit:
                raise RunError(f"the engine did not finish a task within {limit:g} s; has it a worker?")
            time.sleep(min(max((now - self._latest) / 20, _SHORTEST_PAUSE), until - now))
        mapped, self._mapped = self._mapped, []
        return iter(mapped)

    def _task(self, assignment: Assignment, line: bytes, *, with_bundle: bool = False) -> EngineTask:
        runner, files = self._runner, assignment.round_files
        assert files
        orders = {name: getattr(assignment, name) for name in ("round_number", "deadline", "workers")}
        request = {
            "run": runner.id,
            "bundle": str(runner.bundle_file),
            "lease": str(self._lease),
            "seconds_between_looks": runner.seconds_between_leases,
            "directory": str(runner.directory),
            "keeps_calls": assignment.run_dir is not None,
            "assignment": orders | {"after_crash": runner.has_crashed},
            "line": line.decode(),
            "progress": read_progress(files, key_of(line)),
        }
        return EngineTask(request, with_bundle, assignment)

    def _submit(self) -> None:
        refusals, before = self._runner.refusals, len(self._running)
        if not (self._waiting and refusals.allow_offer):
            return
        try:
            for future, task in zip(
                self._runner.submit(self._waiting, self._size), self._waiting, strict=False
            ):
                self._running.append((task, future))
                refusals.reset()
        except Exception as error:  # each engine has its own
            refusals.note(error, len(self._running))
        finally:
            del self._waiting[: len(self._running) - before]

    def _give_up_late_tasks(self) -> None:
        """After the deadline a record makes no call, so one that has not started needs no worker."""
        tasks = self._waiting or [task for task, _ in self._running[:1]]
        if not tasks or time.time() < (tasks[0].assignment.deadline or math.inf):
            return
        gone = set(
            map(
                id,
                self._runner.withdraw([future for task, future in self._running if not self._must_run(task)]),
            )
        )
        late = [task for task, future in self._running if id(future) in gone]
        late += [task for task in self._waiting if not self._must_run(task)]
        self._running = [pair for pair in self._running if id(pair[1]) not in gone]
        self._waiting = list(filter(self._must_run, self._waiting))
        if any(task.is_first for task in late):
            raise RunError("the time limit (max_time) came before the first job had started")
        self._mapped += ((task.assignment, task.assignment.map_line(task.line)) for task in late)

    def _must_run(self, task: EngineTask) -> bool:
        return task.is_first and not self._runner.has_long_waits

    def _replies(self) -> Iterator[tuple[EngineTask, Payload]]:
        """Yield the reply of each task that is done, once what it brings is saved."""
        done = [index for index, (_, future) in enumerate(self._running) if future.done()]
        for index in reversed(done):
            task, future = self._running[index]
            try:
                reply = json.loads(future.result())
            except Exception as error:
                reply = {"lost": told(error)}
            files = task.assignment.round_files
            assert files
            write_progress(files, key_of(task.line), reply.get("progress", {}))
            output = reply.get("output", "").encode().splitlines(keepends=True)
            if reply.get("is_whole"):
                files.keep(key_of(task.line), task.line, output)
            if "output" in reply:
                self._mapped.append((task.assignment, output))
            del self._running[index]
            self._runner.notices.take(line.encode() for line in reply.get("notices", ()))
            yield task, reply

    def _send_again(self, task: EngineTask, reply: Payload) -> None:
        if "error" in reply and "part" not in reply["error"]:  # the user's, which every worker would have
            raise rebuild_error(reply["error"])
        if not ("needs_bundle" in reply or reply.get("is_blameless")):
            self._count_loss(task, key_of(task.line), reply)
        with_bundle = task.with_bundle or "needs_bundle" in reply
        self._waiting.append(self._task(task.assignment, task.line, with_bundle=with_bundle))

    def _count_loss(self, task: EngineTask, key: str, reply: Payload) -> None:
        """Raise the error of a record that is not worth another attempt."""
        self._losses[task.line] += 1
        is_last = self._losses[task.line] >= MAX_ATTEMPTS
        if "status" in reply:
            status = 128 - reply["status"] if reply["status"] > 128 else reply["status"]
            cause = f"{reply['lost']} {how_it_ended(status)}"
            if -status not in worker.STOP_SIGNALS:
                cause += ". If the objective crashes at some points, set on_error='skip'"
            if is_last or -status in _CRASHES:
                # A run that skips errors goes on with every call in a process of its own.
                is_last = task.request["assignment"]["after_crash"] or not task.assignment.work.skips_errors
                self._runner.has_crashed = not is_last
        elif "error" in reply:
            cause = f"{reply['error']['message']}\ndocs/engines.md says what a worker needs"
        else:
            cause = reply["lost"]
        if is_last:
            raise RunError(f"a worker could not finish its record: {cause}")
        log.debug("Record %s is sent again: %s", key, cause)

    def close(self) -> None:
        """Cancel the tasks that are left, and keep whatever they still bring back."""
        with contextlib.suppress(OSError):
            self._lease.write_bytes(b"")
        give_up = time.monotonic() + SECONDS_TO_STOP
        while self._running and time.monotonic() < give_up:
            with contextlib.suppress(Exception):  # it must not hide why the round stops
                list(self._replies())
            with contextlib.suppress(Exception):
                left = set(map(id, self._runner.cancel([future for _, future in self._running])))
                self._running = [pair for pair in self._running if id(pair[1]) in left]
            time.sleep(0.05 if self._running else 0)
        if self._running:
            log.warning("%d tasks could not be cancelled, and will run to their end", len(self._running))
        else:
            with contextlib.suppress(OSError):
                self._lease.unlink()
                self._lease.parent.rmdir()
