"""Problems of design and tuning for batches of eight. Each takes a point of the unit cube."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy import cos, exp, pi, sin

from mrqpso.arrays import Floats

_FAINT = 1e-3  # the effect of each variable that hardly matters, in the unit of the value


class Design(NamedTuple):
    function: Callable[[Floats], Any]
    active: int  # how many variables the function takes
    dim: int  # the others hardly matter
    budget: int

    def instance(self, seed: int) -> Callable[[Floats], float]:
        """A seed shuffles the axes and cuts up to a tenth off each side, so that the middle is no help."""
        rng = np.random.default_rng([seed, self.dim, self.active])
        order, (low, high) = rng.permutation(self.dim), 0.1 * rng.random((2, self.dim))
        centre = rng.random(self.dim - self.active)

        def value(u: Floats) -> float:
            active, faint = np.split(low + (1 - low - high) * u[order], [self.active])
            return float(self.function(active) + _FAINT * np.square(faint - centre).sum())

        return value


def _hartmann(u: Floats) -> Any:
    widths = [[10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14], [3, 3.5, 1.7, 10, 17, 8]]
    places = [[1312, 1696, 5569, 124, 8283, 5886], [2329, 4135, 8307, 3736, 1004, 9991]]
    places += [[2348, 1451, 3522, 2883, 3047, 6650], [4047, 8828, 8732, 5743, 1091, 381]]
    squares = np.array([*widths, [17, 8, 0.05, 10, 0.1, 14]]) * (u - np.array(places) / 1e4) ** 2
    return -exp(-squares.sum(axis=1)) @ [1, 1.2, 3, 3.2]


def _branin(u: Floats) -> Any:
    x, y = 15 * u - [5, 0]
    return (y - 5.1 * (x / 2 / pi) ** 2 + 5 * x / pi - 6) ** 2 + 10 * (1 - 1 / 8 / pi) * cos(x) + 10


def _ackley(u: Floats) -> Any:
    z = 20 * (u - np.linspace(0.25, 0.8, len(u)))
    return 20 + np.e - 20 * exp(-0.2 * np.sqrt(np.mean(z**2))) - exp(cos(2 * pi * z).mean())


def _coating(u: Floats) -> Any:
    """The mean reflectance in per cent of glass under layers of MgF₂ and TiO₂, each up to 200 nm thick."""
    waves = np.linspace(420, 680, 27)
    admittance = np.full(len(waves), 1.52 + 0j)
    for thickness, index in zip(200 * u, [2.35, 1.38] * (len(u) // 2), strict=True):
        turn = 1j * np.tan(2 * pi * index * thickness / waves)
        admittance = (admittance + index * turn) / (1 + admittance * turn / index)
    return 100 * np.mean(np.abs((1 - admittance) / (1 + admittance)) ** 2)


def _controller(u: Floats) -> Any:
    """The log of the squared error, with a price on effort, of a PID loop around three lags and a delay."""
    gain, integral, derivative, smoothing = 10 ** (3 * u - [2, 2.5, 2, 2])
    lags, summed, slow, cost, sent = [0.0] * 3, 0.0, 0.0, 0.0, [0.0] * 8
    for step in range(300):
        error = 1 - lags[2]
        summed, rate = summed + 0.1 * error, (error - slow) / (smoothing + 0.1)
        slow += 0.1 * rate
        sent.append(min(max(gain * error + integral * summed + derivative * rate, -5), 5))
        inputs = sent[step] - 0.5 * (step > 150), *lags
        lags = [lag + 0.1 * (new - lag) for lag, new in zip(lags, inputs, strict=False)]
        cost += 0.1 * error**2 + 0.02 * (sent[-1] - sent[-2]) ** 2
    return np.log(cost)


def _wind_farm(u: Floats) -> Any:
    """The per cent of power lost in Jensen's wakes, with soft edges, on a square of eight diameters."""
    places, angles = 8 * (u[::2] + 1j * u[1::2]), np.arange(12) * pi / 6
    offsets = (places[:, None] - places) * exp(-1j * angles)[:, None, None]
    radius = 0.5 + 0.075 * np.abs(offsets.real)
    deficits = (offsets.real > 0) * 0.55 * (0.5 / radius) ** 2 * exp(-((offsets.imag / radius) ** 2))
    power = ((1 - np.linalg.norm(deficits, axis=2)) ** 3).mean(axis=1)
    return 100 * (1 - np.average(power, weights=1.3 + cos(angles - 1)))


def _antenna(u: Floats) -> Any:
    """The highest side lobe in dB of a symmetric array, whose gaps are 0.25 to 1 wavelength."""
    gaps = 0.25 + 0.75 * u
    pattern = cos(2 * pi * np.outer(sin(np.radians(np.arange(8, 90.5, 0.5))), gaps.cumsum() - gaps[0] / 2))
    return 20 * np.log10(np.abs(pattern.mean(axis=1)).max())


@cache
def _diabetes() -> tuple[Floats, Floats]:
    from sklearn.datasets import load_diabetes

    x, y = load_diabetes(return_X_y=True)
    return x / x.std(axis=0), (y - y.mean()) / y.std()


def _kernel_ridge(u: Floats) -> Any:
    """The held-out error on the diabetes data of Efron et al., by a penalty and a length for each input."""
    x, y = _diabetes()
    z = x * 10 ** (3 * u[1:] - 2.5)
    squares = (z * z).sum(axis=1)
    kernel = exp(2 * z @ z[:120].T - squares[:, None] - squares[:120])
    weights = np.linalg.solve(kernel[:120] + 10 ** (6 * u[0] - 4) * np.eye(120), y[:120])
    return np.mean((kernel[120:] @ weights - y[120:]) ** 2)


def _arm(u: Floats) -> Any:
    """How far a planar arm of five links ends from its goal, with a price on passing near a post."""
    joints = np.cumsum(exp(1j * np.cumsum(2 * pi * (u - 0.4))))
    return abs(joints[-1] - (-2 + 3j)) + 2 * exp(-(np.abs(joints - (-0.7 + 1.5j)) ** 2)).sum()


TUNING = {
    "Hartmann, 6 of 50": Design(_hartmann, 6, 50, 152),
    "Branin, 2 of 50": Design(_branin, 2, 50, 104),
    "Hartmann": Design(_hartmann, 6, 6, 104),
    "Ackley": Design(_ackley, 8, 8, 152),
    "coating": Design(_coating, 6, 6, 152),
}
HELD_OUT = {
    "controller, 4 of 50": Design(_controller, 4, 50, 104),
    "arm, 5 of 30": Design(_arm, 5, 30, 120),
    "wind farm": Design(_wind_farm, 12, 12, 200),
    "antenna": Design(_antenna, 8, 8, 120),
    "kernel ridge": Design(_kernel_ridge, 11, 11, 104),
}
