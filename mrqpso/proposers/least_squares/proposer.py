"""Descents from many starts, which share each batch. The most promising is served first."""

from dataclasses import dataclass, field

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.proposers.base import Proposer
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.domain import Demand, Domain, Feature
from mrqpso.proposers.least_squares.axes import LARGEST_SCALE, Axes
from mrqpso.proposers.least_squares.descent import Descent, Setting
from mrqpso.proposers.least_squares.model import Model
from mrqpso.proposers.least_squares.noise import Noise
from mrqpso.proposers.least_squares.request import Request, usable_best
from mrqpso.proposers.least_squares.structure import Structure
from mrqpso.proposers.least_squares.uncertainty import central_model, covariance
from mrqpso.proposers.observations import Observations
from mrqpso.storable import storable

_SURVEY = 2  # points for each axis, before the first descent
_WORTH_PROBING = 20  # calls for each axis; a smaller budget cannot afford to look for linear variables
_CANDIDATES = 3  # for the start of a descent, if each needs differences along the linear axes
_REDRAWN, _VARIED = 0.6, 0.4  # the chances that a start redraws the best point's idle axes, or else varies it
_HORIZON = 10  # iterations in which a descent must be able to catch up, at its present pace
_REFINING, _LATE = 0.1, 0.8  # a slow descent gets the first share of the calls, until the second is spent
_AVERAGING = 0.2  # the share of a noisy run that goes to repeats around its best point
_FEW_ROUNDS = 40  # with no more, calls are spent to save rounds


@storable("least-squares")
@dataclass
class State:
    structure: Structure
    noise: Noise = field(default_factory=Noise)
    descents: list[Descent] = field(default_factory=list)
    started: int = 0  # how many descents there have been
    refining: int = 0  # the calls that went to slow descents
    leader: Model | None = None  # the best point at which a Jacobian was measured
    idle: Mask | None = None  # the axes that have next to no effect there
    closing: Request | None = None  # the best point and its central differences


class LeastSquares(Proposer[State]):
    can = Feature.LIMITS | Feature.CHOICES | Feature.NOISE | Feature.RESIDUALS

    def __init__(self, domain: Domain, demand: Demand) -> None:
        super().__init__(domain, demand)
        self.axes, self.noisy = Axes.of(domain, demand.space), Feature.NOISE in demand.needs

    @classmethod
    def suits(cls, demand: Demand) -> bool:
        return Feature.RESIDUALS in demand.needs

    def start(self) -> State:
        return State(Structure(np.zeros(self.domain.dim, bool)))

    def batch_size(self, state: State, seen: Observations) -> int:
        return 4 * max(1, self.domain.dim // 8) * max(1, min(len(seen) // (100 * self.domain.dim), 16))

    @np.errstate(all="ignore")
    def propose(self, state: State, seen: Observations, batch: Batch, rng: np.random.Generator) -> None:
        dim, count = self.domain.dim, batch.room
        if usable_best(seen) < 0:
            # Until a call succeeds, ever more points are uniform, which favours no part of the box.
            is_uniform = rng.random((count, 1)) < len(seen) / (20 * dim)
            batch.add(np.where(is_uniform, rng.random((count, dim)), self.axes.sample(count, rng)), "survey")
        elif len(seen) >= min(_SURVEY * dim, self.domain.budget // 20):
            state.noise.update(self.axes, seen, seen.best)
            if state.structure.request or self.domain.budget >= _WORTH_PROBING * dim:
                state.structure.update(self.axes, seen, seen.best, state.noise)
            setting = Setting(self.axes, seen, state.structure.linear, state.noise, self._breadth(count))
            self._advance(state, setting)
            self._close(state, seen, count)
            if state.closing:
                state.closing.send(batch, "covariance")
            else:
                probes = state.structure.request
                for request in filter(None, [state.noise.request, probes]):
                    request.send(batch, "probe")
                # Descents wait for the structure, unless calls are to spare or a probe is overdue.
                is_overdue = probes and not seen.are_told([row for row in probes.rows if row < len(seen)])
                if not probes or setting.breadth or count >= 3 * dim or is_overdue:
                    self._serve_descents(state, setting, batch, rng)
        if batch.room:
            batch.add(self.axes.sample(batch.room, rng), "survey")

    def rows_in_use(self, state: State) -> list[int]:
        requests = [state.noise.request, state.structure.request, *(d.request for d in state.descents)]
        sent = [row for request in (*requests, state.closing) if request for row in request.rows]
        return [state.noise.origin, state.structure.origin, *sent]

    @np.errstate(all="ignore")
    def recommend(self, state: State, seen: Observations) -> Floats | None:
        """In noise the best call is only lucky, so take a last step from the means on its stencil."""
        if not state.closing or not (central := self._central(state, seen)):
            return None
        model, reach = central[0], np.ptp(state.closing.points, axis=0)
        damping = (
            state.noise.level / np.maximum(reach, 1e-300) / np.sqrt(self._repeats)
        )  # a smaller slope may be all noise
        limits = np.maximum(model.u - reach, 0), np.minimum(model.u + reach, 1)
        return model.minimum(reach > 0, damping, *limits)[0]

    @np.errstate(all="ignore")
    def covariance(self, state: State, seen: Observations, u: Floats, residuals: Floats) -> Floats | None:
        """Return the covariance at `u`, with NaN for discrete axes, if a Jacobian was measured close by."""
        measured = [(state.leader, np.eye(len(u)), 0.0)] if state.leader else []
        if state.closing and (central := self._central(state, seen)):
            measured.insert(0, (*central, np.ptp(state.closing.points, axis=0)))  # type: ignore[arg-type]
        block = np.ix_(self._continuous, self._continuous)
        for model, moves, reach in measured if len(self._continuous) else ():
            if (np.abs(u - model.u) <= 1.01 * reach + 1e-3 * self._spans(model.u, model)).all():
                result = np.full((len(u), len(u)), np.nan)
                jacobian = model.jacobian[: model.residuals, self._continuous]
                result[block] = covariance(jacobian, moves[block], residuals)
                return result
        return None

    @property
    def _continuous(self) -> Ints:
        return np.flatnonzero(self.axes.continuous)

    @property
    def _repeats(self) -> int:
        """How often a noisy run evaluates its closing stencil."""
        return max(1, int(_AVERAGING * self.domain.budget / (3 * len(self._continuous) + 1)))

    def _central(self, state: State, seen: Observations) -> tuple[Model, Floats] | None:
        assert state.closing
        return (
            central_model(state.closing, self._continuous, seen) if state.closing.is_answered(seen) else None
        )

    def _spans(self, u: Floats, model: Model | None) -> Floats:
        """Return each axis's scale or, if that is more, the way over which it doubles the sum of squares."""
        doubling = model.size / model.slopes if model else np.zeros(len(u))
        return np.maximum(self.axes.scale(u), np.clip(np.nan_to_num(doubling), 1e-5, LARGEST_SCALE))

    def _breadth(self, count: int) -> int:
        stencils = count // (self.domain.dim + 1)
        if not stencils or self.domain.budget > _FEW_ROUNDS * count:
            return 0
        return min(max(stencils // 4, 1), 4)

    def _advance(self, state: State, setting: Setting) -> None:
        """Advance the descents whose requests were answered, and drop those that cannot catch up."""
        seen = setting.seen
        for descent in state.descents:
            if descent.request and descent.request.is_answered(seen):
                descent.advance(setting)
                model, leader = descent.model, state.leader
                is_measured = descent.is_fresh or setting.linear.all()
                if model and is_measured and (not leader or model.rank <= leader.rank):
                    state.leader, state.idle = model, descent.idle
        record = seen.value[seen.best] if (seen.excess[seen.best] <= 0).all() else np.inf
        going = sorted((d for d in state.descents if d.request), key=lambda d: d.merit)
        state.descents = [
            d
            for d in going
            if not (d.jacobians > 2 and d.merit > record * np.exp(_HORIZON * d.pace + 1e-4))
            and not (d.is_slow and d is not going[0])
        ]

    def _serve_descents(self, state: State, setting: Setting, batch: Batch, rng: np.random.Generator) -> None:
        calls = len(setting.seen)
        may_refine = calls > _LATE * self.domain.budget or state.refining < _REFINING * calls
        for descent in state.descents:
            if descent.request and (not descent.is_slow or may_refine or descent.request.rows):
                room = batch.room
                descent.request.send(batch, "descent")
                state.refining += (room - batch.room) * descent.is_slow
        while batch.room:
            state.descents.append(Descent.starting(self._starts(state, setting, rng), setting, batch))

    def _starts(self, state: State, setting: Setting, rng: np.random.Generator) -> Floats:
        """Return the candidates of a new descent: the best point so far, variants of it, or new points."""
        state.started += 1
        best, curved, axes = setting.seen.u[setting.seen.best], ~setting.linear, self.axes
        count = 1 if setting.breadth else _CANDIDATES if setting.linear.any() else self.domain.dim
        if state.started == 1:
            return np.vstack(
                [best, axes.sample(_CANDIDATES * int(setting.linear.any() and curved.any()), rng)]
            )
        if state.idle is not None and (idle := state.idle & curved).any() and rng.random() < _REDRAWN:
            return axes.redraw(best, idle, 2 * count, rng)
        if curved.any() and rng.random() < _VARIED:
            return axes.vary(best, curved, count, rng)
        return axes.sample(count, rng)

    def _close(self, state: State, seen: Observations, count: int) -> None:
        """Spend the last calls on central differences at the best point, which give its covariance."""
        along, budget = self._continuous, self.domain.budget
        needed = (3 * len(along) + 1) * self._repeats if self.noisy else 2 * len(along)
        if budget - len(seen) - count >= needed or budget < 8 * len(along) or not len(along):
            state.closing = None
        elif state.closing is None:
            u, leader = seen.u[seen.best], state.leader
            slopes = leader.slopes if leader else np.zeros(len(u))
            size = float(np.linalg.norm(seen.residuals.of(seen.best)))
            lengths = state.noise.differences(self._spans(u, leader), slopes, size, 1 / 3)
            ahead, behind = (self.axes.neighbours(u, along, side * lengths) for side in (1, -1))
            behind = np.where(ahead == behind, (u + ahead) / 2, behind)  # at a bound both lie on one side
            stencil = np.vstack([u, ahead, behind])
            if self.noisy:
                state.closing = Request(np.vstack([stencil, *[u] * len(along)] * self._repeats))
            else:
                state.closing = Request(stencil, [seen.best])
