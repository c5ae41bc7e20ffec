"""Any `concurrent.futures.Executor`, or an object with a like `submit`, such as submitit's."""

from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path

from mrqpso.mapreduce.engines.refusals import EXECUTOR_PATIENCE
from mrqpso.mapreduce.engines.rounds import CALL, SOURCE, EngineRunner, EngineTask, Future
from mrqpso.mapreduce.engines.slurm.runner import SlurmRunner
from mrqpso.mapreduce.engines.threads import ThreadRunner
from mrqpso.mapreduce.runner import Launch, Runner
from mrqpso.methods.work import Work
from mrqpso.problems.command import Program
from mrqpso.problems.file_function import FileFunction
from mrqpso.problems.problem import Problem


def open_executor(work: Work, launch: Launch, run_dir: Path | None) -> Runner:
    """A pool of threads calls the caller's own functions, with their locks and connections, not copies."""
    is_callers = not any(isinstance(c, Program | FileFunction | Problem) for c in work.callables)
    if type(getattr(launch.engine, "_executor", launch.engine)).__name__ == "SlurmExecutor":
        return SlurmRunner(work, launch, run_dir)
    in_threads = is_callers and isinstance(launch.engine, ThreadPoolExecutor)
    return (ThreadRunner if in_threads else ExecutorRunner)(work, launch, run_dir)


class ExecutorRunner(EngineRunner):
    patience = EXECUTOR_PATIENCE

    def submit(self, tasks: list[EngineTask], round_size: int) -> Iterator[Future]:
        executor = self.launch.engine
        # On a batch system, asking for the bundle would cost a second wait in the queue.
        always = not isinstance(executor, Executor)
        for request, with_bundle, _ in tasks:
            arguments = {"task": request, "bundle": self.bundle if with_bundle or always else None}
            yield executor.submit(eval, CALL, {"source": SOURCE, "arguments": arguments})

    def withdraw(self, futures: list[Future]) -> list[Future]:
        return [future for future in futures if isinstance(self.launch.engine, Executor) and future.cancel()]

    def cancel(self, futures: list[Future]) -> list[Future]:
        running = [future for future in futures if not future.cancel()]
        return running if isinstance(self.launch.engine, Executor) else []  # a batch system kills its jobs
