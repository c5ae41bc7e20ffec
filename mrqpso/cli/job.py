"""The base of the MRJob classes in jobs/, which import all that they need of a job from here."""

import io
import json
import os
import shlex
import sys
from collections import Counter
from functools import cached_property
from glob import glob
from pathlib import Path
from typing import Any, ClassVar

from mrqpso.cli.app import as_process, fail
from mrqpso.cli.job_arguments import holds_records, sort_arguments
from mrqpso.cli.job_request import read_request
from mrqpso.cli.settings import OBJECTIVES
from mrqpso.errors import InputError, MrqpsoError
from mrqpso.inputs.config import read_setting
from mrqpso.mapreduce.compat import import_mrjob
from mrqpso.mapreduce.runner import make_launch
from mrqpso.mapreduce.stepped_job import RESULT, JobRequest, M, Pairs, SteppedJob
from mrqpso.methods.base import Past
from mrqpso.methods.records import Summary
from mrqpso.methods.work import SUMMARY
from mrqpso.runs.summarizing import InProgress, final_stop, make_result

__all__ = ["RESULT", "SUMMARY", "MethodJob", "Pairs", "run_job"]

_HELP = """\
This job runs `mrqpso run --method {method}`, on {problem} unless it is given another objective.
It also takes mrjob's switches, such as --conf-path, --jobconf, --python-bin, --num-cores and --output-dir.

  --plan               Print the first round's records.
  FILE... or -         Run mrjob's own inline or local runner on such records.
  --mapper, --reducer  Run one task, from standard input to standard output.
"""
_OUR_NAMES = {"--runner": "--runner", "--output-dir": "--out", "--num-cores": "--workers"}


class MethodJob(SteppedJob[M]):
    """A subclass names its method, and writes `mapper` and `reducer` with that method's own steps."""

    METHOD: ClassVar[str]
    PROBLEM: ClassVar[str]  # what is minimised if no objective and no config is given
    DIM: ClassVar[int]

    def result(self, summary: Summary) -> dict[str, Any]:
        """Return the run's result after the round that `summary` sums up, as `Result.to_dict` does.

        No driver counts the records, so this does.
        """
        spec, prior, earlier = self.work.spec, self.request.prior, self._past
        sent, returned = Counter(self._keys), Counter(summary["sources"])
        if twice := returned - sent:
            raise InputError(f"record {min(twice)} was mapped more than once")
        if not final_stop(spec, Past.of(spec, earlier, prior)):  # or this step was one too many
            earlier.append(summary)
        past = Past.of(spec, earlier, prior)
        missing = (sent - returned).total()
        stop = None if missing else final_stop(spec, past)
        result = make_result(past, InProgress(), stop or "unfinished", 0)
        assert result
        content = {name: value for name, value in result.to_dict().items() if name != "seconds"}
        if missing:
            content["message"] += f": {missing:,} of the round's {len(sent):,} records are missing"
        return content

    @classmethod
    def run(cls) -> None:
        try:
            job = cls()
            if not (job.options.plan or job.is_task() or job.options.args or job._reads_standard_input()):
                sys.exit(job._drive())
            # The objective cannot touch the records: what it prints goes to standard error.
            with os.fdopen(os.dup(1), "wb") as records:
                os.dup2(2, 1)
                job.sandbox(job.stdin, records, job.stderr).execute()
        except BrokenPipeError:  # as after `--plan | head`
            sys.exit(1)
        except (MrqpsoError, OSError) as error:
            sys.exit(fail(error))

    def configure_args(self) -> None:
        super().configure_args()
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

    def _drive(self) -> int:
        """Leave the rounds to the driver of `mrqpso run`, for want of records. Return the exit status."""
        found = self._arguments
        flags = ["--workers", "-1"] if found.common.get("--runner") == "local" else []  # as in mrjob
        flags += [word for name, value in found.common.items() for word in (_OUR_NAMES[name], value)]
        if found.switches:
            flags += ["--runner-args", shlex.join(found.switches)]
        if found.given & {"-h", "--help"}:
            print(_HELP.format(method=self.METHOD, problem=self.PROBLEM))
        output = found.common.get("--output-dir")
        status = as_process(["run", *flags, *found.flags])  # of a repeated flag, the last counts
        if status == 0 and output and (result := Path(output, "result.json").expanduser()).exists():
            # This is where a user of mrjob looks for a job's output.
            result.with_name("part-00000").write_text(json.dumps(json.loads(result.read_bytes())) + "\n")
        return status

    def _reads_standard_input(self) -> bool:
        found = self._arguments
        is_mrjobs = found.common.get("--runner", "inline") in ("inline", "local")
        return is_mrjobs and not found.given & {"-h", "--help"} and holds_records(self.stdin)

    @cached_property
    def request(self) -> JobRequest:
        request = read_request(*json.loads(self.options.request))
        if request.spec.method_name != self.METHOD:
            raise InputError(f"this job's records are for method {self.METHOD!r}, with a variable to search")
        return request


def run_job(method: str, *, default_problem: str, default_dim: int) -> int:
    """Return the exit status of a script that names only its method, and leaves the rounds to the driver."""

    class Script(MethodJob[Any]):
        METHOD, PROBLEM, DIM = method, default_problem, default_dim

    try:
        return Script()._drive()
    except InputError as error:
        return fail(error)
