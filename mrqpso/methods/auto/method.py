"""`auto` as a method. It hands each step to the stages, or to the proposer that the spec names."""

from dataclasses import dataclass
from typing import Any

from mrqpso.limits import MAX_EVALS, MAX_RECORDS
from mrqpso.methods.auto import proposing, stages
from mrqpso.methods.base import Method, Past, Plan, Size, Task
from mrqpso.methods.records import LocalOptimum, Summary
from mrqpso.methods.work import Payload, Record, record_key
from mrqpso.optimizers.base import Optimizer
from mrqpso.options import option
from mrqpso.spec import Spec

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
        if spec.has_proposer:
            return proposing.plan(past.campaign, len(past.summaries), self.rounds)
        records = stages.plan(spec, past, self.records, self.rounds)
        return Plan([record_key(index) for index in range(len(records))], records)

    def leaves_state(self, spec: Spec, plan: Plan) -> bool:
        return False

    def map(self, task: Task, record: Any) -> list[Record]:
        (proposing if task.spec.has_proposer else stages).map_record(task, record)
        return []

    def summarize(self, spec: Spec, details: list[Any]) -> Payload:
        if not details:  # time ran out before any record began
            return {}
        return proposing.summarize(details) if spec.has_proposer else stages.summarize(spec, details)

    def optima(self, summaries: list[Summary]) -> list[LocalOptimum]:
        return [point for summary in summaries for point in summary["optima"]]
