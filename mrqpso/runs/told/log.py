"""Every point that was asked for and every value that was told. The rest of the run can be made from it.

On disk it is `told.jsonl`, to which each `ask` and each `tell` adds one line.
"""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import InputError, StorageError


class Call(NamedTuple):
    record: str  # the round's number and the record's, as the evaluator names it
    number: int  # among the record's calls


class Question(NamedTuple):
    call: Call
    x: Floats


class Answer(NamedTuple):
    value: float  # NaN if the call failed
    outputs: dict[str, float | str]


class Log:
    """A point's id is its place in the order of asking, from 1. Without a path, nothing is written."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._bytes_read = path, 0
        self.questions: dict[int, Question] = {}
        self.answers: dict[int, Answer] = {}
        self.waiting: dict[int, Question] = {}  # asked for, and not yet told
        self.ids: dict[Call, int] = {}
        self.ids_at: dict[bytes, list[int]] = {}  # by the point's bytes

    def is_told(self, call: Call) -> bool:
        return self.ids.get(call) in self.answers

    def ask(self, questions: Sequence[Question]) -> None:
        first = len(self.questions) + 1
        self._add({"asked": [[id_, *q.call, q.x.tolist()] for id_, q in enumerate(questions, first)]})

    def tell(self, answers: Mapping[int, Answer]) -> None:
        self._add({"told": [[id_, *answer] for id_, answer in answers.items()]})

    def refresh(self) -> bool:
        """Read what other processes have added, and return whether there was anything."""
        if self._path is None or not self._path.exists():
            return False
        with self._path.open("rb") as file:
            file.seek(before := self._bytes_read)
            for line in file:
                if not line.endswith(b"\n"):  # a kill cut it short, so that step never returned
                    break
                try:
                    self._apply(json.loads(line))
                except (ValueError, KeyError, TypeError, AttributeError):
                    raise InputError(
                        f"{self._path} is damaged at byte {self._bytes_read:,}. The values told so far are "
                        "in evaluations.csv beside it, which a new run can take as its prior"
                    ) from None
                self._bytes_read += len(line)
        return self._bytes_read > before

    def _add(self, step: dict[str, Any]) -> None:
        if self._path:
            line = json.dumps(step).encode() + b"\n"
            with StorageError.when_writing(self._path), self._path.open("ab") as file:
                file.truncate(self._bytes_read)
                file.write(line)
                file.flush()
                os.fsync(file.fileno())
            self._bytes_read += len(line)
        self._apply(step)

    def _apply(self, step: dict[str, Any]) -> None:
        for id_, record, number, x in step.get("asked", ()):
            question = Question(Call(record, number), np.array(x, float))
            self.questions[id_] = self.waiting[id_] = question
            self.ids[question.call] = id_
            self.ids_at.setdefault((question.x + 0.0).tobytes(), []).append(id_)
        for id_, value, outputs in step.get("told", ()):
            del self.waiting[id_]
            self.answers[id_] = Answer(float(value), outputs)
