"""Make the runs that a study still lacks, and store each as soon as it can be seen."""

import logging
import shutil
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from mrqpso.errors import InputError, RunError, StorageError
from mrqpso.mapreduce.files import write_atomically
from mrqpso.mapreduce.records import from_line, key_of, to_line
from mrqpso.mapreduce.repeating import repeating
from mrqpso.mapreduce.round_files import RoundFiles
from mrqpso.mapreduce.runner import Launch, Round
from mrqpso.methods.work import Record
from mrqpso.runs.lock import LOCK_FILE, locked
from mrqpso.studies.store import Store
from mrqpso.studies.study import FailedRun, Study, digest
from mrqpso.studies.work import StudyWork

log = logging.getLogger("mrqpso")
Report = Callable[[int, int], object]  # is told how many of how many runs are finished

_RECORDS_PER_JOB = 200  # a cluster shows nothing until a job ends, so a kill there loses at most these
_POLL_SECONDS = 0.5


def _missing_records(study: Study, store: Store) -> list[Record]:
    """Earlier seeds come first, so that a study that is stopped early has runs of every setting."""
    missing = []
    for setting in {setting.key: setting for setting in study.settings}.values():
        for first in range(0, len(study.seeds), setting.batch):
            if seeds := [s for s in study.seeds[first : first + setting.batch] if not store.has(setting, s)]:
                missing.append((first, {"setting": setting.key, "seeds": seeds}))
    return [(digest(payload), payload) for _, payload in sorted(missing, key=lambda entry: entry[0])]


@contextmanager
def opened(directory: Path) -> Iterator[Store]:
    """Lock a study's directory, or make one, and take in what a driver that was killed had finished."""
    with locked(directory):
        store = Store(directory)
        if not store.path.exists():
            if any(path.name != LOCK_FILE for path in directory.iterdir()):
                raise InputError(f"{directory} holds other files than a study's; choose another directory")
            with StorageError.when_writing(store.path):
                store.path.touch()
        _Job(store).finish()
        yield store


def complete(study: Study, store: Store, launch: Launch, report: Report | None = None) -> list[FailedRun]:
    """Return the runs in which an algorithm of the user's failed."""
    job, failed = _Job(store), []
    if changed := store.changed(study):
        log.warning(
            "The settings of %s on %s%s have changed; the earlier runs are kept, but left out of the tables",
            changed[0].algorithm,
            changed[0].problem,
            f", and of {len(changed) - 1} more pairs," if len(changed) > 1 else "",
        )
    records, total = _missing_records(study, store), len(study.settings) * len(study.seeds)

    def look() -> None:
        job.collect()
        if report:
            report(sum(store.has(setting, seed) for setting in study.settings for seed in study.seeds), total)

    look()
    files = [*launch.files, *(file for setting in study.settings for file in setting.objective.files)]
    launch = replace(launch, files=list(dict.fromkeys(files)))
    settings = {setting.key: setting for setting in study.settings}
    for first in range(0, len(records), _RECORDS_PER_JOB):
        sent = records[first : first + _RECORDS_PER_JOB]
        work = StudyWork({payload["setting"]: settings[payload["setting"]] for _, payload in sent})
        try:
            job.begin(sent)
            with closing(launch.open(work, job.directory)) as runner, repeating(look, _POLL_SECONDS):
                returned = runner.run(Round(0, len(sent), sent)).summaries
            store.add(returned)
            for record in (record for record in returned if "failure" in record):
                setting = settings[record["setting"]]
                failed += [
                    FailedRun(setting.problem, setting.algorithm, s, record["failure"])
                    for s in record["seeds"]
                ]
        finally:
            job.finish()
        if lost := {key for key, _ in sent} - {record["source"] for record in returned}:
            raise RunError(f"{len(lost)} of {len(sent)} records did not come back; run the study again")
        look()
    return sorted(failed)


class _Job:
    """The job in progress. Its input stays on disk, since a result is recalled by its line."""

    def __init__(self, store: Store) -> None:
        self._store, self.directory = store, store.path.with_name("in-progress")
        self._input = self.directory / "input.records"
        lines = self._input.read_bytes().splitlines(keepends=True) if self._input.is_file() else []
        self._waiting = [line for line in lines if b"\t" in line]

    def begin(self, records: list[Record]) -> None:
        self._waiting = [to_line(*record) for record in records]
        write_atomically(self._input, self._waiting)

    def collect(self) -> None:
        files = RoundFiles(self.directory, 0)
        outputs = {line: files.recall(key_of(line), line) for line in self._waiting}
        self._store.add(from_line(line)[1] for output in outputs.values() for line in output or ())
        self._waiting = [line for line, output in outputs.items() if output is None]

    def finish(self) -> None:
        self.collect()
        self._waiting = []
        shutil.rmtree(self.directory, ignore_errors=True)
