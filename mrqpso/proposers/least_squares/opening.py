"""How a fit begins: thrifty descents, one after another, from the guess and then from new points."""

from dataclasses import dataclass, field

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.proposers.domain import Domain
from mrqpso.proposers.least_squares.axes import Axes
from mrqpso.proposers.least_squares.thrifty_descent import ThriftyDescent
from mrqpso.proposers.turn import Turn
from mrqpso.storable import storable

_CALLS_PER_AXIS = 20  # after which no further descent begins
# From the first number of calls for each axis, the later search is surer, and takes over after the second.
_AMPLE, _BRIEF = 50, 8
_UNIFORM = 0.6  # the share of new points that are uniform in the box, and not drawn by magnitude


@storable("least-squares-opening")
@dataclass
class Opening:
    descent: ThriftyDescent | None = None
    started: int = 0  # how many descents there have been
    surveyed: list[int] = field(default_factory=list)  # the rows whose best is the next start
    scale: Floats | None = None  # of the descent that found the best point

    @property
    def rows(self) -> list[int]:
        return [self.descent.centre, *self.descent.rows] if self.descent else self.surveyed

    def goes_on(self, calls: int, domain: Domain) -> bool:
        if domain.budget >= _AMPLE * domain.dim:
            return calls < _BRIEF * domain.dim and (self.descent is not None or not self.started)
        return self.descent is not None or calls < _CALLS_PER_AXIS * domain.dim

    def propose(self, axes: Axes, turn: Turn, slots: int) -> None:
        domain, seen, batch, rng = turn
        if batch.next_row and not self.started and not self.surveyed:  # there is a guess
            self._start(max(seen.best, 0), axes, turn)
        while batch.room and self.goes_on(len(seen), domain):
            if self.descent:
                self.descent.propose(axes, turn, slots)
                self.scale = self.descent.scale if self.descent.centre == seen.best else self.scale
                if not self.descent.is_over:
                    return
                self.descent = None
            elif count := domain.dim + 1 - len(self.surveyed):
                is_uniform = rng.random((count, 1)) < _UNIFORM
                u = np.where(is_uniform, rng.random((count, domain.dim)), axes.sample(count, rng))
                if not batch.next_row:
                    u[0] = 0.5  # users tend to put their bounds around a sensible value
                self.surveyed += batch.add(u, "survey")
                return
            elif 2 * len(told := seen.split(self.surveyed)[0]) > len(self.surveyed):
                self._start(turn.best_of(told) if self.started else seen.best, axes, turn)
            else:
                return

    def _start(self, row: int, axes: Axes, turn: Turn) -> None:
        self.descent = ThriftyDescent.starting(row, axes, turn)
        self.started, self.surveyed = self.started + 1, []
