"""The least-squares problems on which the search's settings are chosen. No reported figure uses them."""

from collections.abc import Callable

import numpy as np
from numpy import exp, sin
from scipy.optimize import least_squares

from mrqpso.arrays import Floats
from scripts.benchmarks.fitting_problems import Fit


def _curve(model: Callable[[Floats, Floats], Floats], truth: list[float], start: float, end: float) -> Fit:
    """Return the fit of a model to 60 of its own values, with noise of 1 % of their spread."""
    t = np.linspace(start, end, 60)
    y = model(np.array(truth, float), t)
    y = y + 0.01 * y.std() * np.random.default_rng(len(truth)).standard_normal(len(t))
    best = least_squares(lambda b: model(b, t) - y, truth, x_scale=np.abs(truth), ftol=1e-14, xtol=1e-14)
    return Fit(lambda b: model(b, t) - y, best.x, 2 * best.cost)


def _decays(b: Floats, t: Floats) -> Floats:
    return b[::2] @ exp(-np.outer(b[1::2], t))


def _peaks(b: Floats, t: Floats) -> Floats:
    return b[::3] @ exp(-0.5 * ((t - b[1::3, None]) / b[2::3, None]) ** 2)


def _lines(b: Floats, t: Floats) -> Floats:
    return b[0] + b[1::3] @ (1 / (1 + ((t - b[2::3, None]) / b[3::3, None]) ** 2))


def _box(x: Floats) -> Floats:
    t = np.arange(1, 11) / 10
    return exp(-t * x[0]) - exp(-t * x[1]) - x[2] * (exp(-t) - exp(-10 * t))


def _biggs(x: Floats) -> Floats:
    t = np.arange(1, 14) / 10
    return _decays(x, t) - _decays(np.array([1, 1, -5, 10, 3, 4]), t)


def _wood(x: Floats) -> Floats:
    a, b, c, d = x
    return np.array([b - a * a, 1 - a, d - c * c, 1 - c, b + d - 2, b - d]) * np.sqrt(
        [100, 1, 90, 1, 10, 0.1]
    )


def _freudenstein_roth(x: Floats) -> Floats:
    return x[0] + np.array([((5 - x[1]) * x[1] - 2) * x[1] - 13, ((x[1] + 1) * x[1] - 14) * x[1] - 29])


def _jennrich_sampson(x: Floats) -> Floats:
    i = np.arange(1, 11)
    return 2 + 2 * i - exp(np.outer(i, x)).sum(axis=1)


def _brown_almost_linear(x: Floats) -> Floats:
    return np.append(x[:-1] + x.sum() - len(x) - 1, x.prod() - 1)


def _chained_rosenbrock(x: Floats) -> Floats:
    return np.append(10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1])


TUNING = {
    "two decays": _curve(_decays, [5, 0.3, 20, 2.5], 0, 10),
    "three decays": _curve(_decays, [100, 0.002, 300, 0.02, 500, 0.1], 0, 600),
    "rise and fall": _curve(lambda b, t: b[0] * (exp(-b[1] * t) - exp(-b[2] * t)), [12, 0.15, 1.4], 0, 24),
    "stretched decay": _curve(
        lambda b, t: b[0] * exp(-((t / b[1]) ** b[2])) + b[3], [2, 30, 0.6, 0.3], 1, 200
    ),
    "peak on a slope": _curve(lambda b, t: _peaks(b[2:], t) + b[0] + b[1] * t, [3, 0.1, 9, 42, 3], 0, 100),
    "two peaks": _curve(_peaks, [4, 3, 0.6, 2.5, 6, 1.1], 0, 10),
    "three peaks": _curve(_peaks, [4, -2, 0.6, 2.5, 1, 0.5, 3, 3, 0.9], -5, 6),
    "two lines": _curve(_lines, [0.5, 7, 20, 2, 4, 31, 3], 0, 50),
    "damped wave": _curve(lambda b, t: b[0] * exp(-b[1] * t) * sin(b[2] * t + b[3]), [2, 0.3, 3, 0.7], 0, 10),
    "wave": _curve(lambda b, t: b[0] * sin(b[1] * t + b[2]) + b[3], [2, 1.3, 0.7, 5], 0, 12),
    "rational": _curve(
        lambda b, t: (b[0] + b[1] * t + b[2] * t * t) / (1 + b[3] * t + b[4] * t * t),
        [2, 3, 0.5, -0.6, 0.2],
        0,
        9,
    ),
    "dose response": _curve(lambda b, t: b[0] + b[1] / (1 + (b[2] / t) ** b[3]), [5, 90, 12, 2.2], 0.5, 60),
    "inhibition": _curve(lambda b, t: b[0] * t / (b[1] + t + t * t / b[2]), [80, 2, 15], 0.1, 50),
    "Arrhenius": _curve(lambda b, t: b[0] * exp(-b[1] / t), [3e6, 5000], 300, 400),
    "Gompertz": _curve(lambda b, t: b[0] * exp(-b[1] * exp(-b[2] * t)), [700, 8, 0.35], 0, 20),
    "two steps": _curve(
        lambda b, t: b[::3] @ np.tanh((t - b[1::3, None]) * b[2::3, None]), [2, 3, 1.5, -1, 7, 2], 0, 10
    ),
    "Box": Fit(_box, np.array([1.0, 10, 1]), 0),
    "Biggs": Fit(_biggs, np.array([1.0, 1, -5, 10, 3, 4]), 0),
    "Wood": Fit(_wood, np.ones(4), 0),
    "Freudenstein and Roth": Fit(_freudenstein_roth, np.array([5.0, 4]), 0),
    "Jennrich and Sampson": Fit(_jennrich_sampson, np.full(2, 0.2578), 124.362),
    "Brown badly scaled": Fit(lambda x: np.append(x, x.prod()) - [1e6, 2e-6, 2], np.array([1e6, 2e-6]), 0),
    "Brown almost linear": Fit(_brown_almost_linear, np.ones(7), 0),
    "chained Rosenbrock": Fit(_chained_rosenbrock, np.ones(8), 0),
}
