"""What a planner knows of the run so far."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.evaluation.tally import Scored
from mrqpso.limits import MAX_EVALS
from mrqpso.methods.auto.stages.records import LAST_STAGE, StageDetails, Tried
from mrqpso.methods.records import Summary
from mrqpso.spec import Spec


@dataclass(frozen=True)
class History:
    """A pass is one course through the stages. A finished run whose budget is raised begins another."""

    spec: Spec
    summaries: list[Summary]  # of the rounds that were stages
    left: int  # of the budget
    best: Scored | None  # of all rounds and of the prior
    prior: Evaluations | None
    records: int | None  # the option of that name
    rounds: int | None  # the option of that name, which holds for each pass

    @cached_property
    def details(self) -> list[StageDetails]:
        return [summary["details"] for summary in self.summaries]

    @cached_property
    def this_pass(self) -> list[Summary]:
        ends = [n for n, d in enumerate(self.details, 1) if d["stage"] == LAST_STAGE or d.get("is_last")]
        return self.summaries[max(ends, default=0) :]

    @property
    def stages_done(self) -> list[str]:
        return [summary["details"]["stage"] for summary in self.this_pass]

    @property
    def pass_budget(self) -> int:
        return int(self.left + sum(summary["nfev"] for summary in self.this_pass))

    @property
    def has_success(self) -> bool:
        return self.best is not None and self.best["score"] < np.inf

    @property
    def mostly_fails(self) -> bool:
        return any(details.get("mostly_fails") for details in self.details)

    @property
    def tried(self) -> list[Tried]:
        return [details["tried"] for details in self.details if "tried" in details]

    @property
    def width(self) -> int:
        """The number of records in every round of a run with `slots`, and otherwise 1."""
        return (self.records or self.spec.slots) if self.spec.slots else 1

    @property
    def depth(self) -> float:
        """The calls that each slot makes in this pass."""
        return self.pass_budget / self.width

    @property
    def depth_left(self) -> int:
        return ceil(self.left / self.width)

    def rounds_left(self, usual: int = MAX_EVALS) -> int:
        """Count the rounds that this pass may still have, the next one included."""
        return max(min(self.rounds or usual, usual) - len(self.this_pass), 1)

    def budget_at(self, depth: float) -> int:
        """Return the budget of a round in which each slot makes about `depth` calls."""
        return min(max(round(depth), 1) * self.width, self.left)


def most_gainful(rates: dict[str, float], done: list[str]) -> str:
    """Return the stage that gains most for each call and, among equals, the one that has waited longest."""
    last_run = {stage: number for number, stage in enumerate(done)}
    return max(rates, key=lambda stage: (rates[stage], -last_run.get(stage, 0)))
