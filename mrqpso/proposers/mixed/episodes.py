"""Runs of evolution from start to convergence: where each starts, how large it is, and when it ends."""

from dataclasses import dataclass, field

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.domain import Domain
from mrqpso.proposers.mixed import evolution, guidance
from mrqpso.proposers.mixed.points import best_of, improves
from mrqpso.proposers.observations import Observations
from mrqpso.storable import storable

_SETTLED = 2e-3  # the deviation of the real axes at which a descent can take over
_MOST_PICKS = 40


@storable("mixed.Episode")
@dataclass
class Episode:
    number: int
    size: int  # the least number of points in a generation
    distribution: evolution.Distribution
    sampled: Floats  # the generation so far, as drawn
    rows: Ints  # and its rows among the observations
    best: int = -1
    idle: int = 0  # generations since `best` improved
    settled: bool = False
    weights: Floats = field(default_factory=lambda: np.zeros(0))  # of the model's kernels


def begin(
    domain: Domain, seen: Observations, leader: int, last: Episode | None, rng: np.random.Generator
) -> Episode:
    """Alternate between wide episodes of growing size, and small ones around the best point."""
    number, size = 0 if last is None else last.number + 1, evolution.usual_size(domain.dim) + 2
    if number % 2:
        distribution = evolution.around(domain, seen.u[leader], 10 ** rng.uniform(-1.5, -0.7), 0.6)
    else:
        affordable = max(size, (domain.budget - len(seen)) // (10 * domain.dim + 30))
        size = min(size << min(number // 2, 6), affordable)
        centre = rng.uniform(0.2, 0.8, domain.dim) if number else (seen.u[leader] + 0.5) / 2
        distribution = evolution.around(domain, centre, 0.25)
    return Episode(number, size, distribution, np.zeros((0, domain.dim)), np.zeros(0, np.int64))


def advised(
    domain: Domain,
    episode: Episode,
    seen: Observations,
    leader: int,
    batch: Batch,
    rng: np.random.Generator,
    *,
    opening: bool,
) -> Floats:
    """Return a model's picks: a whole batch in the opening, and later a share that grows with its skill."""
    model = guidance.fit(domain, seen, episode.distribution, episode.weights)
    episode.weights = model.weights
    share, kappa = (1.0, 1.5) if opening else (0.4 * max(model.skill, 0), 0.5)
    if not (count := min(int(share * batch.room + rng.random()), _MOST_PICKS)):
        return seen.u[:0]
    best = seen.u[leader if opening or episode.best < 0 else episode.best]
    return guidance.promising(model, episode.distribution, best, batch, count, kappa, rng)


def fill(domain: Domain, episode: Episode, picks: Floats, batch: Batch, rng: np.random.Generator) -> None:
    """Add the picks, and then samples, to the batch and to the generation."""
    count = max(batch.room, episode.size - len(episode.rows))
    sampled = np.vstack([picks, evolution.sample(domain, episode.distribution, count - len(picks), rng)])
    rows = batch.add_unknown(sampled, "episode")
    episode.sampled = np.vstack([episode.sampled, sampled[: len(rows)]])
    episode.rows = np.r_[episode.rows, rows]


def learn(
    domain: Domain, episode: Episode, seen: Observations, leader: int, rng: np.random.Generator
) -> bool:
    """Update the distribution if a generation is complete. Return whether the episode goes on."""
    pending = seen.pending[episode.rows]
    if len(rows := episode.rows[~pending]) < episode.size:
        return True
    generation, sampled = seen.take(rows), episode.sampled[~pending]
    order, usable = generation.best_first(), int((~np.isnan(generation.value)).sum())
    top = int(rows[order[0]])
    episode.idle = 0 if improves(seen, top, episode.best, 1e-12) else episode.idle + 1
    episode.best = best_of(seen, episode.best, top) if usable else episode.best
    episode.sampled, episode.rows = episode.sampled[pending], episode.rows[pending]
    distribution = episode.distribution
    if usable:
        evolution.update(domain, distribution, sampled[order], generation.u[order], usable)
    else:  # every call failed, so draw back towards one that did not
        refuge = seen.u[leader if episode.best < 0 else episode.best]
        episode.distribution = evolution.around(
            domain, refuge, 0.7 * distribution.deviations.max(initial=1e-9), 0.6
        )
    reals = distribution.deviations[domain.levels[~domain.unordered] == 0]
    episode.settled |= bool(len(reals) and reals.max() < _SETTLED)
    if episode.settled and (improves(seen, leader, episode.best) or reals.max() < 1e-13):
        return False
    return episode.idle <= 8 + 12 * domain.dim // len(sampled)
