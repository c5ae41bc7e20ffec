"""The contract of a proposer: it sees every evaluation so far, and chooses the next batch of points.

A proposer works in the unit cube and needs only numpy. Its caller evaluates the points, holds BLAS to one
thread, replaces a point that was evaluated before, and stores the state between batches.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask

S = TypeVar("S")


@dataclass(frozen=True)
class Domain:
    """The unit cube that a proposer searches, and the size of the run."""

    levels: Ints  # how many values each axis has, or 0 if it is continuous
    unordered: Mask  # the axes of choices, whose value k of n holds the interval [k/n, (k+1)/n)
    snap: Callable[[Floats], Floats]  # returns rows moved to the exact points that would be evaluated
    budget: int  # the most observations that there will be; it may be raised or lowered between batches

    @classmethod
    def continuous(cls, dim: int, budget: int) -> "Domain":
        return cls(np.zeros(dim, np.int64), np.zeros(dim, bool), lambda u: np.clip(u, 0, 1), budget)

    @property
    def dim(self) -> int:
        return len(self.levels)


@dataclass(frozen=True)
class Observations:
    """Every evaluation so far, in order. Rows are only ever added, and earlier runs may give the first."""

    u: Floats  # (n, dim): the points as evaluated, which may differ from those proposed
    value: Floats  # (n,): lower is better, and NaN is a failed call
    excess: Floats  # (n, limits): how far each limit is exceeded, so at most 0 where it is kept; may be NaN
    residuals: Floats  # (n, residuals): for least squares, and otherwise without columns

    def __len__(self) -> int:
        return len(self.value)

    @property
    def violation(self) -> Floats:
        """The sum of each row's excesses, in which a NaN counts as infinite."""
        return np.where(np.isnan(self.excess), np.inf, np.maximum(self.excess, 0)).sum(axis=1)

    def best_first(self) -> Ints:
        """Return the rows in order: feasible by value, then infeasible by violation, and failed ones last."""
        return np.lexsort((self.value, self.violation, np.isnan(self.value)))


@dataclass(frozen=True)
class Proposer(ABC, Generic[S]):
    """The same state, observations and generator always give the same points. `S` is a storable dataclass."""

    domain: Domain

    repeats_points: ClassVar[bool] = False  # whether it means to evaluate a point more than once

    @abstractmethod
    def start(self) -> S:
        """Return the state before any batch."""

    @abstractmethod
    def propose(self, state: S, seen: Observations, count: int, rng: np.random.Generator) -> Floats:
        """Return exactly `count` rows, and update `state` in place.

        The rows of `seen` end with the outcomes of the last batch, in the order proposed. `count` may change
        from batch to batch, and `seen` may hold any number of rows on the first call.
        """

    def batch_size(self, state: S, seen: Observations) -> int:
        """Return the size of the next batch, for a run whose user gave no `slots`. It is at least 4."""
        return 4

    def is_finished(self, state: S) -> bool:
        """Return whether the run may end after the batch just proposed, with some of its budget unspent."""
        return False

    def recommend(self, state: S, seen: Observations) -> Floats | None:
        """Return the point that is estimated to be best, if that is not simply the best one observed."""
        return None
