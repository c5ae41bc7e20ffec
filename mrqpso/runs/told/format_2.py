"""Brings an ask-and-tell directory of format 2 to format 3. Its points keep their ids."""

import json
from collections import defaultdict
from typing import Any

import numpy as np

from mrqpso.errors import InputError
from mrqpso.evaluation.tally import with_failures
from mrqpso.mapreduce.files import write_atomically
from mrqpso.mapreduce.records import sealed
from mrqpso.mapreduce.runner import Launch
from mrqpso.runs.run_directory import RunDirectory
from mrqpso.runs.told.matching import Answer, Told
from mrqpso.runs.told.runner import ToldCaller
from mrqpso.spec import STAGES, Spec


def migrate(directory: RunDirectory, spec: Spec, caller: ToldCaller) -> None:
    """Write `told.jsonl` again as the log. A kill at any step leaves a directory that can still be opened."""
    path, rounds, answers = directory.path / "told.jsonl", defaultdict[int, Any](dict), dict[int, Answer]()
    if path.exists() and not directory.log_file.path.exists():
        try:
            for step in map(json.loads, path.read_bytes().split(b"\n")[:-1]):
                for id_, record, call, x in step.get("asked", ()):
                    rounds[int(record.partition("-")[0])][id_] = f"{record}-{call}", np.array(x, float)
                answers |= {id_: Answer(value, outputs) for id_, value, outputs in step.get("told", ())}
        except (ValueError, TypeError, AttributeError):
            raise InputError(
                f"{path} is damaged. The values told so far are in evaluations.csv beside it, which a new "
                "run can take as its prior"
            ) from None
        lines, last_step = [], path.stat().st_mtime
        for number, asked in rounds.items():
            calls, x = zip(*asked.values(), strict=True)
            stage, budget = _planned(directory, spec, number)
            entry: Any = {"round": number, "time": last_step, "asked": list(asked), "x": np.array(x)}
            entry["origins"] = calls if stage == STAGES else [stage] * len(x)
            entry["staged"] = budget if stage == STAGES else 0
            if told := [id_ for id_ in asked if id_ in answers]:
                rows, messages, _ = caller.measured([Told(asked[id_][1], answers[id_]) for id_ in told])
                entry |= {"told": told, "rows": rows, "failures": with_failures([], rows.x, messages)}
            lines += sealed(entry)
        write_atomically(directory.log_file.path, lines)
    directory.forget_work(journals=True)
    directory.write_spec(spec, Launch())


def _planned(directory: RunDirectory, spec: Spec, number: int) -> tuple[str, int]:
    """Return what a round was, and the budget under which it was planned."""
    if finished := directory.read_round(number):
        return finished.summary["details"]["stage"], spec.max_evals
    try:
        plan = json.loads((directory.round_files(number).path / "plan").read_bytes())
    except (OSError, ValueError):
        return spec.strategy, spec.max_evals
    return plan["payloads"][0].get("notes", {}).get("stage", STAGES), plan["max_evals"]
