"""What a proposer is told of its run before any point is evaluated."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto
from math import ceil
from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.problems.space import Space

MOST_OBSERVED = 200_000  # a proposer's observations travel whole, so larger budgets go to the stages
MOST_OBSERVED_DIM = 1000
_FINE_LEVELS = 10  # an ordered axis with so many values is as good as continuous for a model
# Models are worth their time up to these sizes. Without slots they must also be quicker than the calls.
_COSTLY_ROUNDS, _COSTLY_DIM, _COSTLY_PER_AXIS, _COSTLY_CALLS = 100, 100, 300, 3000
_SERIAL_DIM, _SERIAL_PER_AXIS, _SERIAL_CALLS = 20, 100, 1000
# The most sizes in a catalogue; how many axes must have one, also as a share; and the calls for each axis.
_MOST_SIZES, _FEWEST_SIZED, _SHARE_SIZED, _CALLS_PER_SIZED = 100, 15, 0.75, 15


class Feature(Flag):
    """What a run may need of its proposer, and what a proposer declares that it can do."""

    NONE = 0
    LIMITS = auto()  # constraints, or limits on outputs
    CHOICES = auto()  # variables whose values have no order
    NOISE = auto()  # calls at one point differ, so points may be repeated
    RESIDUALS = auto()  # the value is a sum of squares, whose terms are known
    ROOTS = auto()  # every zero of the residuals is wanted
    OBJECTIVES = auto()  # there are several, and their front is wanted


@dataclass(frozen=True)
class Domain:
    """The unit cube that a proposer searches, and the size of the run."""

    levels: Ints  # how many values each axis has, or 0 if it is continuous
    unordered: Mask  # the axes of choices, whose value k of n holds the interval [k/n, (k+1)/n)
    snap: Callable[[Floats], Floats]  # returns rows moved to the exact points that would be evaluated
    budget: int  # the most observations that there will be; it may be raised or lowered between batches

    @classmethod
    def of(cls, space: Space, budget: int) -> "Domain":
        return cls(space.levels, space.unordered, lambda u: space.to_unit(space.from_unit(u)), budget)

    @property
    def dim(self) -> int:
        return len(self.levels)

    def along(self, free: Mask, u: Floats, budget: int) -> tuple["Domain", Callable[[Floats], Floats]]:
        """Return the domain of some axes through a point, and the function that makes its points whole."""

        def whole(part: Floats) -> Floats:
            points = np.tile(u, (len(part), 1))
            points[:, free] = part
            return points

        levels, unordered = self.levels[free], self.unordered[free]
        return Domain(levels, unordered, lambda part: self.snap(whole(part))[:, free], budget), whole


def fine_axes(axes: Domain | Space) -> Mask:
    """Return the axes that a smooth model suits: the real ones, and ordered ones with many values."""
    return (axes.levels == 0) | (~axes.unordered & (axes.levels >= _FINE_LEVELS))


class Demand(NamedTuple):
    """What a run asks for, by which its proposer is chosen."""

    space: Space
    needs: Feature
    max_evals: int
    slots: int | None = None
    has_records: bool = False  # the user has said how many records search side by side
    asynchronous: bool = False
    patience: int | None = None  # the run ends after so many calls without gain
    tol: float = 0.0  # at a root, the residuals' absolute values sum to less
    most: int = 0  # roots that are wanted

    @property
    def calls(self) -> int:
        return min(self.max_evals, self.space.size or self.max_evals)

    @property
    def can_try_all(self) -> bool:
        return (self.space.size or np.inf) <= min(self.max_evals, MOST_OBSERVED)

    @property
    def fits_one_search(self) -> bool:
        return not self.has_records and self.calls <= MOST_OBSERVED and self.space.dim <= MOST_OBSERVED_DIM

    @property
    def is_catalogue(self) -> bool:
        """Whether many variables have a few values each, under limits."""
        levels, dim = self.space.levels, self.space.dim
        is_sized = np.count_nonzero((levels > 0) & (levels <= _MOST_SIZES)) >= max(
            _FEWEST_SIZED, _SHARE_SIZED * dim
        )
        return bool(is_sized) and Feature.LIMITS in self.needs and self.max_evals >= _CALLS_PER_SIZED * dim

    @property
    def is_costly(self) -> bool:
        """Whether calls or rounds are so few that models are worth their time."""
        dim, budget = self.space.dim, self.max_evals
        if self.asynchronous:  # only costly calls are worth that
            return True
        if self.slots is None:  # the stages need more calls to follow a limit
            per_axis = _COSTLY_PER_AXIS if Feature.LIMITS in self.needs else _SERIAL_PER_AXIS
            return dim <= _SERIAL_DIM and budget <= min(per_axis * dim, _SERIAL_CALLS)
        few_calls = dim <= _COSTLY_DIM and budget <= min(_COSTLY_PER_AXIS * dim, _COSTLY_CALLS)
        return few_calls or ceil(budget / self.slots) <= _COSTLY_ROUNDS
