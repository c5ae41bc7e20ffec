"""The contract of a proposer: it sees every point so far, and chooses the next ones.

A proposer works in the unit cube and needs only numpy. Its campaign sees to the budget, the guess, repeated
points and the log, and holds BLAS to one thread.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.domain import Demand, Domain, Feature
from mrqpso.proposers.observations import Observations

S = TypeVar("S")


class Proposer(ABC, Generic[S]):
    """The same state, observations and generator always give the same points.

    The state `S` is whatever a record can hold. It may be lost, so `start` must serve at any point of a run.
    """

    can: ClassVar[Feature] = Feature.NONE

    def __init__(self, domain: Domain, demand: Demand) -> None:
        self.domain, self.demand = domain, demand

    @classmethod
    def make(cls, domain: Domain, demand: Demand) -> "Proposer[Any]":
        return cls(domain, demand)

    @classmethod
    def suits(cls, demand: Demand) -> bool:
        """Say whether it is a good choice for a run whose needs it can meet."""
        return True

    @abstractmethod
    def start(self) -> S:
        """Return the state before any batch."""

    @abstractmethod
    def propose(self, state: S, seen: Observations, batch: Batch, rng: np.random.Generator) -> None:
        """Add points to the batch, and update `state` in place. Any room that is left gets random points.

        A search remembers the rows that the batch gave its points. They may be told in any order, or never.
        """

    def batch_size(self, state: S, seen: Observations) -> int:
        """Return the size of the next batch, for a run whose user gave no `slots`."""
        return 4

    def is_finished(self, state: S, seen: Observations) -> bool:
        """Return whether the run may end after the batch just proposed, with some of its budget unspent."""
        return False

    def recommend(self, state: S, seen: Observations) -> Floats | None:
        """Return the point that is estimated to be best, if that is not simply the best one observed."""
        return None

    def covariance(self, state: S, seen: Observations, u: Floats, residuals: Floats | None) -> Floats | None:
        """Return a fit's covariance at `u`, if it is known. Without `residuals`, their variance is 1."""
        return None

    def shortfall(self, state: S, seen: Observations, residuals: Floats) -> float:
        """Return by how much a fit's sum of squares could still fall, as far as its last slopes show."""
        return 0.0

    def rows_in_use(self, state: S) -> list[int]:
        """Return the rows, beside the best and the latest, whose residuals must travel with the state."""
        return []
