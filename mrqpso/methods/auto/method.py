"""`auto` as a method. A round is one stage, in records of equal cost, planned from the summaries alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mrqpso.evaluation.tally import spent
from mrqpso.limits import MAX_EVALS, MAX_RECORDS
from mrqpso.methods.auto import few_dimensions, many_dimensions, proposing
from mrqpso.methods.auto.history import History
from mrqpso.methods.auto.refining import DENSE_DIM
from mrqpso.methods.auto.site import Site
from mrqpso.methods.base import Method, Past, Plan, Size, Task, fair_share
from mrqpso.methods.optima import distinct
from mrqpso.methods.records import Optimum, Summary
from mrqpso.methods.spec import Spec
from mrqpso.methods.work import Payload, Record, record_key
from mrqpso.optimizers.base import Optimizer
from mrqpso.options import option

_SURVEY_POPULATION = 8


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Surveys the box and narrows in, with the searches that suit the dimension and the budget."""

    rounds: int | None = option(
        None, "the most rounds, each of which is a job on a cluster", low=1, high=MAX_EVALS
    )
    records: int | None = option(
        None, "records a round; by default they follow the budget", low=1, high=MAX_RECORDS
    )

    @classmethod
    def default_population(cls, optimizer: type[Optimizer[Any]], size: Size) -> int:
        return _SURVEY_POPULATION

    def resolved(self, population: int, size: Size) -> "Auto":
        return self

    def plan(self, spec: Spec, past: Past) -> Plan:
        if spec.strategy != "stages":
            proposed = proposing.plan(spec, past, self.rounds)
            return Plan([record_key(index) for index in range(len(proposed))], proposed)
        staged = [s for s in past.summaries if s["details"].get("stage") in _stages(spec).MOVES]
        history = History(spec, staged, spec.max_evals - spent(past.summaries), past.tally(spec)["best"])
        stage, budget, records = _stages(spec).plan(history, self.records)
        common = {"stage": stage, "best": history.best}
        payloads = [
            {**common, **r, "budget": fair_share(budget, len(records), i)} for i, r in enumerate(records)
        ]
        return Plan([record_key(index) for index in range(len(records))], payloads)

    def leaves_state(self, spec: Spec, plan: Plan) -> bool:
        return False

    def map(self, task: Task, payload: Any) -> list[Record]:
        if task.spec.strategy != "stages":
            proposing.map_record(task, payload)
            return []
        site = Site(task, payload)
        _stages(task.spec).MOVES[payload["stage"]](site)
        task.optima = distinct(task.optima, site.space)
        task.details |= {
            "stage": payload["stage"],
            "z": np.array([z for z, _ in site.finds]).reshape(-1, site.dim),
            "scores": np.array([score for _, score in site.finds]),
        }
        return []

    def summarize(self, spec: Spec, details: list[Payload]) -> Payload:
        if not details:  # time ran out before any record began
            return {}
        if spec.strategy != "stages":
            return details[0]
        return {"stage": details[0]["stage"], **_stages(spec).summarize(details, spec.space.box)}

    def optima(self, summaries: list[Summary]) -> list[Optimum]:
        return [point for summary in summaries for point in summary["optima"]]


def _stages(spec: Spec) -> Any:
    return few_dimensions if spec.space.dim <= DENSE_DIM else many_dimensions
