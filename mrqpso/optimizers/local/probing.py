"""The local searches share these ways to score points, and a line search."""

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.evaluation.ranking import WORST_FEASIBLE
from mrqpso.optimizers.search import Search

# Scores from here up are failures or constraint violations, which say nothing about slopes.
UNUSABLE = WORST_FEASIBLE
_BATCH_VALUES = 2**16


def scores(search: Search, rows: Floats) -> Floats:
    """Clip `rows` in place, and return their scores."""
    return search.evaluate(rows[:, None])[:, 0]


def calls_left(search: Search) -> int:
    return int(search.ledger.budget[0] - search.ledger.spent[0])


def affords_a_step(search: Search) -> bool:
    """Tell whether the budget has room for central differences and a line search."""
    return not search.finished and calls_left(search) >= 2 * search.dim + 5


def along_axes(search: Search, x: Floats, axes: Ints, values: Floats) -> Floats:
    """Score `x` with each of `axes` in turn set to its value, which must be within the walls."""
    f, step = np.full(len(axes), np.inf), max(_BATCH_VALUES // len(x) // 4 * 4, 8)
    for first in range(0, len(axes), step):
        if search.finished:
            break
        batch = slice(first, first + step)
        rows = np.repeat(x[None, None], len(axes[batch]), axis=0)
        rows[np.arange(len(rows)), 0, axes[batch]] = values[batch]
        f[batch] = search.evaluate_inside(rows)[:, 0]
    return f


def line_search(search: Search, x: Floats, f: float, step: Floats) -> tuple[Floats, float]:
    """Try multiples of `step`, four at a time. Return the best point, which may be `x`, and its score."""
    lengths = np.array([0.2, 0.55, 1.0, 2.0])
    best, best_f = x, f
    for _ in range(4):
        rows = x + lengths[:, None] * step
        values = scores(search, rows)
        winner = int(values.argmin())
        if values[winner] < best_f:
            best, best_f = rows[winner], float(values[winner])
            if winner < 3 or lengths[0] < 0.2:
                break
            lengths = lengths[3] * np.array([1.7, 3, 6, 15])
        elif best is x:
            lengths = lengths[0] * np.array([0.005, 0.03, 0.12, 0.4])
        else:
            break
    return best, best_f


def dot(a: Floats, b: Floats) -> float:
    """Return a·b without BLAS, whose sums depend on its threads. Dividing by the result never raises."""
    product: float = np.einsum("i,i", a, b)
    return product
