"""What the MRJob classes in jobs/ share: their arguments, their records, and what a driver would check.

No driver stands between mrjob's steps. So each record carries the run's seed and the round's number, and the
summaries of earlier rounds travel from step to step as one more record.
"""

import contextlib
import io
import json
import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from glob import glob
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar, cast

import numpy as np

from mrqpso.cli.app import refuse
from mrqpso.cli.job_arguments import holds_records, sort_arguments
from mrqpso.cli.job_protocol import RESULT, RecordProtocol
from mrqpso.cli.job_request import JobRequest
from mrqpso.cli.job_script import drive
from mrqpso.cli.settings import OBJECTIVES
from mrqpso.cli.terminal import tell
from mrqpso.errors import InputError, MrqpsoError
from mrqpso.evaluation.prior import Prior
from mrqpso.evaluation.rules import Resources
from mrqpso.inputs.config import read_setting
from mrqpso.mapreduce.compat import import_mrjob
from mrqpso.mapreduce.files import checksum
from mrqpso.mapreduce.records import to_json
from mrqpso.mapreduce.runner import make_launch
from mrqpso.methods.base import Method, Past, Task
from mrqpso.methods.optimization import Optimization
from mrqpso.methods.records import Summary
from mrqpso.methods.work import SUMMARY, Payload, record_key
from mrqpso.runs.summarizing import InProgress, final_stop, make_result

if TYPE_CHECKING:
    from mrjob.job import MRJob
else:
    MRJob = import_mrjob("job").MRJob

M = TypeVar("M", bound=Method)
Pairs = Iterator[tuple[int | str, Any]]

_STAMP = "job"  # the entry of a record that names its run and its round


class MethodJob(MRJob, Generic[M]):
    """A subclass names its method, and writes `mapper` and `reducer` with that method's own steps."""

    METHOD: ClassVar[str]
    PROBLEM: ClassVar[str]  # what is minimised if no objective and no config is given
    DIM: ClassVar[int]
    INPUT_PROTOCOL = INTERNAL_PROTOCOL = OUTPUT_PROTOCOL = RecordProtocol

    def __init__(self, args: Iterable[Any] | None = None) -> None:
        self._stamp: Payload | None = None  # that of this task's records
        self._past: list[Summary] = []
        self._source = ""
        super().__init__(list(map(str, sys.argv[1:] if args is None else args)))

    # What a mapper and a reducer use.

    @cached_property
    def work(self) -> Optimization:
        request = self._request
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
        with contextlib.chdir(self._request.directory), np.errstate(all="ignore"):
            yield task
        if "mapreduce_task_id" in os.environ:  # in a shell's pipe, nobody reads counters
            self.stderr.write(b"\n")  # the objective may have left a line open
            self.increment_counter("mrqpso", "evaluations", task.evaluator.tally()["nfev"])

    def result(self, summary: Summary) -> dict[str, Any]:
        """Return the run's result after the round that `summary` sums up, as `Result.to_dict` does."""
        spec, prior = self.work.spec, self._request.prior
        sent, returned = Counter(self._keys), Counter(summary["sources"])
        if twice := returned - sent:
            raise InputError(f"record {min(twice)} was mapped more than once")
        if not final_stop(spec, Past(self._past, prior)):  # or this step was one too many, and did nothing
            self._past.append(summary)
        past = Past(self._past, prior)
        missing = (sent - returned).total()
        stop = None if missing else final_stop(spec, past)
        result = make_result(spec, past, InProgress(), stop or "unfinished", 0)
        assert result
        content = {name: value for name, value in result.to_dict().items() if name != "seconds"}
        if missing:
            content["message"] += f": {missing:,} of the round's {len(sent):,} records are missing"
        return content

    def plan(self) -> bytes:
        """Return the lines of the first round's records."""
        stamp = {"seed": self.work.spec.seed, "round": 0, "flags": self._checksum}
        return b"".join(RecordProtocol().write(key, {_STAMP: stamp}) + b"\n" for key in self._keys)

    # mrjob's hooks.

    @classmethod
    def run(cls) -> None:
        try:
            job = cls()
            if not (job.options.plan or job.is_task() or job.options.args or job._reads_standard_input()):
                sys.exit(drive(job._arguments, cls.METHOD, cls.PROBLEM))
            # The objective cannot touch the records: what it prints goes to standard error.
            with os.fdopen(os.dup(1), "wb") as records:
                os.dup2(2, 1)
                job.sandbox(job.stdin, records, job.stderr).execute()
        except InputError as error:
            sys.exit(refuse(str(error)))
        except BrokenPipeError:  # as after `--plan | head`
            sys.exit(1)
        except (MrqpsoError, OSError) as error:
            tell(f"mrqpso: error: {error}")
            sys.exit(1)

    def configure_args(self) -> None:
        super().configure_args()
        self.arg_parser.add_argument("--plan", action="store_true")
        self.add_passthru_arg("--request")  # our flags and their directory, which mrjob hands to each task

    def load_args(self, args: list[str]) -> None:
        found = self._arguments = sort_arguments(args, self.arg_parser)
        has_objective = found.has_config or found.given & {f"--{kind}" for kind in OBJECTIVES}
        problem = [] if has_objective else ["--problem", self.PROBLEM, "--dim", str(self.DIM)]
        found.flags[:0] = ["--method", self.METHOD, *problem]
        # mrjob keeps this list, and reads it again for what it passes on.
        args[:] = ["--no-bootstrap-mrjob", *found.switches, *found.inputs]
        if "--request" not in found.switches:
            args += ["--request", json.dumps([found.flags, str(Path.cwd())])]
        args += [name for name in ("-q", "--quiet", "-v", "--verbose") if name in found.given]
        try:
            super().load_args(args)
        except ValueError as error:
            raise InputError(f"{error} (see --help)") from None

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

    def make_runner(self) -> Any:
        """Return mrjob's own inline or local runner. Without any input, it is given the job's own plan."""
        common, options = self._arguments.common, self.options
        options.runner, options.output_dir = common.get("--runner", "inline"), common.get("--output-dir")
        if options.runner not in ("inline", "local"):
            raise InputError(
                f"records run on mrjob's inline and local runners. On {options.runner!r} a driver plans the "
                "rounds and sends the code: run the script without input, or call mrqpso.minimize"
            )
        plan = self.plan()  # in any case, so that a wrong flag shows before a task starts
        for path in options.args:
            if path != "-" and not glob(path.removeprefix("file://")):  # noqa: PTH207 (as mrjob reads it)
                raise InputError(f"the input {path} does not exist on this machine")
        if (output := options.output_dir) and Path(output).exists() and any(Path(output).iterdir()):
            raise InputError(f"{output} is not empty, and mrjob would take its old parts for results")
        if cores := common.get("--num-cores"):
            options.num_cores = make_launch(None, read_setting("workers", cores, label="--num-cores")).workers
        if not options.args and not holds_records(self.stdin):
            self.sandbox(io.BytesIO(plan), self.stdout, self.stderr)
        import_mrjob(options.runner)
        return super().make_runner()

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
            seed = self._request.seed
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

    def _reads_standard_input(self) -> bool:
        found = self._arguments
        is_mrjobs = found.common.get("--runner", "inline") in ("inline", "local")
        return is_mrjobs and not found.given & {"-h", "--help"} and holds_records(self.stdin)

    @cached_property
    def _request(self) -> JobRequest:
        request = JobRequest(*json.loads(self.options.request))
        if request.spec.method_name != self.METHOD:
            raise InputError(f"this job's records are for method {self.METHOD!r}, with a variable to search")
        return request

    @cached_property
    def _keys(self) -> list[str]:
        return self.method.plan(self.work.spec, Past([])).keys

    @cached_property
    def _checksum(self) -> str:
        """It leaves out the seed, which a record brings, and paths, which may differ between machines."""
        spec = self._request.spec
        objective = [spec.objective.get(name) for name in ("kind", "name", "shift")]
        return checksum([to_json(spec.to_json() | {"seed": None, "objective": objective})])
