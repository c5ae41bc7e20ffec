"""Every distinct root of the residuals: descents from ever new starts, until they find nothing new."""

from dataclasses import dataclass, field

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.proposers.base import Proposer
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.domain import Demand, Domain, Feature
from mrqpso.proposers.least_squares.axes import Axes
from mrqpso.proposers.least_squares.descent import Fitting, SmoothDescent
from mrqpso.proposers.least_squares.probes import NoiseProbe
from mrqpso.proposers.least_squares.request import Asker, Query, has_start
from mrqpso.proposers.least_squares.rough_descent import RoughDescent
from mrqpso.proposers.observations import Observations
from mrqpso.storable import storable

_NEAR, _SAME = 0.01, 1e-14  # shares of the box, within which two roots may be one, and are one
_PATIENCE, _PATIENCE_PER_ROOT = 50, 25  # fruitless starts in a row, after which no more roots are sought
_LEAST_PART, _PART_IF_NONE = 10, 4  # a run does not give up before 1/part of the budget is spent
_MOST_JACOBIANS, _MOST_REJECTIONS = 60, 3  # after which a smooth descent gives way to a rough one
_POLISHED, _STILL_ROOT = 1000, 100  # descents aim so far below the tolerance, and links may lie so far above
_SURE, _ARRIVING = 20, 3e-3  # after so many fruitless starts, a descent ends this near to a known root
_BETWEEN = 0.382  # a link lies at this share of the way from a claim to a known root
_VARIED, _VARIED_IF_NONE, _UNIFORM_BELOW = 0.25, 0.5, 0.8  # how one random number picks the kind of a start
_AXES_PER_WIDENING, _CALLS_PER_WIDENING, _BUDGET_PER_WIDENING, _MOST_WIDENING = 20, 50, 1000, 16  # of a batch
AnyDescent = SmoothDescent | RoughDescent


@storable("least-squares-root")
@dataclass
class Claim(Asker):
    """A root that may be new. It is old if a link, a point on the way to a known one, is a root too."""

    u: Floats
    compared: int = 0  # how many of the known roots it is known to differ from
    request: Query | None = None


@storable("least-squares-roots")
@dataclass
class RootsState:
    roots: Floats
    descents: list[AnyDescent] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    fruitless: int = 0  # the starts that have ended since the last new root


class Roots(Proposer[RootsState]):
    can = Feature.CHOICES | Feature.RESIDUALS | Feature.ROOTS

    def __init__(self, domain: Domain, demand: Demand) -> None:
        super().__init__(domain, demand)
        self.axes, self.tol, self.most = Axes.of(domain, demand.space), demand.tol, demand.most

    @classmethod
    def suits(cls, demand: Demand) -> bool:
        return Feature.ROOTS in demand.needs

    def start(self) -> RootsState:
        return RootsState(np.empty((0, self.domain.dim)))

    def batch_size(self, state: RootsState, seen: Observations) -> int:
        """Narrow batches let descents finish before others begin, and wide ones take less time a call."""
        dim = self.domain.dim
        widening = min(len(seen) // _CALLS_PER_WIDENING, self.domain.budget // _BUDGET_PER_WIDENING)
        return 4 * min(1 + dim // _AXES_PER_WIDENING + widening, max(2 * dim + 2, _MOST_WIDENING))

    def is_finished(self, state: RootsState, seen: Observations) -> bool:
        is_hopeful = state.fruitless < _PATIENCE + _PATIENCE_PER_ROOT * len(state.roots)
        is_early = len(seen) < self.domain.budget / (_LEAST_PART if len(state.roots) else _PART_IF_NONE)
        return len(state.roots) >= self.most or not (is_hopeful or is_early)

    @np.errstate(all="ignore")
    def propose(self, state: RootsState, seen: Observations, batch: Batch, rng: np.random.Generator) -> None:
        fit = self._advance(state, seen)
        for request in self._requests(state):
            request.send(batch, "descent")
        while batch.room:
            state.descents.append(SmoothDescent.starting(self._starts(state, seen, rng), fit, batch))

    def rows_in_use(self, state: RootsState) -> list[int]:
        return [row for request in self._requests(state) for row in request.rows]

    @np.errstate(all="ignore")
    def found(self, state: RootsState, seen: Observations) -> Floats:
        """Return the roots, with any plainly new one that no descent had time to claim."""
        self._advance(state, seen)
        rows = np.flatnonzero(seen.value <= self.tol**2)  # no other can be a root
        misfits = np.abs(seen.residuals.matrix(rows.tolist())).sum(axis=1)
        roots, rows = state.roots, rows[np.argsort(misfits, kind="stable")[: (misfits < self.tol).sum()]]
        for u in seen.u[rows[: int(not len(roots)) if self.axes.continuous.any() else 2 * self.most]]:
            if not len(self._near(roots, u)):
                roots = np.vstack([roots, u])
        return roots[: self.most]

    def _requests(self, state: RootsState) -> list[Query]:
        return list(filter(None, [c.request for c in state.claims] + [d.request for d in state.descents]))

    def _starts(self, state: RootsState, seen: Observations, rng: np.random.Generator) -> Floats:
        dim, kind = self.domain.dim, rng.random()
        if kind < (_VARIED if len(state.roots) else _VARIED_IF_NONE) and has_start(seen):
            known = state.roots[rng.integers(len(state.roots))] if len(state.roots) else seen.u[seen.best]
            return self.axes.vary(known, np.ones(dim, bool), dim, rng)
        return self.axes.sample(1, rng) if kind > _UNIFORM_BELOW else rng.random((1, dim))

    def _advance(self, state: RootsState, seen: Observations) -> Fitting:
        fit = Fitting(self.axes, seen, np.zeros(self.domain.dim, bool), NoiseProbe(), 0)
        state.descents = list(filter(None, [self._followed(state, d, fit) for d in state.descents]))
        state.claims = [claim for claim in state.claims if self._is_open(state, claim, seen)]
        return fit

    def _followed(self, state: RootsState, descent: AnyDescent, fit: Fitting) -> AnyDescent | None:
        """Advance a descent whose request was answered, and return it or what takes over from it."""
        if not (answers := descent.collect(fit.seen)):
            return descent
        descent.advance(*answers, fit)
        misfit = np.abs(model.outputs).sum() if (model := descent.model) else np.inf
        if (
            model
            and state.fruitless >= _SURE
            and (np.abs(state.roots - model.u) < _ARRIVING).all(axis=1).any()
        ):
            state.fruitless += 1
            return None
        if misfit > self.tol / _POLISHED:
            if descent.request and (isinstance(descent, RoughDescent) or not _has_stalled(descent)):
                return descent
            if isinstance(descent, SmoothDescent) and model and self.axes.continuous.any():
                (rough := RoughDescent(model)).ask_differences(fit)
                return rough
        state.fruitless += 1
        if model and misfit < self.tol:
            state.claims.append(Claim(model.u))
        return None

    def _is_open(self, state: RootsState, claim: Claim, seen: Observations) -> bool:
        """Accept a claim, drop it, or ask for the points that will decide it."""
        if claim.request:
            if not (answers := claim.collect(seen)):
                return True
            if (np.abs(answers[1]).sum(axis=1) < _STILL_ROOT * self.tol).any():
                return False
        near = self._near(state.roots[claim.compared :], claim.u)
        if not len(near):
            state.roots, state.fruitless = np.vstack([state.roots, claim.u]), 0
            return False
        claim.compared, claim.request = len(state.roots), Query(claim.u + _BETWEEN * (near - claim.u))
        return bool(np.abs(near - claim.u).max(axis=1).min() > _SAME)

    def _near(self, roots: Floats, u: Floats) -> Floats:
        reach = np.where(self.axes.continuous, _NEAR, self.axes.level / 2)
        return roots[(np.abs(roots - u) <= reach).all(axis=1)]


def _has_stalled(descent: SmoothDescent) -> bool:
    return descent.is_slow or descent.rejections >= _MOST_REJECTIONS or descent.jacobians >= _MOST_JACOBIANS
