"""Runs of evolution from start to convergence: where each starts, how large it is, and when it ends."""

from dataclasses import dataclass, field

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.mixed.evolution import MixedDistribution
from mrqpso.proposers.turn import Turn
from mrqpso.storable import storable

_WIDE_SIGMA, _WIDE_CENTRES, _MOST_DOUBLINGS = 0.25, (0.2, 0.8), 6  # of wide episodes, whose size doubles
_NARROW_LOG_SIGMAS, _LOYALTY = (-1.5, -0.7), 0.6  # of those that start at a good point, and keep its choices
_RETREAT, _LEAST_SIGMA = 0.7, 1e-9  # sigma shrinks by this factor when all of a generation's calls fail
_GENERATIONS, _GENERATIONS_PER_AXIS = 30, 10  # that the rest of the budget must pay for
_PATIENCE, _IDLE_CALLS_PER_AXIS, _GAIN = 8, 12, 1e-12  # an episode ends after so long without such a gain
_SETTLED, _COLLAPSED = 2e-3, 1e-13  # the real axes' deviations at which a descent takes over, and it ends


@storable("mixed.Episode")
@dataclass
class Episode:
    number: int
    size: int  # the least number of points in a generation
    distribution: MixedDistribution
    sampled: Floats  # the generation so far, as drawn
    rows: Ints  # and its rows among the observations
    best: int = -1
    idle: int = 0  # generations since `best` improved
    settled: bool = False
    weights: Floats = field(default_factory=lambda: np.zeros(0))  # of the model's kernels

    @classmethod
    def begin(cls, turn: Turn, number: int) -> "Episode":
        """Alternate between wide episodes of growing size, and small ones around the best point."""
        domain, seen, _, rng = turn
        size, best = 6 + int(3 * np.log(domain.dim)), seen.u[seen.best]  # two more than Hansen's eq. 48
        if number % 2:
            start = MixedDistribution.around(turn, best, 10 ** rng.uniform(*_NARROW_LOG_SIGMAS), _LOYALTY)
        else:
            affordable = (domain.budget - len(seen)) // (_GENERATIONS_PER_AXIS * domain.dim + _GENERATIONS)
            size = min(size << min(number // 2, _MOST_DOUBLINGS), max(size, affordable))
            centre = rng.uniform(*_WIDE_CENTRES, domain.dim) if number else (best + 0.5) / 2
            start = MixedDistribution.around(turn, centre, _WIDE_SIGMA)
        return cls(number, size, start, np.zeros((0, domain.dim)), np.zeros(0, np.int64))

    def fill(self, turn: Turn, picks: Floats) -> None:
        """Add a model's picks, and then samples, to the batch and to the generation."""
        count = max(turn.batch.room, self.size - len(self.rows))
        sampled = np.vstack([picks, self.distribution.sample(turn, count - len(picks))])
        rows = turn.batch.add_unknown(sampled, "episode")
        self.sampled, self.rows = np.vstack([self.sampled, sampled[: len(rows)]]), np.r_[self.rows, rows]

    def learn(self, turn: Turn) -> bool:
        """Update the distribution if a generation is complete. Return whether the episode goes on."""
        domain, seen, distribution = turn.domain, turn.seen, self.distribution
        pending = seen.pending[self.rows]
        if len(rows := self.rows[~pending]) < self.size:
            return True
        generation, sampled = seen.take(rows), self.sampled[~pending]
        order, usable = generation.best_first(), int((~np.isnan(generation.value)).sum())
        self.idle = 0 if turn.improves(top := int(rows[order[0]]), self.best, _GAIN) else self.idle + 1
        self.sampled, self.rows = self.sampled[pending], self.rows[pending]
        if usable:
            self.best = turn.best_of(self.best, top)
            distribution.update(turn, sampled[order], generation.u[order], usable)
        else:  # every call failed, so draw back towards one that did not
            refuge = seen.u[seen.best if self.best < 0 else self.best]
            sigma = _RETREAT * distribution.deviations.max(initial=_LEAST_SIGMA)
            self.distribution = MixedDistribution.around(turn, refuge, sigma, _LOYALTY)
        reals = distribution.deviations[domain.levels[~domain.unordered] == 0]
        self.settled |= bool(len(reals) and reals.max() < _SETTLED)
        if self.settled and (turn.improves(seen.best, self.best) or reals.max() < _COLLAPSED):
            return False
        return self.idle <= _PATIENCE + _IDLE_CALLS_PER_AXIS * domain.dim // len(sampled)
