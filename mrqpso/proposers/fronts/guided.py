"""The searches that the models guide. Each picks the points that are expected to add most hypervolume."""

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.fronts.forecast import Candidates, Forecast
from mrqpso.proposers.fronts.hypervolume import Scale, greedy, random_rays
from mrqpso.proposers.fronts.variation import leaders, offspring
from mrqpso.proposers.turn import Turn

_OPERATOR_SHARES = (0.4, 0.2, 0.2, 0.2)
# The least and the most of each. In between they follow the number of points that are wanted.
_POPULATION, _SCREENED, _RAYS = (100, 400), (300, 1500), (1000, 3000)
_GENERATIONS = 10, 24  # or three for each variable
_RESCALE_EVERY, _SURVIVORS, _END_RAYS = 4, 3, 3  # generations; points on a ray; further rays at each end
_CAUTION, _OPTIMISM = 0.5, 3.0  # in usual misses of the models
_RESETS, _PAST_BOUNDS = 0.5, 0.05  # further axes of an explorer, and its chance of each bound


class Guide:
    """`turn.seen` holds the parents, and `leading` the best of them on each ray."""

    def __init__(self, turn: Turn, forecast: Forecast, leading: Ints, scale: Scale, pending: Floats) -> None:
        self._turn, self._forecast, self._leading, self._scale = turn, forecast, leading, scale
        self._taken = forecast(pending)  # they count as if they had given what is expected of them
        self._known = turn.seen.objectives[turn.seen.violation == 0]

    def exploit(self, evolved: int, screened: int, radius: float) -> tuple[Floats, Floats]:
        """Return points of the models' own front, and then the best of many offspring of the true one.

        The latter make up for the former, where the models' front has too little to add.
        """
        turn, wanted = self._turn, evolved + screened
        children = self._children(turn.seen.u, self._leading, np.clip(4 * wanted, *_SCREENED), radius)
        population = self._forecast(turn.seen.u[np.unique(self._leading[:, :_SURVIVORS])]).joined(children)
        for generation in range(np.clip(3 * turn.domain.dim, *_GENERATIONS) if evolved else 0):
            if generation % _RESCALE_EVERY == 0:
                scale = self._scale_with(population)
            rays = self._rays(size := np.clip(2 * evolved, *_POPULATION))
            leading = leaders(scale.standing(population.values, population.violation, rays))
            with_ends = np.vstack([leading, *[leading[size:]] * _END_RAYS])
            young = self._children(population.u, with_ends, size, radius)
            population = population.take(np.unique(leading[:, :_SURVIVORS])).joined(young)
        scale, rays = self._scale_with(population), self._rays(np.clip(8 * wanted, *_RAYS))
        first = self._take(self._adding(population := self._new(population), scale, rays, evolved))
        if not (len(self._known) or len(first)):
            first = self._take(population.take(population.violation.argsort(kind="stable")[: evolved // 4]))
        second = self._take(self._adding(self._new(children), scale, rays, left := wanted - len(first)))
        if left > len(second) and len((children := self._new(children)).u):  # the least bad, on any rays
            best = leaders(scale.standing(children.values, children.violation, rays[: 2 * left])).T.ravel()
            rows = np.array(list(dict.fromkeys(best))[: left - len(second)])
            second = np.vstack([second, self._take(children.take(rows))])
        return first, second

    def explore(self, count: int) -> Floats:
        """Return points of the front with an axis or two drawn anew, where the models' doubt leaves hope."""
        (domain, seen, _, rng), size = self._turn, np.clip(4 * count, *_SCREENED)
        base = seen.u[rng.choice(self._leading[:, 0], size)]
        reset = rng.random(base.shape) < _RESETS / domain.dim
        reset[np.arange(size), rng.integers(domain.dim, size=size)] = True
        u = self._turn.snap(np.where(reset, rng.uniform(-_PAST_BOUNDS, 1 + _PAST_BOUNDS, base.shape), base))
        far = self._new(self._forecast(u, caution=-_OPTIMISM))
        hope = far.values - _OPTIMISM * far.gap[:, None] * self._forecast.doubt
        far = far._replace(values=np.maximum(hope, np.minimum(far.values, self._scale.ideal)))
        # A front that has shrunk to one of its parts must not set the scale in which the others are sought.
        wide = self._scale._replace(extent=np.maximum(self._scale.extent, self._scale.spread))
        hopeful = self._take(self._adding(far, wide, self._rays(size), count))
        far = self._new(far)
        return np.vstack([hopeful, far.u[np.lexsort((-far.gap, far.violation))[: count - len(hopeful)]]])

    def _children(self, u: Floats, leading: Ints, count: int, radius: float) -> Candidates:
        domain, _, _, rng = self._turn
        operators = rng.choice(len(_OPERATOR_SHARES), count, p=_OPERATOR_SHARES)
        young = self._turn.snap(offspring(u, leading, operators, domain.unordered, rng))
        return self._forecast(young, radius, _CAUTION)

    def _adding(self, offered: Candidates, scale: Scale, rays: Floats, count: int) -> Candidates:
        front = np.vstack([self._known, self._taken.values[self._taken.violation == 0]])
        held = scale.volumes(front, rays).max(axis=1, initial=0)
        offered = offered.take(offered.violation == 0)
        return offered.take(greedy(scale.volumes(offered.values, rays), held, count))

    def _take(self, chosen: Candidates) -> Floats:
        self._taken = self._taken.joined(chosen)
        return chosen.u

    def _new(self, offered: Candidates) -> Candidates:
        """Return those that are neither known nor taken."""
        taken = len(self._taken.u)
        places = np.array(self._turn.batch.first_unknown(np.vstack([self._taken.u, offered.u])), np.int64)
        return offered.take(places[places >= taken] - taken)

    def _scale_with(self, population: Candidates) -> Scale:
        values = np.vstack([self._known, population.values[population.violation == 0]])
        return Scale.of(values, self._scale.spread, self._turn.rng) if len(values) else self._scale

    def _rays(self, count: int) -> Floats:
        return random_rays(count, len(self._scale.ideal), self._turn.rng)
