"""Runs of evolution from start to convergence: where each starts, how large it is, and when it ends."""

from dataclasses import dataclass

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.optimizers.proposers.base import Domain, Observations
from mrqpso.optimizers.proposers.mixed import evolution
from mrqpso.optimizers.proposers.mixed.points import Batch, best_of, improves, subset
from mrqpso.storable import storable

_SETTLED = 2e-3  # the deviation of the real axes at which a descent can take over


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


def fill(domain: Domain, episode: Episode, batch: Batch, rng: np.random.Generator) -> None:
    """Add samples to the batch and to the generation."""
    sampled = evolution.sample(
        domain, episode.distribution, max(batch.room, episode.size - len(episode.rows)), rng
    )
    rows = batch.add(sampled)
    episode.sampled, episode.rows = (
        np.vstack([episode.sampled, sampled[: len(rows)]]),
        np.r_[episode.rows, rows],
    )


def learn(
    domain: Domain, episode: Episode, seen: Observations, leader: int, rng: np.random.Generator
) -> bool:
    """Update the distribution if a generation is complete. Return whether the episode goes on."""
    if len(episode.rows) < episode.size:
        return True
    generation, sampled = subset(seen, episode.rows), episode.sampled
    order, usable = generation.best_first(), int((~np.isnan(generation.value)).sum())
    top = int(episode.rows[order[0]])
    episode.idle = 0 if improves(seen, top, episode.best, 1e-12) else episode.idle + 1
    episode.best = best_of(seen, episode.best, top) if usable else episode.best
    episode.sampled, episode.rows = sampled[:0], episode.rows[:0]
    distribution = episode.distribution
    if usable:
        evolution.update(domain, distribution, sampled[order], generation.u[order], usable)
    else:  # every call failed, so draw back towards one that did not
        refuge = seen.u[leader if episode.best < 0 else episode.best]
        episode.distribution = evolution.around(
            domain, refuge, 0.7 * distribution.deviations.max(initial=1e-9), 0.6
        )
    reals = distribution.deviations[domain.levels[~domain.unordered] == 0]
    episode.settled |= bool(len(reals) and reals.max() < _SETTLED and episode.idle + 1)
    if episode.settled and (improves(seen, leader, episode.best) or reals.max() < 1e-13):
        return False
    return episode.idle <= 8 + 12 * domain.dim // len(sampled)
