"""`finished.jsonl`, a study's only lasting state: a line for each mapped record, only ever added to."""

import json
import logging
import os
from collections.abc import Iterable
from math import ceil, inf
from pathlib import Path

from mrqpso.errors import InputError, StorageError
from mrqpso.methods.work import Payload
from mrqpso.studies.study import CURVE_SHARES, Run, Study, StudySetting

log = logging.getLogger("mrqpso")
FORMAT_VERSION = 1


class Store:
    def __init__(self, directory: Path) -> None:
        self.path = directory / "finished.jsonl"
        self._runs: dict[str, dict[int, Run]] = {}  # by setting and seed
        try:
            content = self.path.read_bytes() if self.path.exists() else b""
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None
        for number, line in enumerate(content.splitlines(), 1):
            try:
                if line.strip():
                    self._learn(json.loads(line))
            except InputError:  # it is a ValueError too
                raise
            except (ValueError, KeyError, TypeError):
                log.warning("Line %d of %s is damaged, so its runs do not count", number, self.path)

    def has(self, setting: StudySetting, seed: int) -> bool:
        return seed in self._runs.get(setting.key, ())

    def runs(self, study: Study) -> list[Run]:
        """Those of the study's runs that are finished, in its order and under its labels."""
        return [
            _as_part_of(setting, self._runs[setting.key][seed])
            for setting in study.settings
            for seed in study.seeds
            if self.has(setting, seed)
        ]

    def changed(self, study: Study) -> list[StudySetting]:
        """The settings that have no run yet, though others under the same labels have."""
        labels = {(run.problem, run.algorithm) for runs in self._runs.values() for run in runs.values()}
        return [s for s in study.settings if s.key not in self._runs and (s.problem, s.algorithm) in labels]

    def add(self, records: Iterable[Payload]) -> None:
        """Failures, and records whose runs are all here already, are passed over."""
        new = [
            {"format": FORMAT_VERSION} | {name: value for name, value in record.items() if name != "source"}
            for record in records
            if "failure" not in record
            and not set(record["seeds"]) <= self._runs.get(record["setting"], {}).keys()
        ]
        if new:
            self._append("".join(json.dumps(record, separators=(",", ":")) + "\n" for record in new))
        for record in new:
            self._learn(record)

    def _append(self, text: str) -> None:
        with StorageError.when_writing(self.path), self.path.open("ab+") as file:
            if file.tell():
                file.seek(-1, os.SEEK_END)
                if file.read(1) != b"\n":  # a kill cut the last line short
                    text = "\n" + text
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())

    def _learn(self, record: Payload) -> None:
        if record["format"] > FORMAT_VERSION:
            raise InputError(f"{self.path} has a newer format than this mrqpso reads; upgrade mrqpso")
        batch = len(record["seeds"])
        columns = (
            record["seeds"],
            record["fun"],
            record["nfev"],
            record["curves"],
            record.get("steps", [()] * batch),
        )
        runs = [
            Run(
                problem=str(record["problem"]),
                algorithm=str(record["algorithm"]),
                seed=int(seed),
                fun=float(fun),
                error=None,
                nfev=int(nfev),
                seconds=round(record["seconds"] / batch, 6),
                cpu_seconds=round(record["cpu_seconds"] / batch, 6),
                batch=batch,
                curve=[float(score) for score, _ in zip(curve, CURVE_SHARES, strict=True)],
                steps=[(int(count), float(value)) for count, value in steps],
            )
            for seed, fun, nfev, curve, steps in zip(*columns, strict=True)
        ]
        for run in runs:
            self._runs.setdefault(record["setting"], {}).setdefault(run.seed, run)


def _as_part_of(setting: StudySetting, run: Run) -> Run:
    """A stored run has values, where a study shows errors. One that lacks its steps has only its curve's."""
    optimum = setting.optimum or 0
    steps = [(count, value - optimum) for count, value in run.steps]
    if not steps:
        curve = [*run.curve[:-1], run.fun - optimum]
        sampled = zip(CURVE_SHARES, curve, strict=True)
        steps = [(ceil(share * run.nfev), max(score, curve[-1])) for share, score in sampled if score < inf]
    error = None if setting.optimum is None else run.fun - optimum
    return run._replace(problem=setting.problem, algorithm=setting.algorithm, error=error, steps=steps)
