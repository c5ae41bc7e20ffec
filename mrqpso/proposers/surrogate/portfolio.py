"""Shares each batch among a global search, local searches in several basins, and a scan of the axes."""

from dataclasses import dataclass, field, replace

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.base import Observations, Proposer
from mrqpso.proposers.surrogate.evolution import Gaussian
from mrqpso.proposers.surrogate.kernel import squared_distances
from mrqpso.proposers.surrogate.model import MOST_POINTS, standing, take, usable, withheld
from mrqpso.proposers.surrogate.scan import Scan, crossings, is_additive
from mrqpso.proposers.surrogate.trust_region import Region
from mrqpso.storable import storable

_MOST_KEPT = 6000
_MOST_SCOUTS = 10
_MOST_SCANNED = 4000


def suits(dim: int, budget: int) -> bool:
    """Say whether a run without `slots` is better served by models than by the staged method."""
    return dim <= 20 and budget <= min(100 * dim, 1000)


@storable("surrogate.portfolio")
@dataclass
class Portfolio:
    """The searches. The leader refines the best point, and scouts descend into other basins."""

    kept: Ints  # the observations that models may use: the best and the newest
    visited: Floats  # where scouts began, and where local searches ended
    owed: Floats  # the fractions of a slot that the Gaussian, the scan, the leader and the scouts are due
    known: int = 0  # how many observations there were at the last batch
    counts: list[int] = field(default_factory=list)  # its rows by search: test, Gaussian, scan, each region
    gaussian: Gaussian | None = None
    scan: Scan | None = None
    regions: list[Region] = field(default_factory=list)  # the leader, and then the scouts
    test: list[int] = field(default_factory=list)  # the observations that test for a sum of one term an axis
    test_queue: Floats | None = None
    additive: bool = False


@dataclass(frozen=True)
class Surrogate(Proposer[Portfolio]):
    """Chooses each batch with models of the objective and the limits."""

    def start(self) -> Portfolio:
        return Portfolio(np.zeros(0, np.int64), np.empty((0, self.domain.dim)), np.zeros(4))

    def propose(self, state: Portfolio, seen: Observations, count: int, rng: np.random.Generator) -> Floats:
        dim = self.domain.dim
        if np.isnan(seen.value).all():  # the limits alone must lead to the first point that has a value
            seen = replace(seen, value=np.where(withheld(seen), 0, np.nan))
        _hand_out(state, seen)
        pool = take(seen, state.kept)
        known = take(pool, usable(pool) | withheld(pool))
        flat = (known.value == known.value[:1]).all() and (known.violation == known.violation[:1]).all()
        if flat or not usable(pool).any() or len(known) < min(dim + 2, self.domain.budget // 4):
            design = _design(dim, count, rng)
            if not len(seen):
                design[0] = 0.5  # users tend to put their bounds around a sensible design
            return design

        order = pool.best_first()
        order = order[usable(pool)[order]]
        leader = _lead(state, pool, int(order[0]))
        if state.gaussian is None:
            elite = pool.u[order[: max(1, min(len(order) // 4, 4 * dim))]]
            state.gaussian = Gaussian.around(elite.mean(axis=0), 0.18)
        elif state.gaussian.is_spent(leader.settled):
            state.gaussian = Gaussian.around(rng.uniform(0.2, 0.8, dim), 0.2)
        if state.scan is None or len(state.scan.rows) > _MOST_SCANNED or self._scan_is_stale(state, seen):
            state.scan = Scan([int(state.kept[order[0]])])

        test = self._test(state, seen, state.kept[order], count, rng)
        sampled, scanned, led, scouted = self._share(state, len(seen), count - len(test))
        scouts = min(-(-scouted // int(1.5 * dim + 3)), _MOST_SCOUTS)
        while len(state.regions) <= scouts:
            state.regions.append(_scout(state, pool, order))
        parts = [test]
        if sampled:
            parts.append(
                state.gaussian.propose(pool, take(seen, state.gaussian.rows), self.domain, sampled, rng)
            )
        if scanned:
            parts.append(state.scan.propose(take(seen, state.scan.rows), scanned, rng))
        local = [led] + [(scouted + i) // scouts for i in range(scouts)]
        sizes = [MOST_POINTS] + [int(MOST_POINTS / (scouts + 1) ** 0.5)] * scouts
        for region, share, size in zip(state.regions, local, sizes, strict=False):
            if share:
                parts.append(region.propose(pool, self.domain, share, size, rng))
        state.counts = [len(test), sampled, scanned, *local]
        return self.domain.snap(np.clip(np.vstack(parts), 0, 1))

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
        if len(state.test) == 6:
            state.additive = is_additive(seen.value[state.test[:2]], seen.value[state.test[2:]])
        batch, state.test_queue = state.test_queue[:count], state.test_queue[count:]
        return batch


def _hand_out(state: Portfolio, seen: Observations) -> None:
    """Give each search the outcomes of its points, and bound the number of observations in use."""
    new = np.arange(state.known, len(seen))
    state.known, state.kept = len(seen), np.concatenate([state.kept, new])
    if len(state.kept) > _MOST_KEPT:
        best = state.kept[take(seen, state.kept).best_first()[: _MOST_KEPT // 3]]
        state.kept = np.union1d(best, state.kept[-_MOST_KEPT // 2 :])
    if state.counts and state.gaussian and state.scan:
        test, sampled, scanned, *local = np.split(new[-sum(state.counts) :], np.cumsum(state.counts)[:-1])
        state.test += test.tolist()
        state.gaussian.rows += sampled.tolist()
        state.scan.rows += scanned.tolist()
        for region, rows in zip(state.regions, local, strict=False):
            if len(rows):
                region.learn(take(seen, rows))
    state.counts = []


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
