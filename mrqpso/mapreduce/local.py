"""mrjob's inline and local runners, adjusted where they would harm the caller's process or waste its time.

Both run a round as mrjob does: split, map, sort, reduce. Unlike mrjob's own classes they leave the process's
directory and streams alone, start no more tasks than there are workers, and stop all tasks when one fails.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from itertools import cycle, islice
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from mrqpso.errors import StorageError
from mrqpso.mapreduce.compat import import_mrjob
from mrqpso.mapreduce.job import RoundJob
from mrqpso.mapreduce.on_disk import OnDiskRunner
from mrqpso.mapreduce.runner import Launch
from mrqpso.mapreduce.shipping import pack
from mrqpso.mapreduce.task_process import TaskProcess
from mrqpso.mapreduce.tasks import Assignment
from mrqpso.methods.work import Payload, Work

if TYPE_CHECKING:
    from mrjob.inline import InlineMRJobRunner
    from mrjob.local import LocalMRJobRunner
    from mrjob.sim import SimMRJobRunner
else:
    SimMRJobRunner = import_mrjob("sim").SimMRJobRunner
    InlineMRJobRunner = import_mrjob("inline").InlineMRJobRunner
    LocalMRJobRunner = import_mrjob("local").LocalMRJobRunner

TaskFunction = Callable[[IO[bytes], IO[bytes], IO[bytes], str, dict[str, str]], None]


class _Simulation(SimMRJobRunner):
    """Paths are never globbed, so brackets in them are harmless."""

    assignment: Assignment
    lines: Iterable[bytes]
    map_tasks = 1

    def _make_unique_job_key(self, label: Any = None, owner: Any = None) -> str:
        return "job"  # its temporary directory is private

    def _input_paths_for_step(self, step_num: int) -> list[str]:
        return []

    def _split_mapper_input(self, input_paths: Any, step_num: int) -> list[dict[str, Any]]:
        """Deal the records out like cards."""
        with ExitStack() as stack:
            splits = islice(self._yield_split_fileobjs("mapper", step_num), self.map_tasks)
            files = [stack.enter_context(file) for file in splits]
            for file, line in zip(cycle(files), self.lines):
                file.write(line)
            return [{"file": file.name, "start": 0, "length": file.tell()} for file in files]

    def _split_reducer_input(self, step_num: int) -> int:
        path = Path(self._task_input_path("reducer", step_num, 0))
        path.parent.mkdir(parents=True)
        Path(self._sorted_reducer_input_path(step_num)).rename(path)
        return 1

    def _parse_task_counters(self, task_type: str, step_num: int) -> None:
        """Tasks post their tallies on the round_files."""

    def _invoke_task_func(self, task_type: str, step_num: int, task_num: int) -> TaskFunction:
        def in_this_process(stdin: IO[bytes], stdout: IO[bytes], stderr: IO[bytes], *_: Any) -> None:
            job = RoundJob(self._args_for_task(step_num, task_type)).sandbox(stdin, stdout, stderr)
            job.assignment = self.assignment
            job.execute()

        return in_this_process


class _Inline(_Simulation, InlineMRJobRunner):
    pass


class _Local(_Simulation, LocalMRJobRunner):
    """Map tasks are subprocesses. The one reducer calls no objective, and is not worth a process."""

    processes: list[TaskProcess]
    order: Payload  # what all its tasks are told

    def _run_multiple(self, funcs: Iterable[Callable[[], None]], num_processes: Any = None) -> None:
        with ThreadPoolExecutor(self.map_tasks) as threads:
            try:
                for future in as_completed([threads.submit(func) for func in funcs]):
                    future.result()
            except BaseException:
                for process in self.processes:
                    process.kill()
                raise

    def _invoke_task_func(self, task_type: str, step_num: int, task_num: int) -> TaskFunction:
        if task_type == "reducer":
            return super()._invoke_task_func(task_type, step_num, task_num)
        order = self.order | {"arguments": self._args_for_task(step_num, task_type)}

        def in_subprocess(stdin: IO[bytes], stdout: IO[bytes], *_: Any) -> None:
            self.processes[task_num].run(order | {"input": stdin.name, "output": stdout.name})

        return in_subprocess


class InlineRunner(OnDiskRunner):
    def simulation(self, assignment: Assignment, size: int, **settings: Any) -> _Simulation:
        simulation: _Simulation = RoundJob(["--no-conf", "-r", "inline"]).new_runner(_Inline, **settings)
        return simulation

    def execute(self, assignment: Assignment, lines: Iterable[bytes], size: int) -> Iterator[bytes]:
        settings = {"local_tmp_dir": str(self.scratch), "check_input_paths": False, "input_paths": ["-"]}
        with (
            StorageError.when_writing(f"temporary files in {self.scratch}"),
            self.simulation(assignment, size, **settings) as simulation,
        ):
            simulation.assignment, simulation.lines = assignment, lines
            simulation.run()
            with Path(simulation.get_output_dir(), "part-00000").open("rb") as output:
                yield from output


class LocalRunner(InlineRunner):
    def __init__(self, work: Work, launch: Launch, run_dir: Path | None) -> None:
        self._packed_work = pack(work)  # first, so that a refusal leaves nothing behind
        super().__init__(work, launch, run_dir)
        self._processes = [TaskProcess(self.scratch) for _ in range(launch.workers)]

    def lanes(self, size: int) -> int:
        """Workers that have no record of their own go to the lanes of those that have, in equal shares."""
        return max(self.launch.workers // size, 1)

    def simulation(self, assignment: Assignment, size: int, **settings: Any) -> _Simulation:
        work = self.scratch / "work.pickle"
        if not work.exists():
            work.write_bytes(self._packed_work)
        job = RoundJob(["--no-conf", "-r", "local", "--no-bootstrap-mrjob"])
        simulation: _Local = job.new_runner(_Local, **settings)
        simulation.map_tasks, simulation.processes = min(self.launch.workers, size), self._processes
        simulation.order = {
            "work": str(work),
            "round": assignment.round_number,
            "deadline": assignment.deadline,
            "lanes": assignment.lanes,
            "run_dir": str(self.directory),
        }
        return simulation

    def close(self) -> None:
        with ExitStack() as closing:
            closing.callback(super().close)
            for process in self._processes:
                closing.callback(process.close)
                process.dismiss()
