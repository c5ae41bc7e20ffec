"""Shares each batch among a global search, local searches in several basins, and a scan of the axes."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.proposers.base import Proposer
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.domain import Demand, Domain, Feature, fine_axes
from mrqpso.proposers.numerics import latin_hypercube
from mrqpso.proposers.observations import Observations
from mrqpso.proposers.surrogate.evolution import GuidedGaussian
from mrqpso.proposers.surrogate.explorer import Explorer
from mrqpso.proposers.surrogate.kernel import squared_distances
from mrqpso.proposers.surrogate.model import MOST_POINTS, usable, withheld
from mrqpso.proposers.surrogate.one_hot import OneHot
from mrqpso.proposers.surrogate.scan import Scan, crossings, is_additive
from mrqpso.proposers.surrogate.trust_region import Region, standing
from mrqpso.proposers.turn import Turn
from mrqpso.storable import storable

_MOST_KEPT, _MOST_SCOUTS, _MOST_SCANNED, _MOST_VISITED = 6000, 10, 4000, 500
_DESIGN_PART, _LEAST_DESIGN_SPREAD = 4, 0.4  # the first design takes at most one call in so many
_ELITE_PART, _FIRST_SIGMA, _LATER_SIGMA, _LATER_MEANS = 4, 0.18, 0.2, (0.2, 0.8)  # where the Gaussian starts
_LEADER_RADIUS, _SCOUT_RADIUS, _SAME_BASIN, _OTHER_BASIN = 0.15, 0.07, 0.03, 0.22  # shares of the diagonal
_NEARLY_FARTHEST = 0.8  # where no other basin is in reach, a scout starts at this share of the longest way
_WIDE_PER_AXIS, _SCOUT_SLOTS = 4, 1.5  # slots for each axis: that make a batch wide, and that a scout gets
_EARLY, _EARLY_LOCAL, _LATE_LOCAL, _WIDE_LOCAL = 0.3, 0.8, 0.97, 0.6  # the leader's shares, early and later
_MOST_SCOUTING, _SETTLED_SHARES = 0.35, (0.35, 0.15, 0, 0.5)  # the shares change once the leader has settled
_SCAN_PER_AXIS, _LEAST_SCAN_PER_AXIS, _SCAN_MOVED = 150, 60, 1e-3  # a scan's calls, and a move that ends it
_TEST_ROWS = 6  # two points and their four crossings
_MANY_FINE_AXES = 8  # from here on they, and not the others, take most of the calls
_MOST_EXPLORED, _MOST_EXPLORED_DIM, _FIRST_EXPLORED = 300, 100, 16  # the budget; axes; values that it needs
_EXPLORING, _EXPLORING_LATE, _EXPLORING_AFTER, _LATE = 0.4, 0.1, 0.6, 0.6  # the explorer's shares of a batch
_ARRIVED, _LEAST_AGE = 1e-3, 2  # a leader of this age has arrived if it adds less than this share to the gain
_WIDENING_PER_AXIS = 2  # calls that must be left for a search along all the axes to be of use
_SHRUNK = 0.7  # the searches along a few axes start again if fewer than this share of them still matter
_SPACING = 1e-3  # share of a search's extent, within which a second point would tell it nothing new


@storable("surrogate.portfolio")
@dataclass
class Portfolio:
    """The searches. The leader refines the best point, and scouts descend into other basins."""

    kept: Ints  # the rows before `known` that models may still use: the best and the newest
    visited: Floats  # where scouts began, and where local searches ended
    owed: Floats  # the fractions of a slot that the Gaussian, the scan, the leader and the scouts are due
    known: int = 0  # how many rows there were when `kept` was last thinned
    gaussian: GuidedGaussian | None = None
    scan: Scan | None = None
    regions: list[Region] = field(default_factory=list)  # the leader, and then the scouts
    test: list[int] = field(default_factory=list)  # the observations that test for a sum of one term an axis
    test_queue: Floats | None = None
    additive: bool = False
    logs: Floats | None = None  # the explorer's
    active: Mask | None = None  # the few axes that matter, if there are such
    narrowed: "Portfolio | None" = None  # the searches along those alone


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
        is_for_mixed = not is_mostly_fine or demand.can_try_all or demand.is_catalogue
        return demand.is_costly and demand.fits_one_search and not is_for_mixed

    def start(self) -> Portfolio:
        return Portfolio(np.zeros(0, np.int64), np.empty((0, self.domain.dim)), np.zeros(4))

    def propose(self, state: Portfolio, seen: Observations, batch: Batch, rng: np.random.Generator) -> None:
        is_small = self.domain.budget <= _MOST_EXPLORED and 1 < self.domain.dim <= _MOST_EXPLORED_DIM
        may_explore = is_small and (self.demand.slots or 1) > 1 and not seen.excess.shape[1]
        if may_explore and len(np.unique(seen.value[usable(seen)])) >= _FIRST_EXPLORED:
            self._explore(state, Turn(self.domain, seen, batch, rng))
        if batch.room:
            self.search(state, seen, batch, rng)

    def _explore(self, state: Portfolio, turn: Turn) -> None:
        """Give the explorer its share and, while few axes matter, the rest to searches along those."""
        domain, seen, batch, rng = turn
        explorer = Explorer(told := seen.take(~seen.pending), state.logs)
        state.logs, active, old = explorer.logs, explorer.active(), state.active
        if active is None or old is None or (active & ~old).any() or active.sum() < _SHRUNK * old.sum():
            state.active, state.narrowed = active, None
        regions, values = (state.narrowed or state).regions, told.value[usable(told)]
        gained = np.median(values[: 2 * _FIRST_EXPLORED]) - values.min()
        has_arrived = bool(regions) and regions[0].age > _LEAST_AGE and regions[0].gain < _ARRIVED * gained
        share = (
            _EXPLORING_AFTER
            if has_arrived
            else _EXPLORING
            if len(seen) < _LATE * domain.budget
            else _EXPLORING_LATE
        )
        if active is None and len(seen) < domain.dim + 2:  # the other searches could not start yet
            share = 1
        if count := int(share * batch.room + rng.random()):
            batch.add(explorer.picks(turn, seen.u[seen.pending], count), "explorer", _SPACING)
        may_widen = has_arrived and domain.budget - len(seen) > _WIDENING_PER_AXIS * domain.dim
        if state.active is not None and batch.room and not may_widen:
            part, whole = domain.along(state.active, seen.u[seen.best], domain.budget)
            inner, own = Surrogate(part, self.demand), Batch(batch.next_row, batch.room)
            state.narrowed = state.narrowed or inner.start()
            inner.search(state.narrowed, replace(seen, u=seen.u[:, state.active]), own, rng)
            batch.add(whole(own.points), own.origins, own.spacings)

    def search(self, state: Portfolio, seen: Observations, batch: Batch, rng: np.random.Generator) -> None:
        """Fill the batch from the searches that rest on local models."""
        if np.isnan(seen.value).all():  # the limits alone must lead to the first point that has a value
            seen = replace(seen, value=np.where(withheld(seen), 0, np.nan))
        for region in state.regions:
            region.learn(seen)
        pool = seen.take(rows := _modelled_rows(state, seen))
        turn, dim = Turn(self.domain, pool, batch, rng), self.domain.dim
        known = pool.take(usable(pool) | withheld(pool))
        flat = (known.value == known.value[:1]).all() and (known.violation == known.violation[:1]).all()
        if flat or not usable(pool).any() or len(known) < min(dim + 2, self.domain.budget // _DESIGN_PART):
            design = _design(dim, batch.room, rng)
            if not len(seen):
                design[0] = 0.5  # users tend to put their bounds around a sensible design
            batch.add(design, "design", _SPACING)
            return

        def add(u: Floats, origin: str, extent: float = 0.0) -> list[int]:
            return batch.add(turn.snap(u), origin, _SPACING * extent) if len(u) else []

        order = pool.best_first()
        order = order[usable(pool)[order]]
        leader = _lead(state, pool, int(order[0]))
        if state.gaussian is None:
            elite = pool.u[order[: max(1, min(len(order) // _ELITE_PART, _ELITE_PART * dim))]]
            state.gaussian = GuidedGaussian.around(elite.mean(axis=0), _FIRST_SIGMA)
        elif state.gaussian.is_spent(leader.settled):
            state.gaussian = GuidedGaussian.around(rng.uniform(*_LATER_MEANS, dim), _LATER_SIGMA)
        if state.scan is None or _is_stale(state.scan, seen, leader, state.additive):
            state.scan = Scan([int(rows[order[0]])])

        test = self._test(state, seen, rows[order], turn)
        state.test += add(test, "additivity test")
        sampled, scanned, led, scouted = self._share(state, len(seen), batch.room)
        scouts = min(-(-scouted // int(_SCOUT_SLOTS * (dim + 2))), _MOST_SCOUTS)
        while len(state.regions) <= scouts:
            state.regions.append(_scout(state, pool, order))
        if sampled:
            u = state.gaussian.propose(turn, seen, sampled)
            state.gaussian.rows += add(u, "gaussian", max(state.gaussian.extent, leader.radius))
        if scanned:
            u = state.scan.propose(seen, scanned, rng)
            state.scan.rows += add(u, "scan")
        local = [led] + [(scouted + i) // scouts for i in range(scouts)]
        sizes = [MOST_POINTS] + [int(MOST_POINTS / (scouts + 1) ** 0.5)] * scouts
        for region, share, size in zip(state.regions, local, sizes, strict=False):
            if share:
                steps, samples = region.propose(turn, share, size, seen.u[region.step_rows])
                origin = "leader" if region is leader else "scout"
                # The leader's steps refine the best point, so they may come as near as they like.
                region.step_rows += add(steps, origin, 0.0 if region is leader else region.radius)
                region.sample_rows += add(samples, origin, region.radius)

    def _share(self, state: Portfolio, used: int, count: int) -> list[int]:
        """Return the slots of the Gaussian, the scan, the leader and the scouts."""
        dim, width = self.domain.dim, count / (_WIDE_PER_AXIS * self.domain.dim)
        # A local search has little use for more points at once than its model needs.
        local = _LATE_LOCAL if used > _EARLY * self.domain.budget else _EARLY_LOCAL
        local = local + (_WIDE_LOCAL - local) * min(1, width)
        spare = _MOST_SCOUTING * float(np.clip(width / 2 - 0.5, 0, 1))
        shares = np.array([(1 - local) * (1 - spare), 0, local * (1 - spare), spare])
        if state.regions[0].settled:
            shares = np.array(_SETTLED_SHARES)
        if state.additive and state.scan and len(state.scan.rows) < _SCAN_PER_AXIS * dim:
            shares[1] += 1.0
        state.owed += count * shares / shares.sum()
        counts = np.zeros(len(shares), np.int64)
        for _ in range(count):
            counts[np.where(shares > 0, state.owed - counts, -np.inf).argmax()] += 1
        state.owed -= counts
        return list(map(int, counts))

    def _test(self, state: Portfolio, seen: Observations, ranked: Ints, turn: Turn) -> Floats:
        """Return the next points of the test for independent axes, where the budget would pay for a scan."""
        dim, count, left = self.domain.dim, turn.batch.room, self.domain.budget - len(seen)
        if state.test_queue is None:
            if dim == 1 or seen.excess.shape[1] or left < _LEAST_SCAN_PER_AXIS * dim:
                return np.empty((0, dim))
            best = seen.u[ranked[0]]
            distances = np.abs(seen.u[ranked[: len(ranked) // 2 + 2]] - best).min(axis=1)
            state.test = [int(ranked[0]), int(ranked[distances.argmax()])]
            state.test_queue = crossings(best, seen.u[state.test[1]], turn.rng)
        if len(state.test) == _TEST_ROWS and seen.are_told(state.test):
            state.additive = is_additive(seen.value[state.test[:2]], seen.value[state.test[2:]])
        batch, state.test_queue = state.test_queue[:count], state.test_queue[count:]
        return batch


def _is_stale(scan: Scan, seen: Observations, leader: Region, additive: bool) -> bool:
    """Unless the axes are independent, a scan holds only for the point that it passes through."""
    moved = np.abs(seen.u[scan.rows[0]] - leader.centre).max() > _SCAN_MOVED
    return not 1 < len(scan.rows) <= _MOST_SCANNED or (bool(moved) and not additive)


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
    regions = state.regions or [Region.around(pool, best, _LEADER_RADIUS * dim**0.5)]
    leader, *scouts = sorted(regions, key=lambda region: region.standing)
    if standing(pool, best) < leader.standing:
        leader.move(pool, best)
    state.regions = [leader]
    for scout in scouts:
        nearest = min(float(np.linalg.norm(scout.centre - other.centre)) for other in state.regions)
        if scout.settled or nearest < _SAME_BASIN * dim**0.5 or scout.is_behind(leader):
            state.visited = np.vstack([state.visited[-_MOST_VISITED:], scout.centre])
        else:
            state.regions.append(scout)
    return leader


def _scout(state: Portfolio, pool: Observations, order: Ints) -> Region:
    """Start a local search at a good point that lies far from those of the others."""
    dim = pool.u.shape[1]
    taken = np.vstack([state.visited, *(region.centre for region in state.regions)])
    distances = np.sqrt(squared_distances(pool.u[order], taken).min(axis=1))
    row = int(order[(distances >= min(_OTHER_BASIN * dim**0.5, _NEARLY_FARTHEST * distances.max())).argmax()])
    state.visited = np.vstack([state.visited, pool.u[row]])
    return Region.around(pool, row, _SCOUT_RADIUS * dim**0.5)


def _design(dim: int, count: int, rng: np.random.Generator) -> Floats:
    """Return a Latin hypercube whose rows are drawn towards the middle by different amounts."""
    cube = latin_hypercube(rng.random((dim, count)).T, rng)
    return 0.5 + (cube - 0.5) * rng.uniform(_LEAST_DESIGN_SPREAD, 1, (count, 1))
