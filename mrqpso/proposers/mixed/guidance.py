"""Chooses points by the lower confidence bound of a model, among samples and their descendants."""

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.mixed.episodes import Episode
from mrqpso.proposers.mixed.model import GaussianProcess
from mrqpso.proposers.numerics import value_index
from mrqpso.proposers.turn import Turn

_POOL, _PARENTS, _MOST_PICKS, _LEAST_VARIANCE = 80, 8, 40, 1e-12
_MUTATION_SCALES, _STEP_LENGTHS, _FEWEST_AXES = (0.8, 0.5, 0.3), (0.1, 1.4), 3
_MOST_RECENT, _MODELLED, _MODELLED_PER_AXIS, _MOST_MODELLED = 1500, 60, 6, 200  # rows
_OPENING_KAPPA, _KAPPA, _SHARE = 1.5, 0.5, 0.4  # deviations of optimism, and a perfect model's share


def advised(episode: Episode, turn: Turn, *, opening: bool) -> Floats:
    """Return a model's picks: a whole batch in the opening, and later a share that grows with its skill.

    Each is chosen as if those before it had been evaluated, which spreads them out.
    """
    model, seen = _fit(episode, turn), turn.seen
    episode.weights = model.weights
    share, kappa = (1.0, _OPENING_KAPPA) if opening else (_SHARE * max(model.skill, 0), _KAPPA)
    if not (count := min(int(share * turn.batch.room + turn.rng.random()), _MOST_PICKS)):
        return seen.u[:0]
    leader = seen.u[seen.best if opening or episode.best < 0 else episode.best]
    pool = turn.snap(episode.distribution.sample(turn, _POOL))
    predicted, deviation = model.predict(pool)
    for scale in _MUTATION_SCALES:
        elite = pool[_best_first(predicted, kappa * deviation)[: _PARENTS - 1]]
        parents = np.vstack([elite, leader]).repeat(_POOL // _PARENTS, axis=0)
        means, deviations = model.predict(children := _mutated(episode, turn, parents, scale))
        pool, predicted = np.vstack([pool, children]), np.vstack([predicted, means])
        deviation = np.r_[deviation, deviations]
    order = _best_first(predicted, kappa * deviation)
    order = order[turn.batch.first_unknown(pool[order])][:_POOL]
    pool, predicted, covariance = pool[order], predicted[order], model.covariance(pool[order])
    chosen: list[int] = []
    for _ in range(min(count, len(pool))):
        order = _best_first(predicted, kappa * np.sqrt(np.abs(covariance.diagonal())))
        chosen.append(pick := next(k for k in order.tolist() if k not in chosen))
        if covariance[pick, pick] > _LEAST_VARIANCE:
            covariance = covariance - np.outer(covariance[pick], covariance[pick] / covariance[pick, pick])
    return pool[chosen]


def _fit(episode: Episode, turn: Turn) -> GaussianProcess:
    """Return a model of those recent observations that are nearest to the episode's distribution."""
    domain, seen, distribution = turn.domain, turn.seen, episode.distribution
    u = seen.u[rows := np.flatnonzero(~seen.pending)[-_MOST_RECENT:]]
    whitening = distribution.whiten(np.eye(len(distribution.mean))) / distribution.sigma
    distance = (((u[:, ~domain.unordered] - distribution.mean) @ whitening) ** 2).sum(axis=1)
    for axis, p in zip(np.flatnonzero(domain.unordered), distribution.probabilities, strict=True):
        distance -= 2 * np.log(p[value_index(u[:, axis], len(p))])
    size = min(_MODELLED + _MODELLED_PER_AXIS * domain.dim, _MOST_MODELLED)
    nearest = seen.take(rows[np.argsort(distance, kind="stable")[:size]])
    return GaussianProcess(domain.unordered, nearest, distribution.mean, whitening, episode.weights)


def _best_first(predicted: Floats, bonus: Floats) -> Ints:
    return np.lexsort((predicted[:, 0] - bonus, np.maximum(predicted[:, 1:], 0).sum(axis=1)))


def _mutated(episode: Episode, turn: Turn, parents: Floats, scale: float) -> Floats:
    """Add steps that are shaped like the episode's distribution, and change a few discrete axes."""
    domain, rng, ordered, children = turn.domain, turn.rng, ~turn.domain.unordered, parents.copy()
    steps = episode.distribution.sample(turn, len(parents))[:, ordered] - episode.distribution.mean
    children[:, ordered] += scale * rng.uniform(*_STEP_LENGTHS, (len(parents), 1)) * steps
    changed = (rng.random(parents.shape) < 1 / max(domain.dim, _FEWEST_AXES)) & (domain.levels > 0)
    near = parents + rng.choice([-1, 1], parents.shape) / np.maximum(domain.levels, 1)
    return turn.snap(np.where(changed, np.where(ordered, near, rng.random(parents.shape)), children))
