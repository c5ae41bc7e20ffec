"""An opening that needs few calls, and then descents from many starts, which share each batch."""

from dataclasses import dataclass, field

import numpy as np

from mrqpso.arrays import Floats, Mask
from mrqpso.proposers.base import Proposer
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.domain import Demand, Domain, Feature
from mrqpso.proposers.least_squares.axes import LARGEST_SCALE, Axes
from mrqpso.proposers.least_squares.descent import Fitting, SmoothDescent
from mrqpso.proposers.least_squares.model import Linearization
from mrqpso.proposers.least_squares.opening import Opening
from mrqpso.proposers.least_squares.probes import LinearityProbe, NoiseProbe
from mrqpso.proposers.least_squares.request import Query, has_start
from mrqpso.proposers.least_squares.uncertainty import central_model, covariance
from mrqpso.proposers.numerics import LARGE, TINY
from mrqpso.proposers.observations import Observations
from mrqpso.proposers.turn import Turn
from mrqpso.storable import storable

_SURVEY, _SURVEY_PART = 2, 20  # points for each axis before the first descent, up to 1/part of the budget
_MOST_OPENING_AXES = 100  # beyond them a thrifty descent's own arithmetic is too slow
_CALLS_PER_SLOT = 25  # for each axis; an opening without slots makes one call at a time for every so many
_WORTH_PROBING = 20  # calls for each axis; a smaller budget cannot afford to look for linear variables
_CANDIDATES = 3  # for the start of a descent, if each needs differences along the linear axes
_REDRAWN, _VARIED = 0.6, 0.4  # the chances that a start redraws the best point's idle axes, or else varies it
_HORIZON, _TIE = 10, 1e-4  # iterations in which a descent must be able to catch up, at its present pace
_REFINING, _LATE = 0.1, 0.8  # a slow descent gets the first share of the calls, until the second is spent
_AVERAGING = 0.2  # the share of a noisy run that goes to repeats around its best point
_FEW_ROUNDS, _MOST_BREADTH = 40, 4  # with no more rounds, calls are spent on wider trials to save some
_UNIFORM_PER_AXIS = 20  # failed calls, after which all of the survey is uniform
_SPARE_PER_AXIS, _CLOSING_PER_AXIS = 3, 8  # slots that let descents run beside probes; budget for `_close`
_AXES_PER_WIDENING, _CALLS_PER_WIDENING, _MOST_WIDENING = 8, 100, 16  # of a batch, with calls for each axis
_UNPROBED = 1e-3  # of an axis's span: a difference that serves before the residuals' precision is known
_IDLE = 0.11  # an axis with less effect on the residuals is idle, like the place of a peak outside the data
_IN_STENCIL, _CLOSE_BY, _LEAST_SPAN = 1.01, 1e-3, 1e-5  # how far from its point a Jacobian gives a covariance


@storable("least-squares")
@dataclass
class FitState:
    structure: LinearityProbe
    noise: NoiseProbe = field(default_factory=NoiseProbe)
    descents: list[SmoothDescent] = field(default_factory=list)
    started: int = 0  # how many descents there have been
    refining: int = 0  # the calls that went to slow descents
    leader: Linearization | None = None  # the best point at which a Jacobian was measured
    idle: Mask | None = None  # the axes that have next to no effect there
    closing: Query | None = None  # the best point and its central differences
    opening: Opening = field(default_factory=Opening)
    has_guess: bool = False


class LeastSquares(Proposer[FitState]):
    can = Feature.LIMITS | Feature.CHOICES | Feature.NOISE | Feature.RESIDUALS

    def __init__(self, domain: Domain, demand: Demand) -> None:
        super().__init__(domain, demand)
        self.noisy = Feature.NOISE in demand.needs
        self.axes = Axes.of(domain, demand.space, noisy=self.noisy)
        self._continuous = np.flatnonzero(self.axes.continuous)

    @classmethod
    def suits(cls, demand: Demand) -> bool:
        return Feature.RESIDUALS in demand.needs

    def start(self) -> FitState:
        noise = NoiseProbe(LARGE if self.noisy else 0.0)  # until it is measured
        return FitState(LinearityProbe(np.zeros(self.domain.dim, bool)), noise)

    def batch_size(self, state: FitState, seen: Observations) -> int:
        if self._is_opening(state, seen) and not state.closing:
            return int(np.clip(self.domain.budget // (_CALLS_PER_SLOT * self.domain.dim), 1, 4))
        widening = min(len(seen) // (_CALLS_PER_WIDENING * self.domain.dim), _MOST_WIDENING)
        return 4 * max(1, self.domain.dim // _AXES_PER_WIDENING) * max(1, widening)

    @np.errstate(all="ignore")
    def propose(self, state: FitState, seen: Observations, batch: Batch, rng: np.random.Generator) -> None:
        dim, slots = self.domain.dim, self.demand.slots or batch.size
        state.has_guess |= batch.next_row > len(seen)
        if has_start(seen):
            self._close(state, seen, batch.room)
        if state.closing:
            state.closing.send(batch, "covariance")
        elif self._is_opening(state, seen):
            state.opening.propose(self.axes, Turn(self.domain, seen, batch, rng), slots)
        if not (count := batch.room):
            return
        if not has_start(seen):
            # Until a call succeeds, ever more points are uniform, which favours no part of the box.
            is_uniform = rng.random((count, 1)) < len(seen) / (_UNIFORM_PER_AXIS * dim)
            batch.add(np.where(is_uniform, rng.random((count, dim)), self.axes.sample(count, rng)), "survey")
        elif state.has_guess or len(seen) >= min(_SURVEY * dim, self.domain.budget // _SURVEY_PART):
            state.noise.update(self.axes, seen)
            if state.structure.request or self.domain.budget >= _WORTH_PROBING * dim:
                state.structure.update(self.axes, seen, state.noise)
            fit = Fitting(self.axes, seen, state.structure.linear, state.noise, self._breadth(count))
            self._advance(state, fit)
            if not state.closing:
                probes = state.structure.request
                for request in filter(None, [state.noise.request, probes]):
                    request.send(batch, "probe")
                # Descents wait for the structure, unless calls are to spare or a probe is overdue.
                is_overdue = probes and not seen.are_told([row for row in probes.rows if row < len(seen)])
                if not probes or fit.breadth or count >= _SPARE_PER_AXIS * dim or is_overdue:
                    self._serve_descents(state, fit, batch, rng)
        if batch.room:
            batch.add(self.axes.sample(batch.room, rng), "survey")

    def rows_in_use(self, state: FitState) -> list[int]:
        requests = [state.noise.request, state.structure.request, *(d.request for d in state.descents)]
        sent = [row for request in (*requests, state.closing) if request for row in request.rows]
        return [state.noise.origin, state.structure.origin, *sent, *state.opening.rows]

    @np.errstate(all="ignore")
    def recommend(self, state: FitState, seen: Observations) -> Floats | None:
        """In noise the best call is only lucky, so take a last step from the means on its stencil."""
        if not (central := self._central(state, seen)):
            return None
        [(model, _, reach)] = central
        noise = state.noise.level if state.noise.size else 0.0
        damping = noise / np.maximum(reach, TINY) / np.sqrt(self._repeats)  # a slope may be noise
        limits = np.maximum(model.u - reach, 0), np.minimum(model.u + reach, 1)
        return model.minimum(reach > 0, damping, *limits)[0]

    @np.errstate(all="ignore")
    def covariance(
        self, state: FitState, seen: Observations, u: Floats, residuals: Floats | None
    ) -> Floats | None:
        """Return the covariance at `u`, with NaN for discrete axes, if a Jacobian was measured close by."""
        leader = [(state.leader, np.eye(len(u)), np.zeros(len(u)))] if state.leader else []
        block = np.ix_(self._continuous, self._continuous)
        for model, moves, reach in self._central(state, seen) + leader if len(self._continuous) else ():
            if (np.abs(u - model.u) <= _IN_STENCIL * reach + _CLOSE_BY * self._spans(model.u, model)).all():
                result = np.full((len(u), len(u)), np.nan)
                jacobian = model.jacobian[: model.residuals, self._continuous]
                result[block] = covariance(jacobian, moves[block], residuals)
                return result
        return None

    @np.errstate(all="ignore")
    def shortfall(self, state: FitState, seen: Observations, residuals: Floats) -> float:
        for model, _, reach in self._central(state, seen):
            there = model.at(self.recommend(state, seen))  # type: ignore[arg-type]
            there.outputs[: model.residuals] = residuals
            least = there.minimum(reach > 0, 0 * reach, 0 * reach, np.ones(len(reach)))[0]
            return there.merit(0) - there.at(least).merit(0)
        return 0.0

    @property
    def _repeats(self) -> int:
        """How often a noisy run evaluates its closing stencil."""
        return max(1, int(_AVERAGING * self.domain.budget / (3 * len(self._continuous) + 1)))

    def _central(self, state: FitState, seen: Observations) -> list[tuple[Linearization, Floats, Floats]]:
        """Return what `central_model` makes of the closing stencil, with the stencil's widths, or nothing."""
        if not state.closing or not state.closing.is_answered(seen):
            return []
        central = central_model(state.closing, self._continuous, seen)
        return [(*central, np.ptp(state.closing.points, axis=0))] if central else []

    def _spans(self, u: Floats, model: Linearization | None) -> Floats:
        """Return each axis's scale or, if that is more, the way over which it doubles the sum of squares."""
        doubling = model.size / model.slopes if model else np.zeros(len(u))
        return np.maximum(self.axes.scale(u), np.clip(np.nan_to_num(doubling), _LEAST_SPAN, LARGEST_SCALE))

    def _is_opening(self, state: FitState, seen: Observations) -> bool:
        is_suited = (
            Feature.LIMITS not in self.demand.needs and 0 < len(self._continuous) <= _MOST_OPENING_AXES
        )
        return is_suited and state.opening.goes_on(len(seen), self.domain)

    def _breadth(self, count: int) -> int:
        stencils = count // (self.domain.dim + 1)
        is_hurried = stencils and self.domain.budget <= _FEW_ROUNDS * count
        return min(max(stencils // _MOST_BREADTH, 1), _MOST_BREADTH) if is_hurried else 0

    def _advance(self, state: FitState, fit: Fitting) -> None:
        """Advance the descents whose requests were answered, and drop those that cannot catch up."""
        seen = fit.seen
        for descent in state.descents:
            if answers := descent.collect(seen):
                descent.advance(*answers, fit)
                model, old = descent.model if descent.is_fresh or fit.linear.all() else None, state.leader
                if model and (not old or (model.violation, model.size) <= (old.violation, old.size)):
                    state.leader, state.idle = model, model.slopes * descent.scale < _IDLE * model.size
        record = seen.value[seen.best] if (seen.excess[seen.best] <= 0).all() else np.inf
        going, state.descents = sorted((d for d in state.descents if d.request), key=lambda d: d.merit), []
        for d in going:
            is_behind = d.jacobians > 2 and d.merit > record * np.exp(_HORIZON * d.pace + _TIE)
            if not is_behind and (not d.is_slow or d is going[0]):
                state.descents.append(d)

    def _serve_descents(self, state: FitState, fit: Fitting, batch: Batch, rng: np.random.Generator) -> None:
        calls = len(fit.seen)
        may_refine = calls > _LATE * self.domain.budget or state.refining < _REFINING * calls
        for descent in state.descents:
            if descent.request and (not descent.is_slow or may_refine or descent.request.rows):
                room = batch.room
                descent.request.send(batch, "descent")
                state.refining += (room - batch.room) * descent.is_slow
        while batch.room:
            state.descents.append(SmoothDescent.starting(self._starts(state, fit, rng), fit, batch))

    def _starts(self, state: FitState, fit: Fitting, rng: np.random.Generator) -> Floats:
        """Return the candidates of a new descent: the best point so far, variants of it, or new points."""
        state.started += 1
        best, curved, axes = fit.seen.u[fit.seen.best], ~fit.linear, self.axes
        count = 1 if fit.breadth else _CANDIDATES if fit.linear.any() else self.domain.dim
        if state.started == 1:
            rivals = _CANDIDATES if fit.linear.any() and curved.any() else 0
            return np.vstack([best, axes.sample(rivals, rng)])
        if state.idle is not None and (idle := state.idle & curved).any() and rng.random() < _REDRAWN:
            return axes.redraw(best, idle, 2 * count, rng)
        if curved.any() and rng.random() < _VARIED:
            return axes.vary(best, curved, count, rng)
        return axes.sample(count, rng)

    def _close(self, state: FitState, seen: Observations, count: int) -> None:
        """Spend the last calls on differences at the best point, which give its covariance.

        They are central, or one-sided if the opening still gains and so has a better use for the calls.
        """
        along, left, descent = self._continuous, self.domain.budget - len(seen), state.opening.descent
        if (patience := self.demand.patience or 0) >= _CLOSING_PER_AXIS * len(along) + (
            self.demand.slots or 0
        ):
            left = min(left, seen.best + 1 + patience - len(seen))
        needed = (3 * len(along) + 1) * self._repeats if self.noisy else 2 * len(along)
        if left - count >= needed or self.domain.budget < _CLOSING_PER_AXIS * len(along) or not len(along):
            state.closing = None
            return
        is_gaining = descent and descent.is_gaining(seen) and self._is_opening(state, seen)
        if state.closing or ((is_gaining or left < needed) and left - count >= len(along) and not self.noisy):
            return
        u, leader = seen.u[seen.best], state.leader
        slopes, spans = leader.slopes if leader else np.zeros(len(u)), self._spans(u, leader)
        size = float(np.linalg.norm(seen.residuals.of(seen.best)))
        lengths = state.noise.differences(spans, slopes, size, 1 / 3 if left >= needed else 1 / 2)
        if not state.noise.size and not self.noisy:
            lengths = _UNPROBED * (spans if state.opening.scale is None else state.opening.scale)
        ahead, behind = (self.axes.neighbours(u, along, side * lengths) for side in (1, -1))
        behind = np.where(ahead == behind, (u + ahead) / 2, behind)  # at a bound both lie on one side
        if self.noisy:
            state.closing = Query(np.vstack([u, ahead, behind, *[u] * len(along)] * self._repeats))
        elif left >= needed:
            state.closing = Query(np.vstack([u, ahead, behind]), [seen.best])
        else:
            state.closing = Query(np.vstack([u, *[u] * len(along), ahead]), [seen.best] * (1 + len(along)))
