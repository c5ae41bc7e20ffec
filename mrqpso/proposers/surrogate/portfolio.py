"""Shares each batch among a global search, local searches in several basins, and a scan of the axes."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.base import Proposer
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.domain import Demand, Domain, Feature, fine_axes
from mrqpso.proposers.observations import Observations
from mrqpso.proposers.surrogate.evolution import Gaussian
from mrqpso.proposers.surrogate.kernel import squared_distances
from mrqpso.proposers.surrogate.model import MOST_POINTS, standing, usable, withheld
from mrqpso.proposers.surrogate.one_hot import OneHot
from mrqpso.proposers.surrogate.scan import Scan, crossings, is_additive
from mrqpso.proposers.surrogate.trust_region import Region
from mrqpso.storable import storable

_MOST_KEPT = 6000
_MOST_SCOUTS = 10
_MOST_SCANNED = 4000
_MANY_FINE_AXES = 8  # from here on they, and not the others, take most of the calls
_SPACING = 1e-3  # share of a search's extent, within which a second point would tell it nothing new


@storable("surrogate.portfolio")
@dataclass
class Portfolio:
    """The searches. The leader refines the best point, and scouts descend into other basins."""

    kept: Ints  # the rows before `known` that models may still use: the best and the newest
    visited: Floats  # where scouts began, and where local searches ended
    owed: Floats  # the fractions of a slot that the Gaussian, the scan, the leader and the scouts are due
    known: int = 0  # how many rows there were when `kept` was last thinned
    gaussian: Gaussian | None = None
    scan: Scan | None = None
    regions: list[Region] = field(default_factory=list)  # the leader, and then the scouts
    test: list[int] = field(default_factory=list)  # the observations that test for a sum of one term an axis
    test_queue: Floats | None = None
    additive: bool = False


class Surrogate(Proposer[Portfolio]):
    """Chooses each batch with models of the objective and the limits."""

    can = Feature.LIMITS | Feature.CHOICES

    @classmethod
    def make(cls, domain: Domain, demand: Demand) -> Proposer[Any]:
        return OneHot(domain, demand, cls) if domain.unordered.any() else cls(domain, demand)

    @classmethod
    def suits(cls, demand: Demand) -> bool:
        """The fine axes must outweigh the others, among which a choice counts once for each value."""
        space, fine = demand.space, fine_axes(demand.space)
        others = np.where(space.unordered, space.levels, ~fine).sum()
        is_mostly_fine = bool(others <= fine.sum() * (2 if fine.sum() >= _MANY_FINE_AXES else 1))
        return demand.is_costly and demand.fits_one_search and is_mostly_fine and not demand.can_try_all

    def start(self) -> Portfolio:
        return Portfolio(np.zeros(0, np.int64), np.empty((0, self.domain.dim)), np.zeros(4))

    def propose(self, state: Portfolio, seen: Observations, batch: Batch, rng: np.random.Generator) -> None:
        dim = self.domain.dim

        def add(u: Floats, origin: str, extent: float = 0.0) -> list[int]:
            return batch.add(self.domain.snap(np.clip(u, 0, 1)), origin, _SPACING * extent) if len(u) else []

        if np.isnan(seen.value).all():  # the limits alone must lead to the first point that has a value
            seen = replace(seen, value=np.where(withheld(seen), 0, np.nan))
        for region in state.regions:
            region.learn(seen)
        pool = seen.take(rows := _modelled_rows(state, seen))
        known = pool.take(usable(pool) | withheld(pool))
        flat = (known.value == known.value[:1]).all() and (known.violation == known.violation[:1]).all()
        if flat or not usable(pool).any() or len(known) < min(dim + 2, self.domain.budget // 4):
            design = _design(dim, batch.room, rng)
            if not len(seen):
                design[0] = 0.5  # users tend to put their bounds around a sensible design
            batch.add(design, "design", _SPACING)
            return

        order = pool.best_first()
        order = order[usable(pool)[order]]
        leader = _lead(state, pool, int(order[0]))
        if state.gaussian is None:
            elite = pool.u[order[: max(1, min(len(order) // 4, 4 * dim))]]
            state.gaussian = Gaussian.around(elite.mean(axis=0), 0.18)
        elif state.gaussian.is_spent(leader.settled):
            state.gaussian = Gaussian.around(rng.uniform(0.2, 0.8, dim), 0.2)
        if state.scan is None or len(state.scan.rows) > _MOST_SCANNED or self._scan_is_stale(state, seen):
            state.scan = Scan([int(rows[order[0]])])

        test = self._test(state, seen, rows[order], batch.room, rng)
        state.test += add(test, "additivity test")
        sampled, scanned, led, scouted = self._share(state, len(seen), batch.room)
        scouts = min(-(-scouted // int(1.5 * dim + 3)), _MOST_SCOUTS)
        while len(state.regions) <= scouts:
            state.regions.append(_scout(state, pool, order))
        if sampled:
            gaussian = state.gaussian
            u = gaussian.propose(pool, seen.take(seen.split(gaussian.rows)[0]), self.domain, sampled, rng)
            gaussian.rows += add(u, "gaussian", gaussian.extent)
        if scanned:
            u = state.scan.propose(seen.take(seen.split(state.scan.rows)[0]), scanned, rng)
            state.scan.rows += add(u, "scan")
        local = [led] + [(scouted + i) // scouts for i in range(scouts)]
        sizes = [MOST_POINTS] + [int(MOST_POINTS / (scouts + 1) ** 0.5)] * scouts
        for region, share, size in zip(state.regions, local, sizes, strict=False):
            if share:
                steps, samples = region.propose(pool, self.domain, share, size, rng)
                origin, extent = ("leader", 0.0) if region is leader else ("scout", region.radius)
                added = add(np.vstack([steps, samples]), origin, extent)
                region.step_rows += added[: len(steps)]
                region.sample_rows += added[len(steps) :]

    def _share(self, state: Portfolio, used: int, count: int) -> list[int]:
        """Return the slots of the Gaussian, the scan, the leader and the scouts."""
        dim = self.domain.dim
        # A local search has little use for more points at once than its model needs.
        local = 0.97 if used > 0.3 * self.domain.budget else 0.8
        local = local + (0.6 - local) * min(1, count / (4 * dim))
        spare = 0.35 * float(np.clip(count / (8 * dim) - 0.5, 0, 1))
        shares = np.array([(1 - local) * (1 - spare), 0, local * (1 - spare), spare])
        if state.regions[0].settled:
            shares = np.array([0.35, 0.15, 0, 0.5])
        if state.additive and state.scan and len(state.scan.rows) < 150 * dim:
            shares[1] += 1.0
        state.owed += count * shares / shares.sum()
        counts = np.zeros(4, np.int64)
        for _ in range(count):
            counts[np.where(shares > 0, state.owed - counts, -np.inf).argmax()] += 1
        state.owed -= counts
        return list(map(int, counts))

    def _scan_is_stale(self, state: Portfolio, seen: Observations) -> bool:
        """Unless the axes are independent, a scan holds only for the point that it passes through."""
        rows = state.scan.rows if state.scan else []
        moved = np.abs(seen.u[rows[0]] - state.regions[0].centre).max() > 1e-3
        return len(rows) == 1 or (bool(moved) and not state.additive)

    def _test(
        self, state: Portfolio, seen: Observations, ranked: Ints, count: int, rng: np.random.Generator
    ) -> Floats:
        """Return the next points of the test for independent axes, where the budget would pay for a scan."""
        dim = self.domain.dim
        if state.test_queue is None:
            if dim == 1 or seen.excess.shape[1] or self.domain.budget - len(seen) < 60 * dim:
                return np.empty((0, dim))
            best = seen.u[ranked[0]]
            distances = np.abs(seen.u[ranked[: len(ranked) // 2 + 2]] - best).min(axis=1)
            state.test = [int(ranked[0]), int(ranked[distances.argmax()])]
            state.test_queue = crossings(best, seen.u[state.test[1]], rng)
        if len(state.test) == 6 and seen.are_told(state.test):
            state.additive = is_additive(seen.value[state.test[:2]], seen.value[state.test[2:]])
        batch, state.test_queue = state.test_queue[:count], state.test_queue[count:]
        return batch


def _modelled_rows(state: Portfolio, seen: Observations) -> Ints:
    """Return the rows that models may use, of which there is a bounded number."""
    rows, pending = seen.split(np.concatenate([state.kept, np.arange(state.known, len(seen))]))
    if len(rows) > _MOST_KEPT:
        rows = np.union1d(rows[seen.take(rows).best_first()[: _MOST_KEPT // 3]], rows[-_MOST_KEPT // 2 :])
        state.kept, state.known = np.union1d(rows, np.array(pending, np.int64)), len(seen)
    return rows


def _lead(state: Portfolio, pool: Observations, best: int) -> Region:
    """Put the leader at the best point, and drop the scouts that will not overtake it."""
    dim = pool.u.shape[1]
    if not state.regions:
        state.regions = [Region.around(pool, best, 0.15 * dim**0.5)]
    state.regions.sort(key=lambda region: region.standing)
    leader = state.regions[0]
    if standing(pool, best) < leader.standing:
        leader.move(pool, best)
    regions = [leader]
    for scout in state.regions[1:]:
        nearest = min(float(np.linalg.norm(scout.centre - other.centre)) for other in regions)
        if scout.settled or nearest < 0.03 * dim**0.5 or scout.is_behind(leader):
            state.visited = np.vstack([state.visited[-500:], scout.centre])
        else:
            regions.append(scout)
    state.regions = regions
    return leader


def _scout(state: Portfolio, pool: Observations, order: Ints) -> Region:
    """Start a local search at a good point that lies far from those of the others."""
    dim = pool.u.shape[1]
    taken = np.vstack([state.visited, *(region.centre for region in state.regions)])
    distances = np.sqrt(squared_distances(pool.u[order], taken).min(axis=1))
    row = int(order[(distances >= min(0.22 * dim**0.5, 0.8 * distances.max())).argmax()])
    state.visited = np.vstack([state.visited, pool.u[row]])
    return Region.around(pool, row, 0.07 * dim**0.5)


def _design(dim: int, count: int, rng: np.random.Generator) -> Floats:
    """Return a Latin hypercube whose rows are drawn towards the middle by different amounts."""
    cube = (rng.random((dim, count)).argsort(axis=1).T + rng.random((count, dim))) / count
    return 0.5 + (cube - 0.5) * rng.uniform(0.4, 1, (count, 1))
