"""Dask: the caller's `Client`, or one that `-r dask` connects for the run."""

import contextlib
import logging
import secrets
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mrqpso.errors import InputError, RunError
from mrqpso.mapreduce.engines.rounds import CALL, SOURCE, EngineRunner, EngineTask, Future
from mrqpso.mapreduce.runner import usable_cores

log = logging.getLogger("mrqpso")


class DaskRunner(EngineRunner):
    def start(self) -> None:
        super().start()
        self._client = self._connect() if self.launch.engine is None else self.launch.engine
        if self._client.asynchronous:
            raise InputError("an asynchronous Dask client cannot be a runner; make an ordinary one")
        self.at_close.callback(vars(self).pop, "_shared_bundle", None)  # so that the cluster forgets it

    def submit(self, tasks: list[EngineTask], round_size: int) -> Iterator[Future]:
        for request, with_bundle, _ in tasks:
            bundle = self._shared_bundle if with_bundle else None
            arguments = {"task": request, "bundle": bundle, "is_cancelled": _cancellation_test()}
            key = f"mrqpso-{secrets.token_hex(16)}"
            yield self._client.submit(eval, CALL, {"source": SOURCE, "arguments": arguments}, key=key)

    def cancel(self, futures: list[Future]) -> list[Future]:
        self._client.cancel(futures)
        return []

    def withdraw(self, futures: list[Any]) -> list[Future]:
        assigned = {key for keys in self._client.processing().values() for key in keys}
        self._client.cancel(queued := [f for f in futures if f.key not in assigned and not f.done()])
        return queued

    @cached_property
    def _shared_bundle(self) -> Any:
        """The result of a task, since scattered data would be lost with the worker that holds it."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(bytes, self.bundle, key=f"mrqpso_bundle-{self.id}")

    def _connect(self) -> Any:
        try:
            import dask
            import distributed
        except ImportError:
            raise InputError("runner 'dask' needs Dask: pip install 'dask[distributed]'") from None
        match [word for word in self.launch.runner_args if word != "--no-conf"]:
            case []:
                with contextlib.suppress(ValueError):
                    return distributed.default_client()
                where = {"address": dask.config.get("scheduler-address", None)}
            case [address] if not address.startswith("-"):
                where = {"address": address}
            case ["--scheduler-file", path]:
                if not Path(path).is_file():  # Dask would wait for it for ever
                    raise InputError(f"the scheduler file {path} does not exist")
                where = {"scheduler_file": path}
            case _:
                raise InputError(
                    "runner 'dask' takes a scheduler's address, such as tcp://host:8786, or "
                    f"--scheduler-file FILE, not {' '.join(self.launch.runner_args)!r}"
                )
        if not any(where.values()):
            where = {"address": self.at_close.enter_context(self._local_cluster(distributed))}
        try:
            client = distributed.Client(**where, set_as_default=False)
        except (OSError, ValueError) as error:
            raise RunError(f"cannot reach Dask's scheduler: {error}") from None
        self.at_close.callback(client.close)
        return client

    def _local_cluster(self, distributed: Any) -> Any:
        """One worker in this process is enough, since each of its threads has a task process."""
        slots = self.launch.workers if self.launch.workers > 1 else usable_cores()
        self.launch = replace(self.launch, workers=1)  # they are the slots now, and a record starts no more
        log.info("No Dask scheduler is named, so the run uses %d processes on this machine", slots)
        return distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=slots,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            local_directory=str(self.scratch),
        )


def _cancellation_test() -> Callable[[], bool]:
    """Dask lets a cancelled task run on, so the task asks. A nested function is pickled by value."""

    def is_cancelled() -> bool:
        from distributed import get_worker

        worker = get_worker()
        return bool(worker.state.tasks[worker.get_current_task()].state == "cancelled")

    return is_cancelled
