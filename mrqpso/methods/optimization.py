"""A minimisation as MapReduce work: every mapper reports, and one reducer summarises the round."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mrqpso.errors import OutageError
from mrqpso.evaluation.batches import BatchCaller
from mrqpso.evaluation.evaluations import concatenated
from mrqpso.evaluation.evaluator import Evaluator
from mrqpso.evaluation.outage import Streak, outage_error
from mrqpso.evaluation.prior import Prior
from mrqpso.evaluation.rules import Resources
from mrqpso.evaluation.tally import merged_trace, total
from mrqpso.methods import method_of, optima
from mrqpso.methods.base import Method, Task
from mrqpso.methods.records import Report, Summary
from mrqpso.methods.work import SUMMARY, Payload, Record
from mrqpso.problems.objective import Objective
from mrqpso.spec import Spec

_OPTIMA_COMPARED = 512


@dataclass(frozen=True)
class Optimization:
    spec: Spec
    objective: Objective
    prior: Prior | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {"spec": self.spec, "objective": self.objective, "prior": self.prior}

    @property
    def callables(self) -> list[Any]:
        return [*self.objective.callables, *([own.code] if (own := self.spec.own_optimizer) else [])]

    @property
    def skips_errors(self) -> bool:
        return self.spec.rules.on_error == "skip"

    @property
    def retries_calls(self) -> bool:
        return self.spec.rules.retries > 0

    @cached_property
    def method(self) -> Method:
        return method_of(self.spec)

    @cached_property
    def caller(self) -> BatchCaller:
        return BatchCaller(self.objective, self.spec.space, self.spec.rules, self.spec.constraint_options)

    def evaluator(self, resources: Resources, record: str = "0-0") -> Evaluator:
        spec = self.spec
        prior = None if spec.has_proposer else self.prior  # a campaign knows the prior's points itself
        return Evaluator(
            self.caller, resources, record=record, seed=spec.seed, prior=prior, keep_table=spec.keeps_rows
        )

    def task(self, round_number: int, index: int, resources: Resources) -> Task:
        evaluator = self.evaluator(resources, f"{round_number}-{index}")
        return Task(self.spec, round_number, index, evaluator, self.caller.grid_repair)

    def map(self, round_number: int, key: str, payload: Payload, resources: Resources) -> list[Record]:
        if "streak" in payload:
            return [
                (SUMMARY, {**payload, "outage": self._outage(payload["streak"], resources), "source": key})
            ]
        task, emitted = self.task(round_number, int(key), resources), list[Record]()
        try:
            # The very first record runs whatever the time, so that there is always a point to show.
            if (round_number, task.index) == (0, 0) or not task.evaluator.out_of_time():
                with np.errstate(all="ignore"):
                    emitted = list(self.method.map(task, {k: v for k, v in payload.items() if k != "source"}))
        finally:
            report = task.report()
            if resources.on_tally:  # without a journal, an interrupted run finds its last calls here
                tally, table = task.evaluator.tally(), report["evaluations"]
                has_journal = resources.journal is not None
                resources.on_tally(tally if has_journal else {**tally, "evaluations": table})
        return [(to, {**body, "source": key}) for to, body in [*emitted, (SUMMARY, report)]]

    def _outage(self, streak: Streak, resources: Resources) -> str:
        """Make the driver's check where the calls are made, and return what it finds, if anything."""
        if resources.journal is not None and resources.journal.timed_out:
            return str(outage_error(streak, resources.journal.timed_out[0]))
        try:
            self.caller.confirm(streak, resources)
        except OutageError as error:
            return str(error)
        return ""

    def reduce(self, round_number: int, key: str, payloads: Sequence[Any]) -> Iterable[Record]:
        with np.errstate(all="ignore"):
            if key == SUMMARY:
                return [(SUMMARY, payloads[0] if "outage" in payloads[0] else self.summary(payloads))]
            return list(self.method.reduce(self.spec, key, payloads))

    def close(self) -> None:
        if "caller" in vars(self):
            self.caller.close()

    def summary(self, reports: Sequence[Report]) -> Summary:
        """Return a round's outcome: the sum of the counts, and the least of the best points."""
        spec, method = self.spec, self.method
        offered = optima.best_first([point for r in reports for point in r["optima"]], _OPTIMA_COMPARED)
        tables = [table for report in reports if (table := report.get("evaluations"))]
        return {
            **total(reports),
            "sources": [report["source"] for report in reports],
            "trace": merged_trace(reports),
            "cut_short": any(report["cut_short"] for report in reports),
            "details": method.summarize(spec, [report["details"] for report in reports if report["details"]]),
            "optima": optima.distinct(method.true_optima(spec, offered), spec.space),
            "evaluations": concatenated(tables, 0) if tables else None,
        }
