"""Which part of the mixed search fills each batch."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mrqpso.proposers.base import Proposer
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.domain import Demand, Feature, fine_axes
from mrqpso.proposers.mixed.annealing import Annealing, Ladders
from mrqpso.proposers.mixed.descent import GAIN, NeighbourDescent
from mrqpso.proposers.mixed.episodes import Episode
from mrqpso.proposers.mixed.guidance import advised
from mrqpso.proposers.mixed.refinement import Refinement, refine
from mrqpso.proposers.numerics import latin_hypercube
from mrqpso.proposers.observations import Observations
from mrqpso.proposers.turn import Turn
from mrqpso.storable import storable

_FREE_STEPS = 6  # how often a part may go on within one batch because all its points were known
# Beyond these the stages search real axes better, and take less time of their own.
_MOST_REALS, _MOST_CALLS_PER_AXIS = 60, 5000
# Where calls are cheap, a model is worth its time only early in a small run.
_SMALL_BUDGET, _MOST_MODELLED_CALLS, _MOST_MODELLED_DIM, _LEAST_MODELLED_ROOM = 3000, 400, 50, 3
_MOST_BATCHES, _LARGE_BUDGET, _THOROUGH_PER_AXIS = 1000, 5000, 500  # more calls buy wider batches and moves
_DESIGN_PART, _MOST_DESIGN = 5, 100  # the first design takes at most one call in so many, and so many in all
_OPENING, _OPENING_PER_AXIS, _OPENING_BATCHES, _OPENING_SHARE = 20, 12, 4, 0.7  # while a model alone chooses
_RESERVE_PER_AXIS, _RESERVE_BATCHES, _RESERVE_PART = 25, 12, 3  # the last calls, which finish the best point
_LEVEL_DESIGNS, _ANNEALING_BATCH = 6, 8
_ANNEALED, _ANNEALING_PER_AXIS, _LEAST_ANNEALING = 0.9, 500, 10  # of the budget; and calls for each axis


@storable("mixed.State")
@dataclass
class MixedState:
    opened: bool = False  # whether the opening is over, in which a model alone chooses the points
    descended: int = -1  # the best row at which a descent has ended
    starts: list[int] = field(default_factory=list)  # rows that wait for a descent
    descent: NeighbourDescent | None = None
    episode: Episode | None = None
    refinement: Refinement | None = None
    annealing: Annealing | None = None


class Mixed(Proposer[MixedState]):
    """Episodes of evolution look for good regions, and a descent finishes the best point of each."""

    can = Feature.LIMITS | Feature.CHOICES

    @classmethod
    def suits(cls, demand: Demand) -> bool:
        space, reals = demand.space, (demand.space.levels == 0).sum()
        is_small = reals <= _MOST_REALS and demand.calls <= _MOST_CALLS_PER_AXIS * space.dim
        is_discrete = bool(space.unordered.any() or space.size or (space.levels.any() and is_small))
        return demand.can_try_all or (demand.fits_one_search and is_discrete)

    def start(self) -> MixedState:
        return MixedState()

    def batch_size(self, state: MixedState, seen: Observations) -> int:
        least = max(4, self.domain.budget // _MOST_BATCHES)
        if state.annealing:
            return max(least, _ANNEALING_BATCH)
        if state.episode is None or not state.opened:
            return least
        size, is_large = state.episode.size, self.domain.budget > _LARGE_BUDGET
        if state.descent:
            return max(least, state.descent.waiting, size * is_large)
        return max(least, size - len(state.episode.rows) % size)

    def propose(self, state: MixedState, seen: Observations, batch: Batch, rng: np.random.Generator) -> None:
        turn, dim, budget = Turn(self.domain, seen, batch, rng), self.domain.dim, self.domain.budget
        is_designed = len(seen) >= min(2 * (dim + 2), budget // _DESIGN_PART, _MOST_DESIGN) and seen.has_value
        if self.demand.is_catalogue and not is_designed:
            batch.add_unknown(self._ladders.level(_LEVEL_DESIGNS), "design")
        elif self.demand.is_catalogue:
            self._anneal(state, turn)
        if is_designed and batch.room:
            has_model = dim <= _MOST_MODELLED_DIM and (self.demand.is_costly or budget <= _SMALL_BUDGET)
            opening = max(_OPENING_PER_AXIS * dim + _OPENING, _OPENING_BATCHES * batch.room) * has_model
            if not state.opened and len(seen) >= min(opening, int(_OPENING_SHARE * budget)):
                state.opened, state.starts = True, [seen.best]
            episode = _learn(state, state.episode or Episode.begin(turn, 0), turn)
            _finish_in_time(state, turn)
            if self.demand.is_costly and state.opened and fine_axes(self.domain).any():
                state.refinement = refine(state.refinement, turn, self.demand)
            _descend(state, turn)
            is_guided = has_model and (self.demand.is_costly or len(seen) < _MOST_MODELLED_CALLS)
            _evolve(state, episode, turn, is_guided and batch.room >= min(_LEAST_MODELLED_ROOM, batch.size))
        if batch.room:
            batch.add_unknown(latin_hypercube(rng.random((batch.room, dim)), rng), "design")
        if batch.room:  # in a small space, many of them are known
            batch.add_unknown(rng.random((4 * batch.room, dim)), "random")

    def _anneal(self, state: MixedState, turn: Turn) -> None:
        """Anneal, again and again on a large budget, and leave the last calls to a descent."""
        calls, dim = len(turn.seen), self.domain.dim
        left = int(_ANNEALED * self.domain.budget) - calls
        if state.annealing and (calls >= state.annealing.end or left <= 0):
            state.annealing, state.opened, state.starts = None, True, [turn.seen.best]
        if not state.annealing and left >= _LEAST_ANNEALING * dim:
            state.annealing = Annealing.starting(turn, left // -(-left // (_ANNEALING_PER_AXIS * dim)))
        if state.annealing:
            state.annealing.propose(turn, self._ladders)

    @cached_property
    def _ladders(self) -> Ladders:
        return Ladders(self.demand.space)


def _learn(state: MixedState, episode: Episode, turn: Turn) -> Episode:
    """Let the episode learn, and hand its best point to a descent when it settles. Return it, or the next."""
    was_settled, goes_on = episode.settled, episode.learn(turn)
    if not was_settled and (episode.settled or not goes_on) and episode.best not in (-1, state.descended):
        state.starts = [turn.best_of(episode.best, *state.starts)]
    state.episode = episode if goes_on else Episode.begin(turn, episode.number + 1)
    return state.episode


def _finish_in_time(state: MixedState, turn: Turn) -> None:
    """Near the end of the budget, see that a descent works on the best point if none has."""
    domain, seen, batch, _ = turn
    reserve = max(_RESERVE_PER_AXIS * domain.dim, _RESERVE_BATCHES * batch.room)
    is_late = domain.budget - len(seen) <= min(reserve, domain.budget // _RESERVE_PART)
    if is_late and turn.improves(seen.best, state.descended, GAIN):
        if state.descent and turn.improves(seen.best, turn.best_of(state.descent.best, state.descent.rows)):
            state.descent = None
        state.starts = [] if state.descent else [seen.best]


def _descend(state: MixedState, turn: Turn) -> None:
    thorough = turn.domain.budget > _THOROUGH_PER_AXIS * turn.domain.dim
    for _ in range(_FREE_STEPS):
        if not state.descent and not state.starts:
            return
        search = state.descent = state.descent or NeighbourDescent(state.starts.pop(), thorough)
        if search.is_answered(turn) and not search.advance(turn):
            state.descended, state.descent = turn.best_of(state.descended, search.best), None
        elif not search.send(turn):
            return


def _evolve(state: MixedState, episode: Episode, turn: Turn, is_guided: bool) -> None:
    picks = advised(episode, turn, opening=not state.opened) if is_guided else turn.seen.u[:0]
    for _ in range(_FREE_STEPS):
        if not turn.batch.room:
            return
        episode.fill(turn, picks)
        picks = picks[:0]
        if episode.rows.max(initial=-1) < len(turn.seen):
            episode = _learn(state, episode, turn)
