"""A minimisation as MapReduce work: every mapper reports, and one reducer summarises the round."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.evaluator import FAILURES_KEPT, Evaluator, Resources
from mrqpso.methods import optima, traces
from mrqpso.methods.base import Task
from mrqpso.methods.spec import Spec
from mrqpso.methods.work import SUMMARY, Payload, Record
from mrqpso.problems.objective import Objective

_OPTIMA_COMPARED = 512


@dataclass(frozen=True)
class Optimization:
    spec: Spec
    objective: Objective

    @property
    def callables(self) -> list[Any]:
        return self.objective.callables

    def evaluator(self, resources: Resources) -> Evaluator:
        spec = self.spec
        return Evaluator(self.objective, spec.space, spec.rules, spec.constraint_options, resources)

    def map(self, round_number: int, key: str, payload: Payload, resources: Resources) -> list[Record]:
        emitted: list[Record] = []

        def post(tally: Payload) -> None:
            if resources.on_tally:
                resources.on_tally(tally | {"trace": _trace_of(evaluator)})

        watched = replace(resources, on_tally=post) if resources.on_tally else resources
        with closing(self.evaluator(watched)) as evaluator, np.errstate(all="ignore"):
            task = Task(self.spec, round_number, int(key), evaluator)
            payload = {name: value for name, value in payload.items() if name != "source"}
            try:
                # The very first record runs whatever the time, so that there is always a point to show.
                if (round_number, task.index) == (0, 0) or not evaluator.out_of_time():
                    emitted = list(self.spec.method.map(task, payload))
            finally:
                post(evaluator.news())
        report = evaluator.tally() | {
            "trace": _trace_of(evaluator),
            "cut_short": evaluator.cut_short,
            "details": task.details,
            "optima": task.optima,
        }
        return [(to, {**body, "source": key}) for to, body in [*emitted, (SUMMARY, report)]]

    def reduce(self, round_number: int, key: str, payloads: list[Payload]) -> Iterable[Record]:
        with np.errstate(all="ignore"):
            if key == SUMMARY:
                return [(SUMMARY, self._summary(payloads))]
            return list(self.spec.method.reduce(self.spec, key, payloads))

    def _summary(self, reports: list[Payload]) -> Payload:
        spec, method = self.spec, self.spec.method
        offered = optima.best_first([point for r in reports for point in r["optima"]], _OPTIMA_COMPARED)
        return total(reports) | {
            "sources": [report["source"] for report in reports],
            "trace": merged_trace(reports),
            "cut_short": any(report["cut_short"] for report in reports),
            "details": method.summarize(spec, [report["details"] for report in reports if report["details"]]),
            "optima": optima.distinct(method.true_optima(spec, offered), spec.space),
        }


def _trace_of(evaluator: Evaluator) -> Floats:
    return traces.thinned(np.array(evaluator.trace, float).reshape(-1, 2))


def merged_trace(tallies: list[Payload]) -> Floats:
    return traces.merged([tally["trace"] for tally in tallies], [tally["nfev"] for tally in tallies])


def total(tallies: list[Payload]) -> Payload:
    """The min reducer, with the counts. Of equal points, the first wins."""
    bests = [tally["best"] for tally in tallies if tally["best"] is not None]
    return {
        "nfev": sum(tally["nfev"] for tally in tallies),
        "nfailed": sum(tally["nfailed"] for tally in tallies),
        "failures": [failure for tally in tallies for failure in tally["failures"]][:FAILURES_KEPT],
        "best": min(bests, key=lambda best: best["score"], default=None),
        "first": next((tally["first"] for tally in tallies if tally["first"]), None),
    }
