"""The contract of an optimizer: fixed settings, a state made of arrays, and `start` and `step`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.limits import MAX_POPULATION
from mrqpso.optimizers.search import Search
from mrqpso.options import limits, option
from mrqpso.storable import storable


@cache
def _opaque(size: int) -> np.dtype[np.void]:
    return np.dtype((np.void, size))


def copy_rows(target: NDArray[Any], source: NDArray[Any], where: Mask) -> None:
    """`target[where] = source[where]`, several times faster: each row moves as one opaque item."""
    row = _opaque(target.itemsize * target.shape[-1])
    np.putmask(target.view(row), where, np.ascontiguousarray(source, target.dtype).view(row))


@storable("State")
@dataclass
class State:
    """Everything that an optimizer carries from one step to the next, and so a checkpoint.

    `p` (members, P, D) and `fp` (members, P) are the members that it keeps: a swarm's personal bests, or
    an evolutionary population. Subclasses add arrays, numbers, None and other states. The field names
    are part of the run directory's format, and so is the class name unless `stored_as` gives an earlier one.
    """

    p: Floats
    fp: Floats

    def __init_subclass__(cls, stored_as: str | None = None) -> None:
        if cls.__module__.startswith("mrqpso."):  # a user's class must not take the name of one of ours
            storable(stored_as or cls.__name__)(cls)

    def keep(self, x: Floats, f: Floats, *, ties: bool = False) -> Mask:
        """Replace each member by its counterpart in `x` where that is better or, with `ties`, no worse."""
        better = f <= self.fp if ties else f < self.fp
        copy_rows(self.p, x, better)
        np.minimum(self.fp, f, out=self.fp)
        return better


S = TypeVar("S", bound=State)


def population_option(default: int, least: int = 2) -> int:
    return option(default, "members of each population", low=least, high=MAX_POPULATION)


@dataclass(frozen=True, kw_only=True)
class Optimizer(ABC, Generic[S]):
    """Fields are the user's options. The first line of a subclass's docstring is shown by `mrqpso list`.

    Of the methods, only `start` and `step` are public. docs/own-optimizer.md shows how to write them.
    """

    population: int = population_option(30)

    @classmethod
    def default_population(cls, dim: int, budget: int) -> int:
        """The declared size, cut down until `budget` evaluations last for some twenty iterations."""
        declared: Any = cls.__dataclass_fields__["population"]
        return int(min(declared.default, max(budget // 20, 6, limits(declared)[0])))

    @abstractmethod
    def start(self, search: Search) -> S:
        """Draw and evaluate the first members."""

    @abstractmethod
    def step(self, state: S, search: Search) -> None:
        """One iteration, in place. It evaluates at least one point of every population."""

    def advance(self, state: S, search: Search) -> None:
        self.step(state, search)
        search.ledger.iteration += 1

    def run(self, state: S, search: Search, until: Callable[[], bool] = bool) -> None:
        """Advance until the search is finished, or `until()` is true before an iteration."""
        while not (search.finished or until()):
            self.advance(state, search)

    def saved(self, state: S) -> Any:
        """The state as a record holds it."""
        return state

    def restored(self, saved: Any) -> S:
        state: S = saved
        return state

    def members(self, state: S, search: Search) -> Floats:
        """The points that `state.fp` scores."""
        return state.p

    def replace(self, state: S, search: Search, population: int, slots: Ints, x: Floats, f: Floats) -> None:
        """Put the rows of `x` in the places of one population's members."""
        state.p[slots, population] = x
        state.fp[slots, population] = f

    def admit(self, state: S, search: Search, x: Floats, f: Floats, population: int = 0) -> None:
        """Arrivals, best first, replace members, worst first, where they are strictly better."""
        own = state.fp[:, population]
        arrivals = np.argsort(f, kind="stable")[: len(own)]
        slots = np.argsort(-own, kind="stable")[: len(arrivals)]
        better = f[arrivals] < own[slots]
        if better.any():
            arrivals = arrivals[better]
            self.replace(state, search, population, slots[better], x[arrivals], f[arrivals])
            search.offer(population, x[arrivals[0]], f[arrivals[0]])
