"""What the runners share: state and work in progress are files in one directory."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from mrqpso.errors import InputError, StorageError
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.evaluation.tally import Tally
from mrqpso.limits import MAX_ATTEMPTS
from mrqpso.mapreduce.files import file_checksum, write_atomically
from mrqpso.mapreduce.records import from_line, key_of, to_line
from mrqpso.mapreduce.round_files import RoundFiles
from mrqpso.mapreduce.runner import Launch, Round, RoundOutput, Runner
from mrqpso.mapreduce.tasks import Assignment
from mrqpso.methods.work import SUMMARY, Payload, Work
from mrqpso.processes import scratch_directory


class OnDiskRunner(Runner):
    """By itself it maps in this process. A subclass changes where records are mapped, or the whole round."""

    attempts = MAX_ATTEMPTS
    directory: Path

    def __init__(self, work: Work, launch: Launch, run_dir: Path | None) -> None:
        super().__init__(work, launch, run_dir)
        self._round_files: RoundFiles | None = None
        with contextlib.ExitStack() as self.at_close:  # so that a failure to start leaves nothing behind
            self.scratch = Path(self.at_close.enter_context(scratch_directory()))
            self.directory = run_dir or self.scratch
            self.at_close.callback(work.close)
            self.start()
            self.at_close = self.at_close.pop_all()

    def start(self) -> None:
        """Set up what the rounds need, and give `at_close` whatever must be ended."""

    def execute(self, assignment: Assignment, lines: Iterable[bytes], size: int) -> Iterator[bytes]:
        """The reducers' output for `size` input lines."""
        return assignment.reduce_lines(sorted(self.map_lines(assignment, lines, size), key=key_of))

    def map_lines(self, assignment: Assignment, lines: Iterable[bytes], size: int) -> list[bytes]:
        return [output for line in lines for output in assignment.map_line(line)]

    def workers_for_each(self, size: int) -> int:
        return self.launch.workers

    def assignment(self, round_: Round) -> Assignment:
        number, deadline = round_.number, round_.deadline
        self._round_files = files = RoundFiles(self.directory, number)
        with StorageError.when_writing(files.path):
            files.path.mkdir(parents=True, exist_ok=True)
        workers = self.workers_for_each(round_.size)
        return Assignment(self.work, number, deadline, workers, files, self.attempts, self.run_dir)

    def run(self, round_: Round) -> RoundOutput:
        assignment, summaries = self.assignment(round_), list[Payload]()

        def state_lines() -> Iterator[bytes]:
            for line in output:
                if key_of(line) == SUMMARY:
                    summaries.append(from_line(line)[1])
                else:
                    yield line

        path = self._path({"file": f"{round_.number:04d}.records"})
        output = self.execute(assignment, self._input(round_), round_.size)
        # A checksum guards the state, so it need not wait for the disk: the round before it is kept too.
        write_atomically(path, state_lines(), durable=False)
        state = {"file": path.name, "checksum": file_checksum(path)}
        if path.stat().st_size == 0:
            self.discard(state)
            return RoundOutput(summaries, None)
        return RoundOutput(summaries, state)

    def holds(self, state: Payload) -> bool:
        if "file" not in state:
            runner = state["runner"]
            raise InputError(f"this run's populations are on a cluster; resume it with runner {runner!r}")
        return bool(file_checksum(self._path(state)) == state["checksum"])

    def discard(self, state: Payload) -> None:
        if "file" in state:
            with contextlib.suppress(OSError):
                self._path(state).unlink(missing_ok=True)
                self._path(state).parent.rmdir()

    def saved(self, round_number: int) -> None:
        self._round_files = None
        RoundFiles(self.directory, round_number).clear()

    def tallies(self) -> list[Tally]:
        return files.tallies() if (files := self._round_files) else []

    def finished_calls(self) -> Evaluations | None:
        return files.finished_calls() if (files := self._round_files) else None

    def close(self) -> None:
        self.at_close.close()

    def _input(self, round_: Round) -> Iterator[bytes]:
        if round_.state is None:
            yield from (to_line(*record) for record in round_.records or ())
        else:
            with self._path(round_.state).open("rb") as file:
                yield from file

    def _path(self, state: Payload) -> Path:
        return self.directory / "state" / Path(state["file"]).name
