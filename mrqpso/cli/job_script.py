"""A script in jobs/ that is given no records: the driver plans the rounds, as for `mrqpso run`."""

import json
import shlex
from pathlib import Path

from mrqpso.cli.app import as_process
from mrqpso.cli.job_arguments import Arguments

_HELP = """\
This job runs `mrqpso run --method {method}`, on {problem} unless it is given another objective.
It also takes mrjob's switches, such as --conf-path, --jobconf, --python-bin, --num-cores and --output-dir.

  --plan               Print the first round's records.
  FILE... or -         Run mrjob's own inline or local runner on such records.
  --mapper, --reducer  Run one task, from standard input to standard output.
"""
_OUR_NAMES = {"--runner": "--runner", "--output-dir": "--out", "--num-cores": "--workers"}


def drive(arguments: Arguments, method: str, problem: str) -> int:
    """Return the exit status."""
    flags = ["--workers", "-1"] if arguments.common.get("--runner") == "local" else []  # as in mrjob
    flags += [word for name, value in arguments.common.items() for word in (_OUR_NAMES[name], value)]
    if arguments.switches:
        flags += ["--runner-args", shlex.join(arguments.switches)]
    if arguments.given & {"-h", "--help"}:
        print(_HELP.format(method=method, problem=problem))
    output = arguments.common.get("--output-dir")
    status = as_process(["run", *flags, *arguments.flags])  # of a repeated flag, the last counts
    if status == 0 and output and (result := Path(output, "result.json").expanduser()).exists():
        # This is where a user of mrjob looks for a job's output.
        result.with_name("part-00000").write_text(json.dumps(json.loads(result.read_bytes())) + "\n")
    return status
