"""Which variables mattered: Sobol's total indices of a Gaussian process that is fitted to the evaluations.

A search's points are clustered and correlated, so statistics of the points themselves would describe the
search and not the objective. The model is therefore fitted to points that lie far apart, is tested on
isolated points that it has not seen, and is then sampled evenly.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from mrqpso.arrays import Floats, Mask
from mrqpso.report.sample import FARTHEST, Sample

FEWEST_TESTED, LEAST_EXPLAINED = 12, 0.6
_FOLDS, _DRAWS = 4, 1500


class Importance(NamedTuple):
    tested: int  # isolated points
    explained: float = 0.0  # the share of their variance that the model predicts
    of_ranks: bool = False  # whether it is a model of the values' ranks
    shares: Floats | None = None  # of each variable; None unless the model passed its test
    margins: Floats | None = None  # how far each share may be off
    tried: Floats | None = None  # the share of each variable's range, or of its choices, that the points span


def importance(sample: Sample) -> Importance:
    x, values = sample.rows.x[sample.spread], sample.rows.value[sample.spread]
    if len(x) < FEWEST_TESTED:
        return Importance(len(x))
    rng, points = np.random.default_rng(0), sample.positions(x)
    isolated = _isolated(sample, points, rng)
    tested = int(isolated.sum())
    if tested < FEWEST_TESTED or values[isolated].min() == values[isolated].max():
        return Importance(tested)
    explained, models = _cross_validated(points, _capped(values), isolated)
    of_ranks = False
    if explained < 0.8:  # values that span many decades are easier to predict by their order
        ranks = np.searchsorted(np.sort(values[isolated]), values).astype(float)
        if (second := _cross_validated(points, ranks, isolated))[0] > explained + 0.1:
            (explained, models), of_ranks = second, True
    if explained < LEAST_EXPLAINED:
        return Importance(tested, explained)
    drawn, tried = _draws(sample, x, rng)
    # The test points may all lie in one part of the box, so the model must also be sure of the rest.
    explained = min(explained, float(np.mean([model.certainty(drawn[0, 0, :300]) for model in models])))
    indices = np.array([_total_indices(m, sample, *pair) for m, pair in zip(models, drawn, strict=True)])
    shares, errors = indices.mean(axis=0), np.sqrt((_FOLDS - 1) * indices.var(axis=0))  # by the jackknife
    if explained < LEAST_EXPLAINED or shares[shares > 2 * errors].sum() < 0.5:
        return Importance(tested, explained)
    margins = np.hypot(2 * errors, 1 - explained)  # what the model misses may belong to any variable
    return Importance(tested, explained, of_ranks, shares, margins, tried)


class _GaussianProcess:
    """It has a Matérn 5/2 kernel, a nugget, and a weight 1/ℓ² for each coordinate."""

    def __init__(self, points: Floats, y: Floats) -> None:
        self._mean, dim = y.mean(), points.shape[1]
        self.points, self._y = points, y - self._mean
        start, bounds = np.log([*[1 / dim] * dim, 0.01]), [(-14, 5)] * dim + [(-13, 1)]
        options = {"maxfun": 40, "ftol": 1e-4}
        found = optimize.minimize(self._loss, start, jac=True, bounds=bounds, options=options)
        self._loss(found.x)

    def distances(self, points: Floats) -> Floats:
        """Return the weighted squared distance from each of `points` to each of the model's own."""
        return _squared_distances(points * self.weights**0.5, self.points * self.weights**0.5)

    def predict(self, distances: Floats) -> Floats:
        return self._mean + _matern(distances) @ self._alpha

    def certainty(self, points: Floats) -> float:
        """Return the R² that the model expects of itself at these points, if the values had no noise."""
        kernel = _matern(distances := self.distances(points))
        doubt = self._variance * np.mean(1 - ((kernel @ self._inverse) * kernel).sum(axis=1))
        return float(1 - doubt / (self.predict(distances).var() + doubt))

    def _loss(self, logarithms: Floats) -> tuple[float, Floats]:
        """Take these weights and nugget. Return the negative log-posterior and its gradient."""
        self.weights, nugget = np.exp(logarithms[:-1]), np.exp(logarithms[-1])
        x, n = self.points, len(self.points)
        r = np.sqrt(5 * self.distances(x))
        decay = np.exp(-r)
        factor = linalg.cholesky((1 + r + r * r / 3) * decay + nugget * np.eye(n), lower=True)
        inverse = linalg.lapack.dpotri(factor, lower=True)[0]
        inverse += np.tril(inverse, -1).T
        self._alpha: Floats = inverse @ self._y
        variance = self._alpha @ self._y / n + 1e-12
        self._inverse, self._variance = inverse, variance
        by_kernel = (inverse - np.outer(self._alpha, self._alpha) / variance) / 2
        by_distance = by_kernel * (-5 / 6 * (1 + r) * decay)
        by_weight = 2 * (by_distance.sum(axis=1) @ x**2 - (x * (by_distance @ x)).sum(axis=0))
        prior = np.sqrt(self.weights)  # it draws a variable that has no clear effect towards none
        loss = n / 2 * np.log(variance) + np.log(np.diag(factor)).sum() + prior.sum()
        return loss / n, np.append(by_weight * self.weights + prior / 2, nugget * np.trace(by_kernel)) / n


def _matern(distances: Floats) -> Floats:
    r = np.sqrt(5 * np.maximum(distances, 0))
    return (1 + r + r * r / 3) * np.exp(-r)


def _squared_distances(a: Floats, b: Floats) -> Floats:
    return np.maximum((a**2).sum(axis=1)[:, None] + (b**2).sum(axis=1) - 2 * a @ b.T, 0)


def _isolated(sample: Sample, points: Floats, rng: np.random.Generator) -> Mask:
    """Tell which points are at least half as far from all others as points drawn at random would be.

    If too few are, the next farthest make up the number, down to a fifth as far.
    """
    even = sample.positions(sample.space.from_unit(rng.random((len(points), sample.space.dim))))
    ours, usual = (np.partition(_squared_distances(p, p), 1)[:, 1] for p in (points, even))
    return ours >= np.clip(np.sort(ours)[-FEWEST_TESTED], np.median(usual) / 5**2, np.median(usual) / 2**2)


def _capped(values: Floats) -> Floats:
    """Pull in far outliers, such as the value of a solver that diverged, which would be all the variance."""
    values = np.clip(values, -1e300, 1e300)
    low, high = np.percentile(values[:FARTHEST], [15, 85])
    if low < high:
        values = np.clip(values, low - 3 * (high - low), high + 3 * (high - low))
    return (values - values.min()) / (np.ptp(values) or 1)


def _cross_validated(points: Floats, y: Floats, isolated: Mask) -> tuple[float, list[_GaussianProcess]]:
    """Fit a model without each fold in turn. Return their R² on the isolated points, and the models."""
    if not y[isolated].std() > 0:
        return 0.0, []
    y, folds = y / y[isolated].std(), np.argsort(np.argsort(isolated, kind="stable")) % _FOLDS
    models, misses = [], np.empty(len(y))
    for fold in range(_FOLDS):
        unseen = folds == fold
        models.append(model := _GaussianProcess(points[~unseen], y[~unseen]))
        misses[unseen] = model.predict(model.distances(points[unseen])) - y[unseen]
    return 1 - float(np.mean(misses[isolated] ** 2)), models


def _draws(sample: Sample, x: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw two sets of positions a fold, evenly within the ranges that `x` spans. Say how wide those are."""
    space = sample.space
    u, half_step = space.to_unit(x), np.where(space.levels > 0, 0.5 / np.maximum(space.levels, 1), 0)
    low, high = np.clip([u.min(axis=0) - half_step, u.max(axis=0) + half_step], 0, 1)
    drawn = space.from_unit(rng.uniform(low, high, (_FOLDS * 2 * _DRAWS, space.dim)))
    tried = np.zeros(x.shape[1])
    tried[space.free] = high - low
    for name, choices in space.choices.items():
        seen = np.unique(x[:, column := space.names.index(name)])
        drawn[:, column], tried[column] = rng.choice(seen, len(drawn)), len(seen) / len(choices)
    return sample.positions(drawn).reshape(_FOLDS, 2, _DRAWS, -1), tried


def _total_indices(model: _GaussianProcess, sample: Sample, a: Floats, b: Floats) -> Floats:
    """Use Jansen's estimator: half the mean squared change when one variable is drawn again."""
    distances, indices = model.distances(a), np.zeros(len(sample.space.names))
    before = model.predict(distances)
    variance = np.concatenate([before, model.predict(model.distances(b))]).var() + 1e-300
    for column in np.flatnonzero(sample.space.free):
        own = sample.columns == column
        rows = slice(_DRAWS if model.weights[own].sum() > 0.01 * model.weights.sum() else _DRAWS // 30)
        weights, old, new = model.weights[own], a[rows, own], b[rows, own]
        change = ((new**2 - old**2) @ weights)[:, None] - 2 * ((new - old) * weights) @ model.points[:, own].T
        indices[column] = np.mean((model.predict(distances[rows] + change) - before[rows]) ** 2) / 2
    return np.minimum(indices / variance, 1)
