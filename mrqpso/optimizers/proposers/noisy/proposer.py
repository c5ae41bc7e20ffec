"""CMA-ES that ranks its points with the help of a regression, and stays wide enough to see through noise.

Each generation also evaluates the estimated optimum twice. The difference measures the noise there.
"""

from dataclasses import dataclass, field
from math import ceil, log, sqrt

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.optimizers.proposers.base import Observations, Proposer
from mrqpso.optimizers.proposers.noisy.distribution import Distribution, T
from mrqpso.optimizers.proposers.noisy.model import MOST_DIM, Model
from mrqpso.storable import storable


def final_calls(budget: int, slots: int | None) -> int:
    """Return how many calls to keep back for the value of the recommended point and its standard error."""
    wanted = min(max(10, ceil(sqrt(budget) / 2)), budget // 4)
    if slots and wanted < slots <= budget // 10:  # the rest of that round is free
        wanted = slots
    return max(wanted, min(2, budget - 1))


@storable("noisy")
@dataclass
class State:
    distribution: Distribution | None = None
    centre: Floats | None = None  # the estimated optimum
    first: int = 0  # the row at which this generation began
    repeats: list[int] = field(default_factory=list)  # its rows that are calls at the centre
    gaps: list[float] = field(default_factory=list)  # the noise at the centre in recent generations
    bandwidth: float = 1.5
    generations: int = 0
    trust: float = 0.0  # how well the model has ranked points before it saw them


@dataclass(frozen=True)
class Noisy(Proposer[State]):
    repeats_points = True

    @property
    def _population(self) -> int:
        dim = self.domain.dim
        return 4 * ceil((1 + 0.75 * log(dim + 0.5)) * max(1, sqrt(self.domain.budget / (150 * dim))))

    def start(self) -> State:
        return State()

    def batch_size(self, state: State, seen: Observations) -> int:
        return self._population

    @np.errstate(all="ignore")
    def propose(self, state: State, seen: Observations, count: int, rng: np.random.Generator) -> Floats:
        domain = self.domain
        if len(seen) - state.first >= self._population:
            self._learn(state, seen, rng)
            state.first, state.repeats = len(seen), []
        if state.distribution is None:
            return rng.random((count, domain.dim))
        points = state.distribution.sample(count, domain, rng)
        repeats = min(max(2, max(count, self._population) // 12) - len(state.repeats), count)
        if repeats > 0:
            points[:repeats] = state.centre
            state.repeats += range(len(seen), len(seen) + repeats)
        return points

    def recommend(self, state: State, seen: Observations) -> Floats | None:
        return state.centre if any(state.gaps) else None

    def _learn(self, state: State, seen: Observations, rng: np.random.Generator) -> None:
        domain = self.domain
        rows = np.setdiff1d(np.arange(state.first, len(seen)), state.repeats)
        if not np.isfinite(seen.value[rows]).any():
            if state.distribution:
                state.distribution.sigma *= 0.7
            return
        if state.distribution is None:
            best = rows[_order(seen.value[rows], seen.violation[rows])][: max(1, min(len(rows) // 4, 8))]
            best = best[np.isfinite(seen.value[best])]
            state.distribution = Distribution.about(seen.u[best].mean(axis=0), T["s0"], domain)
            state.centre = domain.snap(state.distribution.mode(domain)[None])[0]
            return
        distribution = state.distribution
        at_centre = seen.value[state.repeats]
        at_centre = at_centre[np.isfinite(at_centre)]
        if len(at_centre) > 1:
            state.gaps = [*state.gaps[1 - T["mem"] :], float(np.abs(np.diff(at_centre)).mean() * 0.886)]
        noise = float(np.mean(state.gaps)) if state.gaps else 0.0
        values, sigma = seen.value[rows], distribution.sigma
        model = self._model(state, seen, rows)
        if model:
            errors = model.errors(rows)
            unexplained = np.nanmean(errors**2) + 1e-300
            signal = np.nanvar(values - errors)
            misfit = max(unexplained - noise**2, 0)
            state.trust += 0.4 * (np.nan_to_num(signal / (signal + misfit)) - state.trust)
            values = values - np.nan_to_num(errors) * min(1, noise**2 / unexplained)
        distribution.learn(seen.u[rows[_order(values, seen.violation[rows])]], domain)
        centre = distribution.mode(domain)
        if model:
            weight = float(np.clip((state.trust - T["t0"]) / (1 - T["t0"]), 0, 1))
            least = model.minimum(centre, T["reach"], domain)
            centre = centre + min(1, T["cw"] * weight) * (least - centre)
            distribution.mean += T["pull"] * weight * (least[distribution.ordered] - distribution.mean)
            distribution.fit_to(model.curvature, T["curv"] * weight)
            moved = np.linalg.norm(model.frame.whitened(least[None])) / sqrt(len(distribution.mean))
            distribution.sigma *= np.clip(moved / T["mv"], 0.3, 1.3) ** (weight ** T["wp"] * T["sh"])
            depth = model.depth
        else:
            depth = np.nanstd(values)
        floor = sigma * min(T["grow"], sqrt(T["kappa"] * noise / (depth + 1e-300)))
        distribution.sigma = float(max(distribution.sigma, floor))
        distribution.sigma *= min(1, T["cap"] / distribution.deviations.max(initial=1e-300))
        state.centre = domain.snap(centre[None])[0]

    def _model(self, state: State, seen: Observations, rows: Ints) -> Model | None:
        """Fit with the present bandwidth and with a rival, and keep the one that predicts better."""
        assert state.distribution is not None
        if not 0 < len(state.distribution.mean) <= MOST_DIM:
            return None
        state.generations += 1
        rival = float(np.clip(state.bandwidth * (1.4 if state.generations % 2 else 1 / 1.4), 0.7, 100))
        model = Model.fitted(state.distribution, seen, self.domain, [state.bandwidth, rival])
        if model:
            state.bandwidth = model.bandwidth
        return model


def _order(values: Floats, violation: Floats) -> Ints:
    return np.lexsort((values, violation, np.isnan(values)))
