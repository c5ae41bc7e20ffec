"""Chooses points by the lower confidence bound of a model, among samples and their descendants."""

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.batch import Batch
from mrqpso.proposers.domain import Domain
from mrqpso.proposers.mixed import evolution
from mrqpso.proposers.mixed.evolution import Distribution
from mrqpso.proposers.mixed.model import Model
from mrqpso.proposers.observations import Observations

_POOL, _PARENTS = 80, 8
_MUTATION_SCALES = (0.8, 0.5, 0.3)
_MOST_RECENT, _MOST_MODELLED = 1500, 200


def fit(domain: Domain, seen: Observations, distribution: Distribution, weights: Floats) -> Model:
    """Return a model of those recent observations that are nearest to the distribution."""
    rows = np.flatnonzero(~seen.pending)[-_MOST_RECENT:]
    whitening = evolution.whiten(distribution, np.eye(len(distribution.mean))) / distribution.sigma
    u = seen.u[rows]
    distance = (((u[:, ~domain.unordered] - distribution.mean) @ whitening) ** 2).sum(axis=1)
    for axis, p in zip(np.flatnonzero(domain.unordered), distribution.probabilities, strict=True):
        distance -= 2 * np.log(p[evolution.indices(u[:, axis], len(p))])
    nearest = rows[np.argsort(distance, kind="stable")[: min(60 + 6 * domain.dim, _MOST_MODELLED)]]
    return Model(domain, seen.take(nearest), distribution.mean, whitening, weights)


def promising(
    model: Model,
    distribution: Distribution,
    leader: Floats,
    batch: Batch,
    count: int,
    kappa: float,
    rng: np.random.Generator,
) -> Floats:
    """Return up to `count` new points whose prediction, less `kappa` deviations, is low.

    Each is chosen as if those before it had been evaluated, which spreads them out.
    """
    domain = model.domain
    pool = domain.snap(np.clip(evolution.sample(domain, distribution, _POOL, rng), 0, 1))
    predicted, deviation = model.predict(pool)
    for scale in _MUTATION_SCALES:
        elite = pool[_best_first(predicted, kappa * deviation)[: _PARENTS - 1]]
        parents = np.vstack([elite, leader]).repeat(_POOL // _PARENTS, axis=0)
        children = domain.snap(np.clip(_mutated(domain, distribution, parents, scale, rng), 0, 1))
        means, deviations = model.predict(children)
        pool, predicted = np.vstack([pool, children]), np.vstack([predicted, means])
        deviation = np.r_[deviation, deviations]
    order = _best_first(predicted, kappa * deviation)
    order = order[batch.first_unknown(pool[order])][:_POOL]
    pool, predicted, covariance = pool[order], predicted[order], model.covariance(pool[order])
    chosen: list[int] = []
    for _ in range(min(count, len(pool))):
        order = _best_first(predicted, kappa * np.sqrt(np.abs(covariance.diagonal())))
        chosen.append(pick := next(k for k in order.tolist() if k not in chosen))
        if covariance[pick, pick] > 1e-12:
            covariance = covariance - np.outer(covariance[pick], covariance[pick] / covariance[pick, pick])
    return pool[chosen]


def _best_first(predicted: Floats, bonus: Floats) -> Ints:
    return np.lexsort((predicted[:, 0] - bonus, np.maximum(predicted[:, 1:], 0).sum(axis=1)))


def _mutated(
    domain: Domain, distribution: Distribution, parents: Floats, scale: float, rng: np.random.Generator
) -> Floats:
    """Add steps that are shaped like the distribution, and change a few discrete axes."""
    ordered, children = ~domain.unordered, parents.copy()
    steps = evolution.sample(domain, distribution, len(parents), rng)[:, ordered] - distribution.mean
    children[:, ordered] += scale * rng.uniform(0.1, 1.4, (len(parents), 1)) * steps
    changed = (rng.random(parents.shape) < 1 / max(domain.dim, 3)) & (domain.levels > 0)
    near = parents + rng.choice([-1, 1], parents.shape) / np.maximum(domain.levels, 1)
    return np.where(changed, np.where(ordered, near, rng.random(parents.shape)), children)
