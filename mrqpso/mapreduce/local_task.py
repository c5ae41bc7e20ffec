"""The script that runs the local runner's map tasks, one for each round.

Each line on its standard input orders a task, and it answers with a line: the task's error, or null.
"""

import contextlib
import json
import os
import pickle
import signal
import sys
from functools import cache
from pathlib import Path
from typing import Any


def main() -> None:
    signal.signal(signal.SIGINT, lambda *_: None)  # the driver ends its tasks
    # The objective can neither read the orders nor print among the answers.
    orders, answers, nothing = os.dup(0), os.dup(1), os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(2, 1)
    os.register_at_fork(
        after_in_child=lambda: os.dup2(nothing, answers, False)
    )  # or a fork would hide our death
    driver, sys.path[:] = int(sys.argv[1]), sys.argv[2:]
    del sys.argv[1:]

    from mrqpso.processes import exit_with_parent

    exit_with_parent(driver)
    with os.fdopen(orders) as lines, os.fdopen(answers, "w") as output:
        while order := json.loads(lines.readline() or "null"):
            error = _run(order)
            with contextlib.suppress(OSError, ValueError):
                sys.stdout.flush()
            print(json.dumps(error), file=output, flush=True)


def _run(order: dict[str, Any]) -> dict[str, Any] | None:
    from mrqpso.errors import StorageError
    from mrqpso.mapreduce.job import RoundJob
    from mrqpso.mapreduce.round_files import RoundFiles
    from mrqpso.mapreduce.tasks import Assignment, describe_error

    try:
        work, number = _load(order["work"]), order["round"]
        round_files = RoundFiles(Path(order["run_dir"]), number)
        with (
            StorageError.when_writing(order["output"]),
            Path(order["input"]).open("rb") as records_in,
            Path(order["output"]).open("wb") as records_out,
        ):
            job = RoundJob(order["arguments"]).sandbox(records_in, records_out, sys.stderr.buffer)
            job.assignment = Assignment(work, number, order["deadline"], order["lanes"], round_files)
            job.execute()
    except Exception as error:
        return describe_error(error)
    return None


@cache
def _load(path: str) -> Any:
    return pickle.loads(Path(path).read_bytes())


if __name__ == "__main__":
    main()
