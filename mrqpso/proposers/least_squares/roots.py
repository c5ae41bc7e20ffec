"""Every distinct root of the residuals: descents from ever new starts, until they find nothing new."""

from dataclasses import dataclass, field

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.proposers.base import Proposer
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.domain import Demand, Domain, Feature
from mrqpso.proposers.least_squares.axes import Axes
from mrqpso.proposers.least_squares.descent import Descent, Setting
from mrqpso.proposers.least_squares.noise import Noise
from mrqpso.proposers.least_squares.request import Request, usable_best
from mrqpso.proposers.least_squares.rough_descent import RoughDescent
from mrqpso.proposers.observations import Observations
from mrqpso.storable import storable

_NEAR = 0.01  # share of the box, within which two roots may be one
_PATIENCE, _PATIENCE_PER_ROOT = 50, 25  # fruitless starts in a row, after which no more roots are sought
_MOST_JACOBIANS = 60


@storable("least-squares-root")
@dataclass
class Claim:
    """A root, and a point on the way to each known one near it. It is old if that is a root too."""

    u: Floats
    compared: int = 0  # how many of the known roots it is known to differ from
    request: Request | None = None


@storable("least-squares-roots")
@dataclass
class State:
    roots: Floats
    descents: list[Descent | RoughDescent] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    fruitless: int = 0  # the starts that have ended since the last new root


class Roots(Proposer[State]):
    can = Feature.CHOICES | Feature.RESIDUALS | Feature.ROOTS

    def __init__(self, domain: Domain, demand: Demand) -> None:
        super().__init__(domain, demand)
        self.axes, self.tol, self.most = Axes.of(domain, demand.space), demand.tol, demand.most

    @classmethod
    def suits(cls, demand: Demand) -> bool:
        return Feature.ROOTS in demand.needs

    def start(self) -> State:
        return State(np.empty((0, self.domain.dim)))

    def batch_size(self, state: State, seen: Observations) -> int:
        """Batches start small, so that the first descents finish before many others have begun."""
        return 4 * min(
            1 + self.domain.dim // 20 + len(seen) // (200 * self.domain.dim), 2 * self.domain.dim + 2
        )

    def is_finished(self, state: State, seen: Observations) -> bool:
        is_hopeful = state.fruitless < _PATIENCE + _PATIENCE_PER_ROOT * len(state.roots)
        return len(state.roots) >= self.most or not (is_hopeful or len(seen) < self._least_calls(state))

    @np.errstate(all="ignore")
    def propose(self, state: State, seen: Observations, batch: Batch, rng: np.random.Generator) -> None:
        self._advance(state, setting := self._setting(seen))
        for request in self._requests(state):
            request.send(batch, "descent")
        while batch.room:
            state.descents.append(Descent.starting(self._starts(state, seen, rng), setting, batch))

    def rows_in_use(self, state: State) -> list[int]:
        return [row for request in self._requests(state) for row in request.rows]

    @np.errstate(all="ignore")
    def found(self, state: State, seen: Observations) -> Floats:
        """Return the roots, with any plainly new one that no descent had time to claim."""
        self._advance(state, self._setting(seen))
        rows = np.flatnonzero(seen.value <= self.tol**2)  # no other can be a root
        misfits = np.abs(seen.residuals.matrix(rows.tolist())).sum(axis=1)
        roots, rows = state.roots, rows[np.argsort(misfits, kind="stable")[: (misfits < self.tol).sum()]]
        for u in seen.u[rows[: int(not len(roots)) if self.axes.continuous.any() else 2 * self.most]]:
            if not len(self._near(roots, u)):
                roots = np.vstack([roots, u])
        return roots[: self.most]

    def _requests(self, state: State) -> list[Request]:
        return list(filter(None, [c.request for c in state.claims] + [d.request for d in state.descents]))

    def _least_calls(self, state: State) -> float:
        return self.domain.budget / (10 if len(state.roots) else 4)

    def _setting(self, seen: Observations) -> Setting:
        return Setting(self.axes, seen, np.zeros(self.domain.dim, bool), Noise(), 0)

    def _starts(self, state: State, seen: Observations, rng: np.random.Generator) -> Floats:
        dim, kind = self.domain.dim, rng.random()
        if kind < (0.25 if len(state.roots) else 0.5) and usable_best(seen) >= 0:
            known = state.roots[rng.integers(len(state.roots))] if len(state.roots) else seen.u[seen.best]
            return self.axes.vary(known, np.ones(dim, bool), dim, rng)
        return self.axes.sample(1, rng) if kind > 0.8 else rng.random((1, dim))

    def _advance(self, state: State, setting: Setting) -> None:
        seen = setting.seen
        going = [
            self._followed(state, descent, setting)
            if descent.request and descent.request.is_answered(seen)
            else descent
            for descent in state.descents
        ]
        state.descents = [descent for descent in going if descent]
        state.claims = [claim for claim in state.claims if self._is_open(state, claim, seen)]

    def _followed(
        self, state: State, descent: Descent | RoughDescent, setting: Setting
    ) -> Descent | RoughDescent | None:
        """Advance a descent, and return it or what takes over from it."""
        descent.advance(setting)
        model = descent.model
        misfit = np.abs(model.outputs).sum() if model else np.inf
        if misfit > self.tol / 1000:
            if isinstance(descent, RoughDescent):
                if descent.request:
                    return descent
            elif (
                descent.request
                and not descent.is_slow
                and descent.rejections < 3
                and descent.jacobians < _MOST_JACOBIANS
            ):
                return descent
            elif model and self.axes.continuous.any():
                return RoughDescent.starting(model, setting)
        state.fruitless += 1
        if model and misfit < self.tol:
            state.claims.append(Claim(model.u))
        return None

    def _is_open(self, state: State, claim: Claim, seen: Observations) -> bool:
        """Accept a claim, drop it, or ask for the points that will decide it."""
        if claim.request:
            if not claim.request.is_answered(seen):
                return True
            if (np.abs(claim.request.answers(seen)[1]).sum(axis=1) < 100 * self.tol).any():
                return False
        near = self._near(state.roots[claim.compared :], claim.u)
        if not len(near):
            state.roots, state.fruitless = np.vstack([state.roots, claim.u]), 0
            return False
        claim.compared, claim.request = len(state.roots), Request(claim.u + 0.382 * (near - claim.u))
        return bool(np.abs(near - claim.u).max(axis=1).min() > 1e-14)

    def _near(self, roots: Floats, u: Floats) -> Floats:
        return roots[
            (np.abs(roots - u) <= np.where(self.axes.continuous, _NEAR, self.axes.level / 2)).all(axis=1)
        ]
