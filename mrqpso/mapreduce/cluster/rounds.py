"""Rounds on a cluster: state stays in its file system from job to job, and the driver reads the summary."""

import contextlib
import logging
import os
import secrets
import shutil
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent import futures
from functools import cached_property
from math import ceil
from pathlib import Path
from typing import ClassVar

from mrqpso.errors import InputError, RunError, StorageError
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.evaluation.tally import Tally
from mrqpso.mapreduce.cluster.client import Limits, Transcript, run_client
from mrqpso.mapreduce.cluster.faults import ClusterFault
from mrqpso.mapreduce.cluster.mirror import Mirror
from mrqpso.mapreduce.cluster.mrqpso_channel import BUNDLE, ERROR_KEY, decode
from mrqpso.mapreduce.cluster.routing import MOST_REDUCERS
from mrqpso.mapreduce.cluster.stores import LocalStore
from mrqpso.mapreduce.cluster.submitter import ClusterJob, Submitter
from mrqpso.mapreduce.cluster.workspace import Workspace
from mrqpso.mapreduce.files import PARTIAL_SUFFIX, file_checksum
from mrqpso.mapreduce.on_disk import OnDiskRunner
from mrqpso.mapreduce.records import from_line
from mrqpso.mapreduce.remote.bundle import Bundle
from mrqpso.mapreduce.remote.notices import NOTICE_KEY, Notices
from mrqpso.mapreduce.repeating import repeating
from mrqpso.mapreduce.round_files import RoundFiles
from mrqpso.mapreduce.runner import Ended, Round, RoundOutput
from mrqpso.mapreduce.tasks import Assignment, rebuild_error
from mrqpso.methods.work import Payload

log = logging.getLogger("mrqpso")
_RECORDS_A_REDUCER = 200
_FAULTS_LOGGED = 5
# Each job holds an application master, of which a queue admits few. So few jobs share an asynchronous run.
_OVERLAPPING_JOBS, _MOST_JOBS = 4, 64
_COUNTERS_LOGGED = {"Launched map tasks": "map tasks", "evaluations": "evaluations", "failures": "failures"}


class ClusterRunner(OnDiskRunner):
    """It also takes state from the run directory, and puts it there when the run is over."""

    submitter_class: ClassVar[type[Submitter]]

    def start(self) -> None:
        self._submitter = self.submitter_class(self.launch.runner_args, self.scratch)
        self._submitter.check()
        self._reducers = self._submitter.reducers
        self._bundle: Bundle | None = Bundle(self.work, self.launch)  # until it is staged
        self._needed: set[str] = set()  # the states that a resumed run could start from
        self._latest_round = -1
        self._began = False  # whether there may be files of ours on the cluster
        self._watched = False  # whether anyone asks how a round is going, which costs a JVM each time
        self._notices = Notices()
        self._mirrors: dict[int, Mirror] = {}  # of the rounds that are not yet saved
        self._jobs: dict[futures.Future[tuple[list[bytes], Payload | None]], int] = {}  # and their rounds
        self._threads = self.at_close.enter_context(futures.ThreadPoolExecutor(_MOST_JOBS, "mrqpso-job"))
        self._uploading, self._abandoned = threading.RLock(), threading.Event()
        self.at_close.callback(self._leave_cluster)

    @cached_property
    def _space(self) -> Workspace:
        """Found when first needed, so that a finished run opens without its cluster."""
        return Workspace(*self._submitter.storage(), self.run_dir, self.scratch / "outbox")

    def run(self, round_: Round) -> RoundOutput:
        self._round = round_
        if isinstance(self._space.store, LocalStore):  # then the run directory is the safer place for state
            return super().run(round_)
        self._round_files = RoundFiles(self.directory, round_.number)
        if round_.state and "uri" in round_.state:
            self._needed.add(round_.state["uri"])
            summary, state = self._run_job(round_, _parts(round_.state))
        else:
            summary, state = self._run_job_on(round_, self._input(round_))
        self._latest_round = round_.number
        if state:
            self._needed.add(state["uri"])
        return RoundOutput([from_line(line)[1] for line in summary], state)

    def execute(self, assignment: Assignment, lines: Iterable[bytes], size: int) -> Iterator[bytes]:
        summary, state = self._run_job_on(self._round, lines)
        yield from summary
        if state:
            yield from self._read(_parts(state))
            self.discard(state)

    def group_size(self, slots: int) -> int | None:
        return ceil(slots / _OVERLAPPING_JOBS)

    def begin(self, round_: Round) -> None:
        self._jobs[self._threads.submit(self._run_job_on, round_, self._input(round_))] = round_.number

    def ended(self, wait: float) -> Iterator[Ended]:
        for job in futures.wait(self._jobs, wait, futures.FIRST_COMPLETED).done:
            number = self._jobs.pop(job)
            yield from ((number, from_line(line)[1]) for line in job.result()[0])

    def abandon(self) -> None:
        self._abandoned.set()
        futures.wait(self._jobs)

    def holds(self, state: Payload) -> bool:
        if "uri" not in state:
            return super().holds(state)
        if isinstance(self._space.store, LocalStore):
            raise InputError(
                f"this run's populations are in {state['uri']}; resume it with runner {state['runner']!r}, "
                "and with settings that keep the jobs' files on that cluster"
            )
        if whole := self._space.store.exist(_parts(state)):
            self._needed.add(state["uri"])
        return whole

    def discard(self, state: Payload) -> None:
        super().discard(state)
        if "uri" in state:
            self._needed.discard(state["uri"])
            self._throw_away(state["uri"])

    def saved(self, round_number: int) -> None:
        super().saved(round_number)
        if mirror := self._mirrors.pop(round_number, None):
            self._throw_away(mirror.uri)

    def bring_home(self, round_number: int) -> None:
        if (mirror := self._mirrors.get(round_number)) and round_number not in self._jobs.values():
            mirror.bring_home()

    def tallies(self) -> list[Tally]:
        self._watched = True
        return super().tallies()

    def finished_calls(self) -> Evaluations | None:
        self._watched = True
        return super().finished_calls()

    def retire(self, state: Payload) -> Payload | None:
        """Nothing stays on the cluster, and any runner can carry the run on with a larger budget."""
        if "uri" not in state or isinstance(self._space.store, LocalStore):
            return state
        at_home = None
        if self.run_dir and state["round"] >= self._latest_round:
            path = self._path({"file": f"{state['round']:04d}.records"})
            try:
                self._download(_parts(state), path)
            except RunError as error:
                log.warning("The last populations stay in %s: %s", state["uri"], error)
                self._needed.add(state["uri"])
                return state
            at_home = {"file": path.name, "checksum": file_checksum(path)}
        self._began = True
        self._needed.discard(state["uri"])
        return at_home

    def _leave_cluster(self) -> None:
        for mirror in self._mirrors.values() if self.run_dir else ():  # cut short, or never saved
            mirror.bring_home()
            if mirror.is_home:
                self._throw_away(mirror.uri)
            else:
                self._needed.add(mirror.uri)
        kept = bool(self.run_dir and self._needed)
        if self._began and self._submitter.cleans_up:
            self._space.clear(everything=not kept)
        if kept:
            log.info("The run's state stays in %s until it is resumed and finishes", self._space.root)

    def _run_job_on(self, round_: Round, lines: Iterable[bytes]) -> tuple[list[bytes], Payload | None]:
        with self._uploading, StorageError.when_writing(f"temporary files in {self.scratch}"):
            uri = self._space.add_input(lines)
        outcome = self._run_job(round_, [uri])
        self._throw_away(uri)
        return outcome

    def _run_job(self, round_: Round, inputs: list[str]) -> tuple[list[bytes], Payload | None]:
        """The summary's lines, and where the other records are, if there are any."""
        mirror = self._prepare(round_)
        began, output, reducers = time.monotonic(), self._space.new_directory(), self._count_reducers(round_)
        orders = {
            "round": round_.number,
            "deadline": round_.deadline,
            "workers": self.launch.workers,
            "run_dir": str(self.run_dir or ""),
            "reducers": reducers,
            "mirror": mirror.uri,
            "begun_before": mirror.begun_before,
        }
        job = ClusterJob(
            f"Round {round_.number + 1}", f"mrqpso-{secrets.token_hex(8)}", inputs, output, orders
        )
        try:
            transcript = self._submit(job, mirror)
            lines = self._first_part(job, transcript, mirror)
        except BaseException:
            mirror.bring_home()
            self._throw_away(output)
            raise
        self._notices.take(line for line in lines if line.startswith(NOTICE_KEY))
        summary = [line for line in lines if not line.startswith(NOTICE_KEY)]
        counters = transcript.counters
        counts = [f"{name} {counters[key]:,}" for key, name in _COUNTERS_LOGGED.items() if key in counters]
        log.info(
            "%s took %.1f s: %s", job.title, time.monotonic() - began, ", ".join(counts) or "no counters"
        )
        if reducers == 1 or counters.get("Reduce output records") == len(lines):
            self._throw_away(output)
            return summary, None
        return summary, {
            "runner": self.launch.runner,
            "uri": output,
            "parts": reducers,
            "round": round_.number,
        }

    def _count_reducers(self, round_: Round) -> int:
        """The summary has one to itself."""
        if not round_.leaves_state:
            return 1
        return min(max(self._reducers or 1 + ceil(round_.size / _RECORDS_A_REDUCER), 2), MOST_REDUCERS)

    def _prepare(self, round_: Round) -> Mirror:
        """Upload all that the round's job needs, in one call."""
        if earlier := self._mirrors.get(round_.number):
            self._throw_away(earlier.uri)
        with self._uploading, StorageError.when_writing(f"the job's files for {self._space.files}"):
            if self._bundle:
                archive = self.scratch / f"{BUNDLE}.tar.gz"
                self._bundle.write(archive)
                self._submitter.stage(archive, self._space)
                self._bundle = None
            mirror = Mirror(self._space, RoundFiles(self.directory, round_.number).path, round_.size)
            self._mirrors[round_.number] = mirror
            self._began = True
            self._space.upload()
        return mirror

    def _submit(self, job: ClusterJob, mirror: Mirror) -> Transcript:
        yarn = self._submitter.yarn()
        transcript = Transcript(job.title, on_yarn=bool(yarn))

        def look() -> None:
            if self._watched and transcript.mapped < 100:
                mirror.look(mapping=transcript.mapped > 0 or isinstance(self._space.store, LocalStore))

        with repeating(look, 0.5):
            command, environment = self._submitter.command(job)
            limits = Limits(self.job_timeout, self._abandoned)
            run_client(command, environment, transcript, yarn=yarn, tag=job.tag, limits=limits)
        return transcript

    def _first_part(self, job: ClusterJob, transcript: Transcript, mirror: Mirror) -> list[bytes]:
        """The output of the summary's reducer. Raises the error that ended the job, if one did."""
        # After any failure, since Hadoop's client does not say how a task's last attempt ended.
        if transcript.nodes_error or not transcript.succeeded:
            mirror.bring_home()
        if transcript.succeeded:
            lines = list(self._read([f"{job.output}/part-00000"]))
            errors = [decode(line.split()[1].decode()) for line in lines if line.startswith(ERROR_KEY)]
        else:
            errors = (
                [decode(transcript.error)] if transcript.error else [e for e in mirror.errors if e["final"]]
            )
        if errors:
            error = min(errors, key=lambda error: "part" in error)  # the user's own comes first
            raise ClusterFault(error["part"], error["message"]) if "part" in error else rebuild_error(error)
        causes = sorted({error["message"].partition("\n")[0] for error in mirror.errors})
        for message in causes[:_FAULTS_LOGGED]:
            log.warning("%s: a task was tried again, since %s", job.title, message)
        if not transcript.succeeded:
            raise transcript.failure()
        return lines

    def _read(self, uris: list[str]) -> Iterator[bytes]:
        path = self.scratch / f"download-{threading.get_ident()}"
        with StorageError.when_writing(path):
            self._space.store.download(uris, path)
        with path.open("rb") as file:
            path.unlink()
            yield from file

    def _download(self, uris: list[str], path: Path) -> None:
        """Atomically, and not through the temporary directory, which may be too small for the state."""
        draft = path.with_name(f"download{PARTIAL_SUFFIX}") / path.name  # Hadoop puts a checksum beside it
        with StorageError.when_writing(path), contextlib.ExitStack() as tidy:
            draft.parent.mkdir(parents=True, exist_ok=True)
            tidy.callback(shutil.rmtree, draft.parent)
            self._space.store.download(uris, draft)
            with draft.open("rb") as file:
                os.fsync(file.fileno())
            draft.replace(path)

    def _throw_away(self, uri: str) -> None:
        if self._submitter.cleans_up:
            with self._uploading:
                self._space.throw_away(uri)


def _parts(state: Payload) -> list[str]:
    """The first part of a job's output is the summary."""
    return [f"{state['uri']}/part-{number:05d}" for number in range(1, state["parts"])]
