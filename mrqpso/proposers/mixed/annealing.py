"""Simulated annealing for many sizes from a catalogue, whose cheapest choice lies against a limit.

No single change improves such a design, so the walk may break the limits at a price, which keeps it near
them. Moves are those of DDS (Tolson and Shoemaker, 2007), and a linear model of recent ones picks among them.
"""

from dataclasses import dataclass, field
from math import log

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.problems.space import Space
from mrqpso.proposers.numerics import LARGE, SMALL, TINY, value_index
from mrqpso.proposers.observations import Observations
from mrqpso.proposers.turn import Turn
from mrqpso.storable import storable

_REAL_SIZES = 100  # a real axis moves as if it had so many
_COOLING, _SLOW = 0.02, 150  # the last temperature beside the first; fewer calls for each axis start cooler
_FIRST_PRICE, _PRICE_RATE, _MOST_PRICE_STEP = 3, 0.4, 0.3  # a factor, and two for steps of its logarithm
_LOST, _AGAIN = (
    0.05,
    0.25,
)  # shares: of the calls that it may stay beyond a limit, and of a batch for old moves
_STEP, _LEAST_CHANGED, _MOST_CHANGED, _AGE = 0.1, 1.5, 0.5, 100  # of the box; axes; of them all; calls
_CANDIDATES, _MOVES_PER_AXIS, _MOST_MODELLED_DIM, _RIDGE = 8, 7, 100, 0.1  # for each slot; for the model
_WILD, _LEAST_WILD = 3, 0.1  # a change in a limit counts for less beyond so many medians and means


class Ladders:
    """Coordinates that count each axis's values in their order, which choices have if they are numbers."""

    def __init__(self, space: Space) -> None:
        self.sizes, self.unordered = (
            np.where(space.levels > 0, space.levels, _REAL_SIZES),
            space.unordered.copy(),
        )
        self._orders = {}
        for axis, name in enumerate(np.array(space.names)[space.free].tolist()):
            if (values := space.choices.get(name)) and all(type(value) in (int, float) for value in values):
                self._orders[axis], self.unordered[axis] = np.argsort(np.array(values)), False

    def rungs(self, u: Floats) -> Floats:
        rungs = u * self.sizes
        for axis, order in self._orders.items():
            rungs[:, axis] = order.argsort()[value_index(u[:, axis], len(order))] + 0.5
        return rungs

    def level(self, count: int) -> Floats:
        """Return designs whose sizes are all alike, of which the largest is often feasible."""
        return self.points(np.linspace(0.999, 0, count)[:, None] * self.sizes)

    def points(self, rungs: Floats) -> Floats:
        u = (rungs / self.sizes).clip(0, 1)
        for axis, order in self._orders.items():
            u[:, axis] = (order[value_index(u[:, axis], len(order))] + 0.5) / len(order)
        return u


@storable("mixed.Annealing")
@dataclass
class Annealing:
    row: int  # where the walk stands
    first: int  # the rows at which it began, and at which it will have cooled
    end: int
    heat: float  # the first temperature, which is about what one axis adds to the value
    price: float  # of a unit of violation
    beyond: int = 0  # calls since it last kept the limits
    moves: list[list[int]] = field(default_factory=list)  # the rows before and after each recent move
    waiting: list[int] = field(default_factory=list)  # rows that it has yet to judge

    @classmethod
    def starting(cls, turn: Turn, calls: int) -> "Annealing":
        seen = turn.seen
        early = seen.take(np.flatnonzero((np.abs(seen.value) < LARGE) & (seen.violation < LARGE))[:100])
        spread = float(np.subtract(*np.percentile(early.value, [84, 16])) / 2) if len(early) else 0.0
        misses = np.abs(early.excess).max(axis=1, initial=0)
        price = _FIRST_PRICE * spread / float(np.median(misses[misses > 0])) if misses.any() else 1.0
        heat = spread / turn.domain.dim**0.5 * min(1, calls / turn.domain.dim / _SLOW)
        return cls(seen.best, len(seen), len(seen) + calls, heat, price + TINY)

    def propose(self, turn: Turn, ladders: Ladders) -> None:
        seen, batch = turn.seen, turn.batch
        again = self._judge(turn)
        u = self._neighbours(turn, ladders, _CANDIDATES * max(batch.room, _CANDIDATES // 2))
        u = u[self._predicted(turn, ladders, u).argsort(kind="stable")]
        u = np.vstack([again[: int(_AGAIN * batch.room) or 1], u])
        rows = [row for row in dict.fromkeys(batch.add_unknown(u, "annealing").tolist()) if row >= len(seen)]
        self.waiting += rows
        self.moves += [[self.row, row] for row in rows]
        del self.moves[: -_MOVES_PER_AXIS * turn.domain.dim - len(self.waiting)]

    def _judge(self, turn: Turn) -> Floats:
        """Go to the best of the rows that were told, by Metropolis's rule, and adapt the price.

        Return the new point with one more of the other gaining moves in each row.
        """
        seen, length = turn.seen, self.end - self.first
        told, self.waiting = seen.split(self.waiting)
        if not len(told):
            return seen.u[:0]
        rows = np.r_[self.row, told]
        merits = self._merits(seen, seen.value[rows], seen.excess[rows])
        heat = (
            self.heat * _COOLING ** ((len(seen) - self.first) / length) * (seen.excess[seen.best] <= 0).all()
        )
        if merits[1:].min() < merits[0] + heat * turn.rng.exponential():
            self.row = int(told[merits[1:].argmin()])
        if (seen.excess[seen.best] <= 0).all():
            step = np.exp(min(_PRICE_RATE * len(told) / length**0.5, _MOST_PRICE_STEP))
            self.beyond = self.beyond + len(told) if (seen.excess[self.row] > 0).any() else 0
            self.price = min(self.price * (step if self.beyond else 1 / step), LARGE)
            if self.beyond > _LOST * length:  # a limit that is the largest of many hides the way back
                self.row, self.beyond = seen.best, 0
                return seen.u[:0]
        points = [seen.u[self.row]]
        for row in rows[merits.argsort(kind="stable")][1 : np.count_nonzero(merits < merits[0])]:
            points.append(np.where(seen.u[row] != seen.u[rows[0]], seen.u[row], points[-1]))
        return np.array(points)[1:]

    def _merits(self, seen: Observations, value: Floats, excess: Floats) -> Floats:
        """Until a point is feasible the value does not count, or ever more limits would come to bind."""
        merits = value * (seen.excess[seen.best] <= 0).all() + self.price * excess.clip(0).sum(axis=1)
        return np.nan_to_num(merits, nan=np.inf, posinf=np.inf)

    def _neighbours(self, turn: Turn, ladders: Ladders, count: int) -> Floats:
        """Change ever fewer axes, each by a normal step of at least one size."""
        (domain, seen, _, rng), shape = turn, (count, turn.domain.dim)
        share = _MOST_CHANGED * (1 - log(len(seen) - self.first + _AGE) / log(self.end - self.first + _AGE))
        changed = rng.random(shape) < max(_LEAST_CHANGED / domain.dim, share)
        changed[np.arange(count), rng.integers(domain.dim, size=count)] = True
        steps = _STEP * ladders.sizes * rng.standard_normal(shape)
        moved = ladders.rungs(seen.u[[self.row]]) + np.where(
            np.abs(steps) < 1, np.sign(steps), np.rint(steps)
        )
        moved = np.where(ladders.unordered, rng.random(shape) * ladders.sizes, moved)
        return turn.snap(np.where(changed, ladders.points(moved), seen.u[self.row]))

    def _predicted(self, turn: Turn, ladders: Ladders, u: Floats) -> Floats:
        """Return the merit of each point, by a slope for each axis and each direction."""
        seen, dim = turn.seen, turn.domain.dim
        before, after = map(seen.take, np.array(self.moves, int).reshape(-1, 2).T)
        changes = np.column_stack([after.value - before.value, after.excess - before.excess])
        known = (np.abs(changes) < LARGE).all(axis=1)
        if known.sum() < dim or dim > _MOST_MODELLED_DIM:
            return np.zeros(len(u))

        def features(old: Floats, new: Floats) -> Floats:
            steps = ladders.rungs(new) - ladders.rungs(old)
            steps = np.where(ladders.unordered, steps != 0, steps)
            return np.hstack([steps.clip(0), steps.clip(None, 0)])

        moves, changes = features(before.u[known], after.u[known]), changes[known]
        sizes = np.abs(changes[:, 1:])
        unit = _WILD * np.median(sizes, axis=0) + _LEAST_WILD * sizes.mean(axis=0) + SMALL
        changes[:, 1:] = unit * np.arcsinh(changes[:, 1:] / unit)
        slopes = np.linalg.solve(moves.T @ moves + _RIDGE * np.eye(2 * dim), moves.T @ changes)
        gains = features(seen.u[[self.row]], u) @ slopes
        return self._merits(seen, seen.value[self.row] + gains[:, 0], seen.excess[self.row] + gains[:, 1:])
