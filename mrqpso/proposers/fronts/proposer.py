"""Evolves the points that lead along random rays, with models where the calls are worth their time."""

from dataclasses import dataclass, field

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.base import Proposer
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.domain import Demand, Feature
from mrqpso.proposers.fronts.forecast import (
    Forecast,
    features,
    first_weights,
    has_values,
    scaled_violation,
    typical_excess,
)
from mrqpso.proposers.fronts.guided import Guide
from mrqpso.proposers.fronts.hypervolume import Scale, random_rays
from mrqpso.proposers.fronts.shares import EXPLORER, MODEL, SCREENED, SEARCHES, Shares
from mrqpso.proposers.fronts.variation import OPERATORS, leaders, offspring
from mrqpso.proposers.numerics import latin_hypercube
from mrqpso.proposers.observations import Observations
from mrqpso.proposers.surrogate.model import withheld
from mrqpso.proposers.turn import Turn
from mrqpso.storable import storable

_DESIGN_PART = 4  # the first design takes at most one call in so many
_SPREAD_ROWS = 32  # the first ones, which show how much each objective varies
_RAYS, _KEPT, _MOST_KEPT, _FEWEST_JUDGED = 256, 400, 600, 8
_MODEL_ROWS, _CHEAP_MODEL_ROWS, _MOST_MODEL_ROWS, _MOST_MODEL_AXES, _MOST_PENDING = 300, 180, 600, 200, 2000
# One point takes as long to plan as many, so a plan has one for so many slots, or for so many rows at first.
_SLOTS_A_POINT, _ROWS_A_POINT, _MOST_AHEAD = 4, 16, 16
# Unless slots wait for costly calls, models are fitted only when the rows have grown by this share.
_GROWTH, _CHEAP_GROWTH = 0.08, 0.2
_LEAST_BATCH, _MOST_BATCH, _MOST_MODEL_BATCH = 8, 60, 250


@storable("fronts.state")
@dataclass
class FrontSearch:
    queue: Floats  # the points that are planned, and not yet asked for
    queued_by: list[int] = field(default_factory=list)  # the search of each
    unjudged: list[int] = field(default_factory=list)  # the rows whose gain `shares` has yet to learn
    chosen_by: list[int] = field(default_factory=list)
    kept: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # the rows before `thinned` that count
    thinned: int = 0
    modelled: int = 0  # how many rows there were at the last fit
    weights: Floats = field(default_factory=first_weights)
    shares: Shares = field(default_factory=Shares)


class Fronts(Proposer[FrontSearch]):
    can = Feature.LIMITS | Feature.CHOICES | Feature.OBJECTIVES

    @classmethod
    def suits(cls, demand: Demand) -> bool:
        return Feature.OBJECTIVES in demand.needs

    def start(self) -> FrontSearch:
        return FrontSearch(np.empty((0, self.domain.dim)))

    def batch_size(self, state: FrontSearch, seen: Observations) -> int:
        most = _MOST_MODEL_BATCH if self._wants_models(state, seen) else _MOST_BATCH
        return int(np.clip(self._growth * len(seen) + 1, _LEAST_BATCH, most))

    def propose(self, state: FrontSearch, seen: Observations, batch: Batch, rng: np.random.Generator) -> None:
        while batch.room:
            if not state.queued_by:
                ahead = min(len(seen) // _ROWS_A_POINT, _MOST_AHEAD)
                count = max(batch.room, (self.demand.slots or 0) // _SLOTS_A_POINT, ahead)
                state.queue, state.queued_by = self._plan(state, Turn(self.domain, seen, batch, rng), count)
            names = [SEARCHES[at] if at >= 0 else "design" for at in state.queued_by[: batch.room]]
            for row, search in zip(batch.add(state.queue, names), state.queued_by, strict=False):
                if search >= 0:
                    state.unjudged.append(row)
                    state.chosen_by.append(search)
            state.queue, state.queued_by = state.queue[len(names) :], state.queued_by[len(names) :]

    def _plan(self, state: FrontSearch, turn: Turn, count: int) -> tuple[Floats, list[int]]:
        """Return `count` points, and the search of each, which is −1 for the first design."""
        domain, seen, batch, rng = turn
        rows, pending = seen.split(np.r_[state.kept, state.thinned : len(seen)])
        rows = rows[has_values(pool := seen.take(rows)) | withheld(pool)]
        if len(rows) < max(min(domain.dim + 2, domain.budget // _DESIGN_PART), 1):
            design = latin_hypercube(rng.random((count, domain.dim)), rng)
            design[: not len(seen)] = 0.5  # users tend to put their bounds around a sensible design
            return design, [-1] * count

        pool = seen.take(rows)
        violation = scaled_violation(pool.excess, typical_excess(pool.excess))
        scale = _scale(seen, pool, rng)
        rays = random_rays(_RAYS, len(scale.ideal), rng)
        _judge(state, seen, rows, violation, scale.volumes(pool.objectives, rays))
        standing = scale.standing(pool.objectives, violation, rays)
        ranked = rows[np.lexsort((-rows, (standing.max(axis=1, keepdims=True) - standing).min(axis=0)))]
        if len(rows) > _MOST_KEPT:
            state.kept, state.thinned = np.union1d(ranked[:_KEPT], np.array(pending, np.int64)), len(seen)

        leading, parts, shares = leaders(standing), dict[int, Floats](), state.shares
        told = seen.take(self._modelled_rows(seen, ranked) if self._wants_models(state, seen) else [])
        searches = shares.draw(count, rng, with_models=has_values(told).sum() > domain.dim + 1)
        if (counts := np.bincount(searches, None, len(SEARCHES)))[MODEL:].any():
            forecast, state.modelled = Forecast(domain, told, state.weights), len(seen)
            under_way = np.vstack([seen.u[pending[-_MOST_PENDING:]], *batch.parts])
            guide = Guide(turn._replace(seen=pool), forecast, leading, scale, under_way)
            parts[MODEL], parts[SCREENED] = guide.exploit(counts[MODEL], counts[SCREENED], shares.radius)
            parts[EXPLORER] = guide.explore(counts[EXPLORER])
        chosen_by = [search for search, u in parts.items() for _ in u]

        # Steps that end at a bound, or at the same integers, often repeat a point, so there are spare ones.
        operators = np.r_[searches[searches < len(OPERATORS)], shares.draw(count, rng, with_models=False)]
        young = offspring(pool.u, leading, operators, domain.unordered, rng)
        order = list(dict.fromkeys([*batch.first_unknown(young), *range(count)]))[: count - len(chosen_by)]
        return np.vstack([*parts.values(), young[order]]), chosen_by + operators[order].tolist()

    @property
    def _growth(self) -> float:
        return _GROWTH if self.demand.is_costly else _CHEAP_GROWTH

    def _wants_models(self, state: FrontSearch, seen: Observations) -> bool:
        is_due = (self.demand.slots and self.demand.is_costly) or len(seen) >= (
            1 + self._growth
        ) * state.modelled
        return bool(is_due) and features(self.domain, seen.u[:0]).shape[1] <= _MOST_MODEL_AXES

    def _modelled_rows(self, seen: Observations, ranked: Ints) -> list[int]:
        """Return the best rows, in order, and as many of the latest, which may have failed."""
        least = _MODEL_ROWS if self.demand.is_costly else _CHEAP_MODEL_ROWS
        size = np.clip(2 * (self.demand.slots or 0) + 4 * self.domain.dim, least, _MOST_MODEL_ROWS)
        latest = seen.split(np.arange(max(len(seen) - size, 0), len(seen)))[0][::-1]
        best = ranked if len(seen) <= size else ranked[: size // 2]
        return list(dict.fromkeys(np.r_[best, latest, ranked].tolist()))[:size]


def _scale(seen: Observations, pool: Observations, rng: np.random.Generator) -> Scale:
    """Until a point is feasible, all that have values set the scale."""
    first = seen.objectives[np.flatnonzero(~np.isnan(seen.objectives[:, 0]))[:_SPREAD_ROWS]]
    rises = first - first.min(axis=0, initial=np.inf)
    spread = np.array([np.median(column[column > 0]) if column.any() else 1.0 for column in rises.T])
    choices = pool.objectives[pool.violation == 0], pool.objectives[has_values(pool)], spread[None]
    return Scale.of(next(values for values in choices if len(values)), spread, rng)


def _judge(state: FrontSearch, seen: Observations, rows: Ints, violation: Floats, volumes: Floats) -> None:
    """Credit each search with what its points have added, once enough of them are told."""
    unjudged, searches = np.array(state.unjudged, np.int64), np.array(state.chosen_by, np.int64)
    is_told = np.r_[~seen.pending, np.zeros(unjudged.max(initial=0) + 1, bool)][unjudged]
    if is_told.sum() < _FEWEST_JUDGED:
        return
    is_old, gains = ~np.isin(rows, unjudged), np.zeros(len(seen))
    if (least := violation[is_old].min(initial=np.inf)) > 0:
        gains[rows] = violation < least
    else:
        volumes[:, violation > 0] = 0
        gains[rows] = np.maximum(volumes - volumes[:, is_old].max(axis=1, keepdims=True), 0).mean(axis=0)
    state.shares.learn(searches[is_told], gains[unjudged[is_told]])
    state.unjudged, state.chosen_by = unjudged[~is_told].tolist(), searches[~is_told].tolist()
