"""The contract of a method: its options, and how it plans, maps and reduces a round."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.campaign.campaign import Campaign
from mrqpso.campaign.log import Log
from mrqpso.campaign.repeats import GridRepair
from mrqpso.errors import InputError
from mrqpso.evaluation import traces
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.evaluation.evaluator import Evaluator, best_of
from mrqpso.evaluation.ranking import rank
from mrqpso.evaluation.tally import FailedPoint, Tally, empty_tally, total
from mrqpso.methods.records import LocalOptimum, Report, Summary
from mrqpso.methods.work import Payload, Record, record_key
from mrqpso.optimizers.base import Optimizer
from mrqpso.optimizers.search import Ledger, Search
from mrqpso.spec import Spec


class Size(NamedTuple):
    """What defaults may depend on."""

    dim: int
    budget: int
    vectorized: bool
    slots: int | None = None


class Past(NamedTuple):
    """What a plan may draw on."""

    summaries: list[Summary]
    prior: Evaluations | None
    campaign: Campaign

    @classmethod
    def of(cls, spec: Spec, summaries: list[Summary], prior: Evaluations | None = None) -> "Past":
        """Return the past of a run that has no log."""
        return cls(summaries, prior, Campaign(spec, Log()))

    def tally(self, spec: Spec) -> Tally:
        """Return the counts of the rounds, and the best point of the rounds and the prior."""
        earlier = empty_tally()
        if self.prior:
            earlier["best"] = tally_of(spec, self.prior)["best"]
        return total([earlier, *self.summaries])

    @property
    def tables(self) -> list[Evaluations]:
        return [table for summary in self.summaries if (table := summary.get("evaluations"))]


def tally_of(spec: Spec, rows: Evaluations | None, failures: Sequence[FailedPoint] = ()) -> Tally:
    """Return the tally of calls that no one evaluator has counted."""
    if not rows:
        return empty_tally() | {"trace": np.empty((0, 2))}
    constrained = bool(rows.excess.shape[1] or rows.violation.any())
    scores = rank(rows, maximize=spec.rules.maximize, constrained=constrained)
    first, best = spec.space.encode(rows.x[[0, row := int(scores.argmin())]])
    return {
        "nfev": len(rows),
        "nfailed": int(rows.failed.sum()),
        "failures": list(failures),
        "best": best_of(rows, row, best, scores[row]),
        "first": {"z": first, "x": rows.x[0], "score": float(scores[0])},
        "trace": traces.thinned(traces.improvements(np.column_stack([np.arange(1, len(rows) + 1), scores]))),
    }


class Plan(NamedTuple):
    """A round's records. Without `payloads`, they are the ones that the previous round's reducers left."""

    keys: list[str]
    payloads: Sequence[Payload] | None = None


@dataclass
class Task:
    """One record being mapped. What the method puts in `details` and `optima` goes into its report."""

    spec: Spec
    round_number: int
    index: int
    evaluator: Evaluator
    repair: GridRepair | None = None  # for a campaign that the task carries on
    details: Any = field(default_factory=dict)
    optima: list[LocalOptimum] = field(default_factory=list)

    def search(self, ledger: Ledger, rng: np.random.Generator) -> Search:
        return Search(ledger, partial(self.evaluator.scores, noise=rng), rng, self.spec.space.box)

    def start(self, optimizer: Optimizer[Any], search: Search, home_of_x0: int | None) -> Any:
        """The optimizer's first state. One population may first evaluate the user's guess, and admit it."""
        if self.spec.guess is None or home_of_x0 is None:
            return optimizer.start(search)
        guess = np.tile(self.spec.guess, (1, search.count, 1))
        f = search.evaluate(guess, (search.populations == home_of_x0)[None])
        state = optimizer.start(search)
        optimizer.admit(state, search, guess[:, home_of_x0], f[:, home_of_x0], home_of_x0)
        return state

    def found(self, z: Floats, score: float, cell: int | None = None) -> None:
        """Offer a point as a local optimum."""
        optimum: LocalOptimum = {"x": self.evaluator.points(z[None])[0], "score": float(score)}
        self.optima.append(optimum if cell is None else {**optimum, "cell": cell})

    def report(self) -> Report:
        return {
            **self.evaluator.tally(),
            "source": record_key(self.index),
            "cut_short": self.evaluator.cut_short,
            "details": self.details,
            "optima": self.optima,
            "evaluations": self.evaluator.table(),
        }


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """Fields are the user's options. The first line of a subclass's docstring is shown by `mrqpso list`."""

    default_optimizer: ClassVar[str] = "qpso"
    extendable: ClassVar[bool] = True  # a finished run can carry on with a larger budget

    @classmethod
    def default_population(cls, optimizer: type[Optimizer[Any]], size: Size) -> int:
        return optimizer.default_population(size.dim, size.budget)

    @abstractmethod
    def resolved(self, population: int, size: Size) -> "Method":
        """With every default that follows the size filled in. Raises `InputError` if options do not fit."""

    @abstractmethod
    def plan(self, spec: Spec, past: Past) -> Plan:
        """The round that follows those summarised. The driver asks while any of the budget is left."""

    def leaves_state(self, spec: Spec, plan: Plan) -> bool:
        """Tell whether the round's mappers may emit more than their reports."""
        return True

    @abstractmethod
    def map(self, task: Task, record: Any) -> Iterable[Record]:
        """Search through `task.evaluator`, and emit what the next round needs."""

    def reduce(self, spec: Spec, key: str, records: Sequence[Any]) -> Iterable[Record]:
        return [(key, record) for record in records]

    @abstractmethod
    def summarize(self, spec: Spec, details: list[Any]) -> Payload:
        """The little that `plan` and reports need of every task's `details`."""

    def true_optima(self, spec: Spec, offered: list[LocalOptimum]) -> list[LocalOptimum]:
        """Those of one round's offers that are not artefacts of the method."""
        return offered

    def optima(self, summaries: list[Summary]) -> list[LocalOptimum]:
        """The optima known after these rounds."""
        return list(summaries[-1]["optima"])


def fair_share(budget: int, count: int, index: Any) -> Any:
    """The evaluations of population `index`, or of an array of them, among `count`."""
    return budget // count + (index < budget % count)


def check_fed(count: int, what: str, population: int, budget: int) -> None:
    if count > 1 and count * population > budget:
        raise InputError(
            f"{count:,} {what} of {population:,} members need at least {count * population:,} evaluations, "
            f"but max_evals is {budget:,}"
        )
