"""The base of the MRJob classes in jobs/: their records, and what a driver would check.

No driver stands between mrjob's steps. So each record carries the run's seed and the round's number, and the
summaries of earlier rounds travel from step to step as one more record.
"""

import contextlib
import io
import json
import os
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np

from mrqpso.errors import InputError
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.evaluation.prior import Prior
from mrqpso.evaluation.rules import Resources
from mrqpso.mapreduce.files import checksum
from mrqpso.mapreduce.job import MRJob
from mrqpso.mapreduce.records import from_json, to_json
from mrqpso.methods.base import Method, Past, Task
from mrqpso.methods.optimization import Optimization
from mrqpso.methods.records import Summary
from mrqpso.methods.work import SUMMARY, Payload, record_key
from mrqpso.problems.objective import Objective
from mrqpso.spec import Spec

M = TypeVar("M", bound=Method)
Pairs = Iterator[tuple[int | str, Any]]

RESULT = "result"  # the key of the line that holds the answer
_STAMP = "job"  # the entry of a record that names its run and its round


class RecordProtocol:
    """A record is a key, a tab and JSON. The result is JSON alone, as `mrqpso run --json` prints it."""

    def read(self, line: bytes) -> tuple[int | str, Any]:
        with contextlib.suppress(ValueError, LookupError, TypeError):
            if line.startswith(b"{") or not line.strip():
                return RESULT, json.loads(line.strip() or b"null")
            key, text = line.split(b"\t")
            if isinstance(record := from_json(text), dict):
                return SUMMARY if key == SUMMARY.encode() else int(key), record
        raise InputError(f"this line is not a record, such as --plan prints: {line!r:.80}")

    def write(self, key: int | str, record: Any) -> bytes:
        if key == RESULT:
            return json.dumps(record, allow_nan=False).encode()
        return b"%s\t%s" % ((record_key(key) if isinstance(key, int) else key).encode(), to_json(record))


class JobRequest(NamedTuple):
    """What a job's flags ask for. Each of its tasks reads them again."""

    spec: Spec
    objective: Objective
    prior: Evaluations | None
    seed: int | None  # None if it is left to the plan, whose records then bring it
    directory: Path  # where the user's relative paths start


class SteppedJob(MRJob, Generic[M]):
    """A whole run as one job, in which each of mrjob's steps is a round."""

    INPUT_PROTOCOL = INTERNAL_PROTOCOL = OUTPUT_PROTOCOL = RecordProtocol

    def __init__(self, args: Iterable[Any] | None = None) -> None:
        self._stamp: Payload | None = None  # that of this task's records
        self._past: list[Summary] = []
        self._source = ""
        super().__init__(list(map(str, sys.argv[1:] if args is None else args)))

    @property
    def request(self) -> JobRequest:
        raise NotImplementedError  # cli/job.py reads it from the command line

    # What a mapper and a reducer use.

    @cached_property
    def work(self) -> Optimization:
        request = self.request
        spec = replace(request.spec, seed=self._stamp["seed"]) if self._stamp else request.spec
        return Optimization(spec, request.objective, Prior(request.prior) if request.prior else None)

    @property
    def method(self) -> M:
        return cast(M, self.work.method)

    @contextlib.contextmanager
    def task(self, number: int) -> Iterator[Task]:
        """Yield the evaluator and the random streams of one record."""
        assert self._stamp
        task = self.work.task(self._stamp["round"], number, Resources())
        with contextlib.chdir(self.request.directory), np.errstate(all="ignore"):
            yield task
        if "mapreduce_task_id" in os.environ:  # in a shell's pipe, nobody reads counters
            self.stderr.write(b"\n")  # the objective may have left a line open
            self.increment_counter("mrqpso", "evaluations", task.evaluator.tally()["nfev"])

    def plan(self) -> bytes:
        """Return the lines of the first round's records."""
        stamp = {"seed": self.work.spec.seed, "round": 0, "flags": self._checksum}
        return b"".join(RecordProtocol().write(key, {_STAMP: stamp}) + b"\n" for key in self._keys)

    # mrjob's hooks.

    def configure_args(self) -> None:
        super().configure_args()
        self.arg_parser.add_argument("--plan", action="store_true")

    def execute(self) -> None:
        if self.options.run_combiner or self.options.run_spark:
            raise InputError("this job has only a --mapper and a --reducer")
        # mrjob's inline runner makes `sys.stdout` and `sys.stderr` binary files, to which nothing can print.
        self.sandbox(self.stdin, self.stdout, self.stderr)
        text = io.TextIOWrapper(self.stderr, errors="backslashreplace", write_through=True)
        try:
            with contextlib.redirect_stdout(text), contextlib.redirect_stderr(text):
                if self.options.plan:
                    self.stdout.write(self.plan())
                else:
                    super().execute()
        finally:
            text.detach()
            if "work" in vars(self):
                self.work.close()

    def run_job(self) -> None:
        """Print the result last. mrjob would print it wherever its reducer's part falls."""
        output, parts = self.stdout, io.BytesIO()
        self.sandbox(self.stdin, parts, self.stderr)
        super().run_job()
        output.writelines(sorted(parts.getvalue().splitlines(True), key=lambda line: line.startswith(b"{")))
        output.flush()

    def map_pairs(self, pairs: Iterable[Any], step_num: int = 0) -> Pairs:
        earlier = []

        def records() -> Pairs:
            for key, record in self._checked(pairs):
                if "source" in record:
                    raise InputError("these records are a mapper's output, which is for the --reducer")
                if key == SUMMARY:
                    earlier.append(record)
                else:
                    self._source = record_key(int(key))
                    yield key, record

        for key, record in super().map_pairs(records(), step_num):
            yield key, {**record, "source": self._source, _STAMP: self._stamp}
        for record in earlier:
            yield SUMMARY, {**record, "source": SUMMARY, _STAMP: self._stamp}

    def reduce_pairs(self, pairs: Iterable[Any], step_num: int = 0) -> Pairs:
        seen = set()
        for key, group in groupby(self._checked(pairs), lambda pair: pair[0]):
            assert self._stamp
            records = [record for _, record in group]
            if any("source" not in record for record in records):
                raise InputError("these records have not been through the --mapper")
            if key in seen:
                raise InputError("a reducer's input must be sorted, as by `sort`")
            seen.add(key)
            records.sort(key=lambda record: record["source"])  # the order of the shuffle must not matter
            if key == SUMMARY and self._stamp["round"]:
                if len(records) < 2 or records[-1]["source"] != SUMMARY:
                    raise InputError("a later round needs all the lines that the reducers before it printed")
                self._past = records.pop()["rounds"]
            stamp = {**self._stamp, "round": self._stamp["round"] + 1}
            with np.errstate(all="ignore"):
                output = list(super().reduce_pairs([(key, record) for record in records], step_num))
            if key == SUMMARY and self.method.extendable:  # a further round may follow
                yield SUMMARY, {"rounds": self._past, _STAMP: stamp}
            for to, body in output:
                yield to, body if to == RESULT else {**body, _STAMP: stamp}

    def _checked(self, pairs: Iterable[Any]) -> Pairs:
        """Yield the records without their stamps, once these show that they belong to this run and round."""
        for key, record in pairs:
            if key == RESULT:
                continue
            seed = self.request.seed
            stamp = record.pop(_STAMP, {"seed": seed, "round": 0, "flags": self._checksum})
            if stamp["seed"] is None:
                raise InputError("a record that --plan did not print needs --seed")
            if stamp["flags"] != self._checksum or seed not in (None, stamp["seed"]):
                raise InputError("the records were planned with other flags; give each command the same")
            if self._stamp is None:
                self._stamp = stamp
                self.__dict__.pop("work", None)  # which may have drawn a seed of its own
            elif stamp != self._stamp:
                raise InputError("the records are of different runs or rounds")
            if key != SUMMARY and not 0 <= key < len(self._keys):
                raise InputError(f"this run has {len(self._keys):,} records, and none is numbered {key}")
            yield key, record

    @cached_property
    def _keys(self) -> list[str]:
        return self.method.plan(self.work.spec, Past.of(self.work.spec, [])).keys

    @cached_property
    def _checksum(self) -> str:
        """It leaves out the seed, which a record brings, and paths, which may differ between machines."""
        spec = self.request.spec
        objective = [spec.objective.get(name) for name in ("kind", "name", "shift")]
        return checksum([to_json(spec.to_json() | {"seed": None, "objective": objective})])
