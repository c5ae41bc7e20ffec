"""What the planner knows of a run so far, and the form of its answer."""

from dataclasses import dataclass
from typing import NamedTuple

from mrqpso.evaluation.tally import Best
from mrqpso.methods.records import Summary
from mrqpso.methods.spec import Spec
from mrqpso.methods.work import Payload

LAST_STAGE = "polish"  # it spends all that is left


class Orders(NamedTuple):
    """A round: its stage, its evaluations, and what each of its records is told besides."""

    stage: str
    budget: int
    records: list[Payload]


@dataclass(frozen=True)
class History:
    """A finished run whose budget is raised goes through the stages again: that is a new pass."""

    spec: Spec
    summaries: list[Summary]  # of the rounds that were stages
    left: int  # of the budget
    known: Best | None  # the best point of all rounds and of the prior

    @property
    def details(self) -> list[Payload]:
        return [summary["details"] for summary in self.summaries]

    @property
    def this_pass(self) -> list[Summary]:
        """Its summaries."""
        ends = [number + 1 for number, details in enumerate(self.details) if details["stage"] == LAST_STAGE]
        return self.summaries[max(ends, default=0) :]

    @property
    def stages_done(self) -> list[str]:
        return [summary["details"]["stage"] for summary in self.this_pass]

    @property
    def pass_budget(self) -> int:
        return int(self.left + sum(summary["nfev"] for summary in self.this_pass))

    @property
    def best(self) -> Payload:
        """Empty before the first round."""
        return {"z": self.known["z"], "score": self.known["score"]} if self.known else {}
