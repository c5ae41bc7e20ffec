"""Everything that decides a run's answer, as plain data."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, TypedDict

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.rules import ConstraintOptions, Rules
from mrqpso.optimizers import OPTIMIZERS
from mrqpso.optimizers.base import Optimizer
from mrqpso.optimizers.own import OwnClass, OwnOptimizer
from mrqpso.optimizers.search import generator
from mrqpso.options import build
from mrqpso.problems.source import Source
from mrqpso.problems.space import Space
from mrqpso.proposers.domain import Demand, Feature

STAGES = "stages"  # the strategy in which mappers search; any other is the name of a proposer


class PriorSummary(TypedDict):
    """What the spec holds of the evaluations that were paid for before the run."""

    points: int  # distinct ones
    checksum: int
    best: list[float] | None


@dataclass(frozen=True)
class Spec:
    """A field that format 1 lacks has the default that its runs had."""

    objective: Source
    space: Space
    method_name: str
    optimizer_name: str
    options: dict[str, Any]  # all of the method's, the optimizer's and the constraints'
    chosen: list[str]  # the options that the user set
    max_evals: int
    seed: int
    x0: list[float] | None
    rules: Rules
    slots: int | None = None
    asynchronous: bool = False
    noisy: bool = False
    strategy: str = STAGES  # how `auto` searches
    prior: PriorSummary | None = None
    prior_best: list[float] | None = None  # of a fit, which must call it again for its residuals
    table: bool | None = None  # whether every evaluation is kept for the user
    own_optimizer: OwnClass | None = None  # the user's class, of which `optimizer_name` is the name
    patience: int | None = None  # calls without a better point, after which the run ends
    # One-round methods pause this many times, so that a callback or a target can stop all their records.
    checkpoints: int = field(default=1, compare=False)

    @cached_property
    def optimizer(self) -> Optimizer[Any]:
        if own := self.own_optimizer:
            return OwnOptimizer(population=self.options["population"], own=own, options=self.options)
        return build(OPTIMIZERS[self.optimizer_name], self.options)

    @cached_property
    def constraint_options(self) -> ConstraintOptions:
        return build(ConstraintOptions, self.options)

    @cached_property
    def demand(self) -> Demand:
        source = self.objective
        features = {
            Feature.LIMITS: source["constraints"] or ("outputs" in source and source["outputs"]["require"]),
            Feature.CHOICES: self.space.unordered.any(),
            Feature.NOISE: self.noisy,
            Feature.RESIDUALS: "least_squares" in source,
            Feature.ROOTS: "roots" in source,
            Feature.OBJECTIVES: self.objectives,
        }
        needs = Feature(sum(feature.value for feature, is_needed in features.items() if is_needed))
        has_records = bool(self.options.get("records"))
        sizes = self.max_evals, self.slots, has_records, self.asynchronous, self.patience
        return Demand(self.space, needs, *sizes, **source.get("roots", {}))

    @property
    def objectives(self) -> dict[str, str]:
        """The sense of each objective of a front, by name. A run with one objective has none."""
        return self.objective.get("objectives", {})

    @property
    def needed_outputs(self) -> list[str]:
        """The objectives of a front, and the outputs that have limits."""
        return list(dict.fromkeys([*self.objectives, *self.objective.get("outputs", {}).get("require", ())]))

    @property
    def has_proposer(self) -> bool:
        return self.strategy != STAGES

    @property
    def keeps_rows(self) -> bool:
        """Whether a round's summary holds its evaluations, for the user's table, a proposer or a fit."""
        return (
            bool(self.table or self.objectives) or self.has_proposer or Feature.RESIDUALS in self.demand.needs
        )

    @property
    def guess(self) -> Floats | None:
        """Where a search starts, in search coordinates: at `x0`, or else at the best earlier evaluation."""
        x = self.x0 or (self.prior and self.prior["best"])
        return self.space.encode(np.array(x)) if x else None

    def generator(self, *key: int) -> np.random.Generator:
        """Return a random stream. A run with a prior has its own, or it would retrace the earlier run."""
        return generator(self.seed, *key, *([self.prior["checksum"]] if self.prior else []))

    def to_json(self) -> dict[str, Any]:
        content = {name: value for name, value in asdict(self).items() if name != "checkpoints"}
        if own := content.pop("own_optimizer"):
            content["own_optimizer"] = {name: value for name, value in own.items() if name != "code"}
        return content

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Spec":
        parts: dict[str, Any] = {"space": Space(**stored["space"]), "rules": Rules(**stored["rules"])}
        if own := stored.get("own_optimizer"):
            parts["own_optimizer"] = OwnClass(own["file"], own["fingerprint"])
        spec = cls(**stored | parts)
        _ = spec.optimizer, spec.space.box  # so that damage shows now
        return spec
