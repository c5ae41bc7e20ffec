"""Searches on plain functions, for the tests of single optimizers."""

import numpy as np
from scipy import stats

from mrqpso.optimizers import cqpso, kernels
from mrqpso.optimizers.search import Ledger, Search, generator


def sphere(x):
    return np.sum((x - 0.3) ** 2, axis=-1)


def square(x):
    return np.sum(x * x, axis=-1)


def flat(x):
    return np.ones(len(x))


class Recorder:
    """A score that keeps a copy of each batch it is given."""

    def __init__(self, score=sphere):
        self.score, self.batches = score, []

    def __call__(self, x):
        self.batches.append(x.copy())
        return self.score(x)


class Loaded:
    """A generator in which the named kinds of draw always give one value: `Loaded(random=0.5)`."""

    def __init__(self, **values):
        self.values, self.fair = values, generator(0)

    def __getattr__(self, name):
        draw = getattr(self.fair, name)
        if name not in self.values:
            return draw
        return lambda *arguments: np.full_like(draw(*arguments), self.values[name])


def fix_quantum_draws(monkeypatch, *, phi, jump):
    """Make φ and ±ln(1/u) the same for every coordinate."""
    for module in (kernels, cqpso):
        monkeypatch.setattr(
            module, "quantum_draws", lambda rng, shape: (np.full(shape, phi), np.full(shape, jump))
        )


def follows(sample, distribution):
    return stats.kstest(np.ravel(sample), distribution.cdf).pvalue > 1e-3


def make_search(score=sphere, *, dim=3, count=1, budget=10**9, box=(-1.0, 1.0), seed=0, **ledger):
    """`count` populations that all have the whole of `box`."""
    lower, upper = (np.full((count, dim), side, float) for side in box)
    whole = np.array([lower[0], upper[0]])
    return Search(Ledger.open(lower, upper, budget, **ledger), score, generator(seed), whole)


def run(optimizer, search):
    with np.errstate(all="ignore"):
        state = optimizer.start(search)
        while not search.finished:
            optimizer.advance(state, search)
    return state


def place(state, search, points):
    """Give every population the rows of `points` as its members and positions, and their best as its best."""
    state.p[...] = np.array(points, float).reshape(len(state.p), 1, -1)
    search.best_f[...] = np.inf
    state.fp[...] = search.evaluate(state.p)
    if hasattr(state, "x"):
        state.x[...] = state.p
