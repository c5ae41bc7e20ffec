"""CMA-ES that ranks its points with the help of a regression, and stays wide enough to see through noise.

Each generation also evaluates the estimated optimum twice. The difference measures the noise there.
"""

from copy import deepcopy
from dataclasses import dataclass, field
from math import pi, sqrt

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.optimizers.cma_es import usual_size
from mrqpso.proposers.base import Proposer
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.domain import Demand, Feature
from mrqpso.proposers.noisy.distribution import FULL_MATRIX_DIM, NoisyDistribution
from mrqpso.proposers.noisy.incumbents import best_supported, is_clearly_lower, level_at
from mrqpso.proposers.noisy.model import Regression
from mrqpso.proposers.numerics import TINY
from mrqpso.proposers.observations import Observations, best_first
from mrqpso.storable import storable

_FIRST_SIGMA, _LEAST_SIGMA, _MOST_DEVIATION = 0.25, 1e-13, 0.35  # shares of the box
_SIGNAL_TO_NOISE = 3  # the distribution widens until its values vary this many times more than the noise
_GROWTH = 1.15  # the most by which it does so in a generation
_CAUTION, _LEAST_RATE = 3, 1 / 3  # how much noise slows the mean, and to what share of its step at most
_LEAST_TRUST, _TRUST_RATE = 0.6, 0.4  # from this trust the model steers the search, besides helping to rank
_SHAPING_STEPS, _NARROWINGS, _PROBE_REACH = 5, (0.3, 1.3), 0.05  # how far it steers in a generation
_SCATTER = 0.55  # in the distribution's deviations: centres within it of their mean are averaged
_HISTORY, _RECENT_PROBES, _ALIKE_PROBES, _RECENT_CALLS = 60, 6, 8, 200  # the history is in generations
_CALLS_PER_AXIS, _CALLS_PER_PROBE, _LEAST_GENERATION = 150, 12, 4  # a larger budget widens the generations
_ELITE_PART, _MOST_ELITE = 4, 8  # the first mean is that of the best point in so many, and at most so many
_EARLY_PER_AXIS = 20  # calls, before which a guess is the answer unless the search has clearly beaten it
_RETREAT = 0.7  # sigma shrinks by this factor when all of a generation's calls fail
_FIRST_BANDWIDTH, _BANDWIDTH_STEP, _BANDWIDTHS = 1.5, 1.4, (0.7, 100)
_NO_VALUES = np.zeros(0)


@storable("noisy")
@dataclass
class NoisyState:
    distribution: NoisyDistribution | None = None
    centres: Floats | None = None  # the estimated optimum after each recent generation, the latest first
    probe: Floats | None = None  # the point at which this generation measures the noise
    probed: Floats | None = None  # and the last at which it was measured
    first: int = 0  # the row at which this generation began
    late: list[int] = field(default_factory=list)  # earlier rows that were still pending then
    repeats: list[int] = field(default_factory=list)  # its rows that are calls at the probe
    checks: list[int] = field(default_factory=list)  # and those at incumbents
    levels: list[float] = field(default_factory=list)  # the mean value at each recent probe
    gaps: list[float] = field(default_factory=list)  # and the noise there
    bandwidth: float = _FIRST_BANDWIDTH
    generations: int = 0
    trust: float = 0.0  # the share of the noiseless values' variance that the model has explained
    given: int = -1  # how many rows there were before its own
    incumbents: list[int] = field(default_factory=list)  # rows of the guess and of the prior's best point


class Noisy(Proposer[NoisyState]):
    can = Feature.LIMITS | Feature.CHOICES | Feature.NOISE

    @classmethod
    def suits(cls, demand: Demand) -> bool:
        return Feature.NOISE in demand.needs

    @property
    def _population(self) -> int:
        widening = max(1, sqrt(self.domain.budget / (_CALLS_PER_AXIS * self.domain.dim)))
        return usual_size(self.domain.dim, widening)

    def start(self) -> NoisyState:
        return NoisyState()

    def batch_size(self, state: NoisyState, seen: Observations) -> int:
        return self._population

    @np.errstate(all="ignore")
    def propose(self, state: NoisyState, seen: Observations, batch: Batch, rng: np.random.Generator) -> None:
        if state.given < 0:
            state.given = batch.next_row
            state.incumbents = [*best_supported(seen), *range(len(seen), batch.next_row)]
        self._learn(state, seen)
        if state.distribution is None or state.probe is None:
            return
        if state.incumbents and state.gaps and not state.repeats:  # once a generation, while it may be best
            for row in seen.split(state.incumbents)[0].tolist():
                if not is_clearly_lower((state.levels[-1], 2), level_at(seen.u[row], seen), _noise(state)[0]):
                    state.checks += batch.add(seen.u[[row]], "probe")
            state.repeats += batch.add(state.probe[None], "probe")
        points = state.distribution.sample(batch.room, self.domain, rng)
        repeats = max(max(2, max(batch.room, self._population) // _CALLS_PER_PROBE) - len(state.repeats), 0)
        state.repeats += batch.add(np.tile(state.probe, (repeats, 1)), "probe")
        batch.add(points[repeats:], "generation")

    @np.errstate(all="ignore")
    def recommend(self, state: NoisyState, seen: Observations) -> Floats | None:
        """Of the search's estimate and an incumbent, the one with fewer calls behind it must clearly win."""
        self._learn(state := deepcopy(state), seen)
        u, rows = self._estimate(state, seen), state.incumbents if state.given >= 0 else best_supported(seen)
        level, row = min(((level_at(seen.u[row], seen), row) for row in rows), default=((np.inf, 1), -1))
        if level[0] == np.inf or (state.gaps and not any(state.gaps)):
            return u
        # The estimate itself has seldom been called, so the last point that was probed stands for it.
        called = seen.u[seen.best] if u is None else u if _has_hazards(seen) else state.probed
        own = (np.inf, 1) if called is None else level_at(called, seen)
        noise = _noise(state)[0]
        if len(seen) - state.given < max(state.given, _EARLY_PER_AXIS * self.domain.dim):
            return u if is_clearly_lower(own, level, noise) else seen.u[row]
        return seen.u[row] if is_clearly_lower(level, own, noise) else u

    def _estimate(self, state: NoisyState, seen: Observations) -> Floats | None:
        if state.distribution is None or state.probe is None or (state.gaps and not any(state.gaps)):
            return None  # without noise, the best call is the answer
        if not _has_hazards(seen):
            return self._average(state)
        # Only a point that was evaluated is known to work.
        rows = np.flatnonzero(np.isfinite(seen.value) & (seen.violation == 0))
        offsets = state.distribution.whitened(seen.u[rows]) - state.distribution.whitened(state.probe[None])
        differs = (seen.u[rows] != state.probe)[:, self.domain.unordered].sum(axis=1)
        return seen.u[rows[np.lexsort((np.square(offsets).sum(axis=1), differs))[0]]] if len(rows) else None

    def _average(self, state: NoisyState) -> Floats:
        """Return the mean of the latest centres, as far back as they only scatter and do not travel."""
        assert state.distribution is not None and state.centres is not None
        centres, unordered = state.centres, self.domain.unordered
        means = centres.cumsum(axis=0) / np.arange(1, len(centres) + 1)[:, None]
        offsets = state.distribution.whitened(centres) - state.distribution.whitened(means)
        is_near = np.square(offsets).sum(axis=1) <= _SCATTER**2 * offsets.shape[1]
        is_near &= (centres == centres[0])[:, unordered].all(axis=1)
        return self.domain.snap(means[[max(int(np.append(is_near, False).argmin()) - 1, 0)]])[0]

    def _learn(self, state: NoisyState, seen: Observations) -> None:
        """End the generation, if it is complete."""
        told, pending = seen.split([*state.late, *range(state.first, len(seen))])
        if len(told) < self._population:
            return
        rows = told[[row not in state.repeats and row not in state.checks for row in told.tolist()]]
        if not self.domain.levels.all():  # a run that got a larger budget had ended with calls at one point
            rows = rows[np.append(True, (seen.u[rows[1:]] != seen.u[rows[:-1]]).any(axis=1))]
        at_probe = seen.value[state.repeats]
        state.late = [row for row in pending if row not in state.repeats and row not in state.checks]
        state.first, state.repeats, state.checks = len(seen), [], []
        if len(at_probe := at_probe[np.isfinite(at_probe)]) > 1:
            state.gaps = [*state.gaps[-_HISTORY:], float(np.abs(np.diff(at_probe)).mean() * sqrt(pi) / 2)]
            state.levels = [*state.levels[-_HISTORY:], float(at_probe.mean())]
            state.probed = state.probe
        values, violations, distribution = seen.value[rows], seen.violation[rows], state.distribution
        is_known = np.isfinite(values) | ((violations > 0) & (violations < np.inf))
        if distribution is None and is_known.any():
            best = rows[is_known][best_first(values[is_known], violations[is_known])]
            # Where calls fail, the mean of good points may lie where they all do.
            elite = best[: max(1, min(len(rows) // _ELITE_PART, _MOST_ELITE)) if is_known.all() else 1]
            start, sigma = seen.u[elite].mean(axis=0), _FIRST_SIGMA
            good = best[: max(2, len(best) // _ELITE_PART)]
            if found := [r for r in state.incumbents if (seen.u[good] == seen.u[r]).all(axis=1).any()]:
                start = seen.u[found[0]]  # the good points around it show how far it may be off
                spread = np.square(seen.u[good] - start)[(seen.u[good] != start).any(axis=1)]
                sigma = min(sigma, sqrt(spread.mean())) if len(spread) else sigma
            state.distribution = NoisyDistribution.about(start, sigma, self.domain)
            self._note_centre(state, state.distribution.mode(self.domain))
        elif distribution and is_known.any() and len(rows) >= _LEAST_GENERATION:
            self._adapt(state, distribution, seen, rows)
        elif distribution and not is_known.any():  # go back to where a call last succeeded
            distribution.sigma *= _RETREAT
            if len(worked := np.flatnonzero(np.isfinite(seen.value))):
                distribution.mean = seen.u[worked[-1], distribution.ordered]
                self._note_centre(state, distribution.mode(self.domain))

    def _adapt(
        self, state: NoisyState, distribution: NoisyDistribution, seen: Observations, rows: Ints
    ) -> None:
        domain, values = self.domain, seen.value[rows]
        sigma, before, finite = distribution.sigma, distribution.mean.copy(), values[np.isfinite(values)]
        at_centre, around = _noise(state, finite)
        model = None
        if 0 < len(distribution.mean) <= FULL_MATRIX_DIM:  # the bandwidth meets a wider or a narrower rival
            state.generations += 1
            rival = state.bandwidth * (_BANDWIDTH_STEP if state.generations % 2 else 1 / _BANDWIDTH_STEP)
            bandwidths = [state.bandwidth, float(np.clip(rival, *_BANDWIDTHS))]
            model = Regression.fitted(distribution, seen, domain, bandwidths)
        if model:
            state.bandwidth, errors = model.bandwidth, model.errors(rows)
            fitted = np.isfinite(errors)
            unexplained = (errors[fitted] ** 2).sum() / max(fitted.sum(), 1) + TINY
            signal = (values - errors)[fitted].var() if fitted.any() else 0.0
            explained = np.divide(signal, signal + max(unexplained - around**2, 0))
            state.trust += _TRUST_RATE * (float(np.nan_to_num(explained)) - state.trust)
            # Each value moves towards the model's by the share of its error that noise can explain.
            values = values - np.nan_to_num(errors) * min(1, around**2 / unexplained)
        distribution.learn(seen.u[rows[best_first(values, seen.violation[rows])]], domain)
        depth = (model.depth if model else finite.std() if len(finite) else 0.0) + TINY
        # The mean follows a ranking only as far as that is not noise.
        rate = max(_LEAST_RATE, 1 / (1 + _CAUTION * np.square(around / depth))) if model else 1
        distribution.mean = before + rate * (distribution.mean - before)
        centre = self._follow(model, distribution, state.trust) if model else distribution.mode(domain)
        floor = sigma * min(_GROWTH, sqrt(_SIGNAL_TO_NOISE * at_centre / depth))
        distribution.sigma = float(max(distribution.sigma, floor, _LEAST_SIGMA))
        distribution.sigma *= min(1, _MOST_DEVIATION / distribution.deviations.max(initial=TINY))
        self._note_centre(state, centre)
        if _has_hazards(seen):  # the answer must be a point that was evaluated
            mean = self._average(state)
            state.probe = domain.snap(model.minimum(mean, _PROBE_REACH, domain)[None])[0] if model else mean

    def _follow(self, model: Regression, distribution: NoisyDistribution, trust: float) -> Floats:
        """Move and shape the distribution by the model, as far as that is trusted, and return the centre."""
        mode, weight = distribution.mode(self.domain), max(0, (trust - _LEAST_TRUST) / (1 - _LEAST_TRUST))
        least = model.minimum(mode, 1, self.domain)
        distribution.mean += weight / 2 * (least[distribution.ordered] - distribution.mean)
        distribution.fit_to(model.curvature, weight / _SHAPING_STEPS)
        # It narrows once the least point stays within half of its typical distance.
        moved = np.linalg.norm(model.frame.whitened(least[None])) / sqrt(len(distribution.mean))
        distribution.sigma *= np.clip(2 * moved, *_NARROWINGS) ** (weight**2 / 2)
        return mode + min(1, 2 * weight) * (least - mode)

    def _note_centre(self, state: NoisyState, centre: Floats) -> None:
        state.probe = self.domain.snap(centre[None])[0]
        earlier = [] if state.centres is None else [state.centres[:_HISTORY]]
        state.centres = np.vstack([state.probe, *earlier])


def _noise(state: NoisyState, values: Floats = _NO_VALUES) -> tuple[float, float]:
    """Return the noise at the centre, and among `values`, which is as it was at probes of their level."""
    if not state.gaps:
        return 0.0, 0.0
    at_centre = float(np.mean(state.gaps[-_RECENT_PROBES:]))
    level = np.median(values) if len(values) else state.levels[-1]
    alike = np.abs(np.array(state.levels) - level).argsort(kind="stable")[:_ALIKE_PROBES]
    return at_centre, max(at_centre, np.array(state.gaps)[alike].mean())


def _has_hazards(seen: Observations) -> bool:
    """Whether there are constraints, or recent calls have failed."""
    recent = slice(-_RECENT_CALLS, None)
    return bool(seen.excess.shape[1] or (np.isnan(seen.value[recent]) & ~seen.pending[recent]).any())
