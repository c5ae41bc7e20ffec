"""Which part of the mixed search fills each batch."""

from dataclasses import dataclass, field

import numpy as np

from mrqpso.proposers.base import Proposer
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.domain import Demand, Feature, fine_axes
from mrqpso.proposers.mixed import descent, episodes, refinement
from mrqpso.proposers.mixed.descent import Descent
from mrqpso.proposers.mixed.episodes import Episode
from mrqpso.proposers.mixed.points import best_of, improves, latin_hypercube
from mrqpso.proposers.mixed.refinement import Refinement
from mrqpso.proposers.observations import Observations
from mrqpso.storable import storable

_FREE_STEPS = 6  # how often a part may go on within one batch because all its points were known
_MOST_MODELLED_DIM = 50
# Beyond these the stages search real axes better, and take less time of their own.
_MOST_REALS, _MOST_CALLS_PER_AXIS = 60, 5000
# Where calls are cheap, a model is worth its time only early in a small run.
_SMALL_BUDGET, _MOST_MODELLED_CALLS = 3000, 400


@storable("mixed.State")
@dataclass
class State:
    opened: bool = False
    descended: int = -1  # the best row at which a descent has ended
    starts: list[int] = field(default_factory=list)  # rows that wait for a descent
    descent: Descent | None = None
    episode: Episode | None = None
    refinement: Refinement | None = None


class Mixed(Proposer[State]):
    """Episodes of evolution look for good regions, and a descent finishes the best point of each."""

    can = Feature.LIMITS | Feature.CHOICES

    @classmethod
    def suits(cls, demand: Demand) -> bool:
        space = demand.space
        is_small = (
            space.levels == 0
        ).sum() <= _MOST_REALS and demand.calls <= _MOST_CALLS_PER_AXIS * space.dim
        is_discrete = bool(space.unordered.any() or space.size or (space.levels.any() and is_small))
        return demand.can_try_all or (demand.fits_one_search and is_discrete)

    def start(self) -> State:
        return State()

    def batch_size(self, state: State, seen: Observations) -> int:
        least = max(4, self.domain.budget // 1000)
        if state.episode is None or not state.opened:
            return least
        if state.descent:
            return max(least, state.descent.waiting, state.episode.size * (self.domain.budget > 5000))
        return max(least, state.episode.size - len(state.episode.rows) % state.episode.size)

    def propose(self, state: State, seen: Observations, batch: Batch, rng: np.random.Generator) -> None:
        if len(seen) >= min(2 * self.domain.dim + 4, self.domain.budget // 5, 100) and seen.has_value:
            self._review(state, seen, batch.room, rng)
            self._refine(state, seen, batch, rng)
            self._descend(state, seen, batch, rng)
            self._evolve(state, seen, batch, rng)
        if batch.room:
            batch.add_unknown(latin_hypercube(batch.room, self.domain.dim, rng), "design")
        if batch.room:
            batch.add_unknown(rng.random((4 * batch.room, self.domain.dim)), "random")

    @property
    def _has_model(self) -> bool:
        return self.domain.dim <= _MOST_MODELLED_DIM and (
            self.demand.is_costly or self.domain.budget <= _SMALL_BUDGET
        )

    def _opening(self, count: int) -> int:
        """Return for how many calls a model alone chooses the points."""
        calls = max(12 * self.domain.dim + 20, 4 * count)
        return min(calls, int(0.7 * self.domain.budget)) if self._has_model else 0

    def _review(self, state: State, seen: Observations, count: int, rng: np.random.Generator) -> None:
        if state.episode is None:
            state.episode = episodes.begin(self.domain, seen, seen.best, None, rng)
        if not state.opened and len(seen) >= self._opening(count):
            state.opened, state.starts = True, [seen.best]
        self._learn(state, seen, rng)
        reserve = min(max(25 * self.domain.dim, 12 * count), self.domain.budget // 3)
        if self.domain.budget - len(seen) <= reserve and improves(seen, seen.best, state.descended, 1e-9):
            if state.descent and improves(
                seen, seen.best, best_of(seen, state.descent.best, state.descent.rows)
            ):
                state.descent = None
            state.starts = [] if state.descent else [seen.best]

    def _learn(self, state: State, seen: Observations, rng: np.random.Generator) -> None:
        assert state.episode is not None
        episode = state.episode
        was_settled = episode.settled
        goes_on = episodes.learn(self.domain, episode, seen, seen.best, rng)
        if not was_settled and (episode.settled or not goes_on) and episode.best not in (-1, state.descended):
            state.starts = [best_of(seen, episode.best, *state.starts)]
        if not goes_on:
            state.episode = episodes.begin(self.domain, seen, seen.best, episode, rng)

    def _descend(self, state: State, seen: Observations, batch: Batch, rng: np.random.Generator) -> None:
        for _ in range(_FREE_STEPS):
            if state.descent is None:
                if not state.starts:
                    return
                state.descent = Descent(
                    state.starts.pop(), thorough=self.domain.budget > 500 * self.domain.dim
                )
            search = state.descent
            if not search.waiting and not seen.are_told(search.rows):
                return
            if not search.waiting and not descent.advance(self.domain, search, seen, seen.best, rng):
                state.descended, state.descent = best_of(seen, state.descended, search.best), None
                continue
            while search.waiting and batch.room:
                u = descent.requested(search, seen, batch.room + 16)
                search.rows = np.r_[search.rows, batch.add_unknown(u, "descent")]
            if search.waiting or not seen.are_told(search.rows):
                return

    def _refine(self, state: State, seen: Observations, batch: Batch, rng: np.random.Generator) -> None:
        if self.demand.is_costly and state.opened and fine_axes(self.domain).any():
            state.refinement = refinement.follow(self.domain, state.refinement, seen, seen.best)
            if count := int(batch.room / 2 + rng.random()):
                refinement.fill(self, state.refinement, seen, batch, count, rng)

    def _evolve(self, state: State, seen: Observations, batch: Batch, rng: np.random.Generator) -> None:
        assert state.episode is not None
        picks = seen.u[:0]
        worthwhile = batch.room >= min(3, batch.size) and (
            self.demand.is_costly or len(seen) < _MOST_MODELLED_CALLS
        )
        if self._has_model and worthwhile:
            picks = episodes.advised(
                self.domain, state.episode, seen, seen.best, batch, rng, opening=not state.opened
            )
        for _ in range(_FREE_STEPS):
            if not batch.room:
                return
            episodes.fill(self.domain, state.episode, picks, batch, rng)
            picks = picks[:0]
            if state.episode.rows.max(initial=-1) < len(seen):
                self._learn(state, seen, rng)
