"""Calibrations of models from several fields, in the bounds that a user would give.

Eight have measured data: gas oil and α-pinene as in the COPS test set, influenza in a boarding school (BMJ,
1978), the Hudson's Bay Company's pelts, the RTC France solar cell, and R's Theoph, Indometh and DNase. The
others are fitted to their own values with noise.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy import exp, pi
from scipy.linalg import expm
from scipy.optimize import least_squares
from scipy.signal import lfilter

from mrqpso.arrays import Floats


class Calibration:
    """`data` is the measurements, or the size of the noise on the model's values at `near`."""

    def __init__(
        self,
        model: Callable[[Floats], Any],
        data: str | float,
        near: list[float],
        bounds: str,
        digits: int = 0,
    ) -> None:
        self._model, self._near, self.bounds = model, np.array(near, float), _numbers(bounds).reshape(-1, 2)
        self._data, self._digits = data, digits

    @cached_property
    def data(self) -> Floats:
        if isinstance(self._data, str):
            return _numbers(self._data)
        exact = np.ravel(self._model(self._near))
        return exact + self._data * np.random.default_rng(0).standard_normal(len(exact))

    @cached_property
    def best(self) -> Any:
        """scipy's result from close by, with no rounding."""
        misfit = lambda x: np.ravel(self._model(x)) - self.data  # noqa: E731
        return least_squares(misfit, self._near, bounds=self.bounds.T, x_scale=np.abs(self._near), gtol=None)

    def guess(self, seed: int) -> Floats:
        """Each parameter is up to 40 % off, and inside its bounds."""
        ends = np.clip(self.best.x * [[0.6], [1.4]], *self.bounds.T)
        return ends[0] + (ends[1] - ends[0]) * np.random.default_rng(seed).random(len(self.bounds))

    @np.errstate(all="ignore")
    def residuals(self, x: Floats) -> Floats:
        values = np.ravel(self._model(x))
        if self._digits:  # as a program prints them
            values = np.array([float(f"{value:.{self._digits}g}") for value in values])
        return np.clip(np.nan_to_num(values, nan=1e6), -1e6, 1e6) - self.data


def _numbers(text: str) -> Floats:
    return np.array(text.replace(",", " ").split(), float)


def _solved(slopes: Callable[..., Sequence[float]], y: list[float], times: Any, steps: int) -> Floats:
    """Return a row for each state, by the midpoint rule with so many steps from each time to the next."""
    states = []
    for h in (np.diff(times, prepend=0) / steps).tolist():
        for _ in range(steps):
            half = [a + h / 2 * b for a, b in zip(y, slopes(*y), strict=True)]
            y = [a + h * b for a, b in zip(y, slopes(*half), strict=True)]
        states.append(y)
    return np.transpose(states)


def _gas_oil(p: Floats) -> Floats:
    a, b, c = p.tolist()
    times = np.r_[1:11, 12:23:2, 26:39:4] / 40
    return _solved(lambda oil, gas: (-(a + c) * oil * oil, a * oil * oil - b * gas), [1, 0], times, 3)


def _pinene(p: Floats) -> Floats:
    rates = np.zeros((5, 5))
    rates[[1, 2, 3, 4, 2], [0, 0, 2, 2, 4]] = p
    times = _numbers("1230 3060 4920 7800 10680 15030 22620 36420")[:, None, None]
    return 100 * expm(times * (rates - np.diag(rates.sum(axis=0))))[:, :, 0]


def _influenza(p: Floats) -> Floats:
    contact, onset, recovery, first = p.tolist()

    def slopes(well: float, carrying: float, in_bed: float) -> Sequence[float]:
        new = contact * well * carrying / 763
        return -new, new - onset * carrying, onset * carrying - recovery * in_bed

    return _solved(slopes, [763 - first, first, 0], np.arange(1, 15), 5)[2]


def _pelts(p: Floats) -> Floats:
    a, b, c, d, *start = p.tolist()
    return _solved(lambda hare, lynx: (hare * (a - b * lynx), lynx * (d * hare - c)), start, np.arange(21), 5)


def _fermentation(p: Floats) -> Floats:
    most, half, harvest, death, product, first = p.tolist()

    def slopes(cells: float, sugar: float, made: float) -> Sequence[float]:
        growth = most * cells * sugar / (half + abs(sugar))
        return growth - death * cells, -growth / harvest, product * growth

    return _solved(slopes, [first, 20, 0], np.arange(1, 21), 4)


def _neuron(p: Floats) -> Floats:
    a, b, c, *start = p.tolist()
    times = np.arange(1, 31) / 2
    return _solved(lambda v, w: (c * (v - v * v * v / 3 + w), (a - v - b * w) / c), start, times, 5)[0]


_WEATHER = np.random.default_rng(1).random((3, 240))
_RAIN = (-12 * np.log(_WEATHER[0]) * (_WEATHER[1] < 0.35)).tolist()
_WARMTH = (4 - 10 * np.cos(np.arange(240) * pi / 100) + 8 * (_WEATHER[2] - 0.5)).tolist()


def _runoff(p: Floats, rain: list[float] = _RAIN) -> Floats:
    """HYMOD: a store of soil water, whose overflow passes through three quick tanks and a slow one."""
    (most, shape, share, slow, quick), stored, overflow = p.tolist(), 0.0, []
    full = most / (1 + shape)
    for fall in rain:
        level = min(1 - max(1 - stored / full, 0) ** (1 / (1 + shape)) + fall / most, 1)
        new = full * (1 - (1 - level) ** (1 + shape))
        overflow.append(fall - new + stored)
        stored = new * max(1 - 2.5 / full, 0)
    fast = lfilter([quick**3], np.poly([1 - quick] * 3), overflow)
    return share * fast + (1 - share) * lfilter([slow], [1, slow - 1], overflow)


def _snowmelt(p: Floats) -> Floats:
    (threshold, rate, catch), snow, water = p[5:].tolist(), 0.0, []
    for fall, warmth in zip(_RAIN, _WARMTH, strict=True):
        frozen = min(max((threshold + 1 - warmth) / 2, 0), 1)
        melt = min(snow, rate * max(warmth - threshold, 0))
        snow += catch * frozen * fall - melt
        water.append((1 - frozen) * fall + melt)
    return _runoff(p[:5], water)


def _battery(p: Floats) -> Floats:
    s = 2j * pi * np.geomspace(0.01, 1e4, 30)
    impedance = p[0] + p[1] / (1 + p[1] * p[2] * s) + 1 / (1 / (p[3] + p[6] / s**0.5) + p[4] * s ** p[5])
    return np.array([impedance.real, impedance.imag])


def _aquifer(p: Floats) -> Floats:
    """Steady heads in a strip of zones between two rivers, while each of three wells is pumped."""
    links = np.repeat(p, 3)
    flow = np.diag(links[:-1] + links[1:]) - np.diag(links[1:-1], 1) - np.diag(links[1:-1], -1)
    return np.linalg.solve(flow, 1 - 20 * np.eye(len(flow))[:, [5, 17, 28]])[::2]


def _tyre(p: Floats) -> Floats:
    slip = p[0] * (np.linspace(-0.3, 0.3, 41) + p[4])
    return p[2] * np.sin(p[1] * np.arctan(slip - p[3] * (slip - np.arctan(slip)))) + p[5]


def _soil(p: Floats) -> Floats:
    suction, m = np.geomspace(1, 15000, 16), 1 - 1 / p[3]
    wet = (1 + (p[2] * suction) ** p[3]) ** -m
    conductivity = p[4] * wet**0.5 * (1 - (1 - wet ** (1 / m)) ** m) ** 2
    return np.array([p[0] + (p[1] - p[0]) * wet, 0.03 * np.log(conductivity + 1e-30)])


_VOLTS = _numbers("""-2057 -1291 -588 57 646 1185 1678 2132 2545 2924 3269 3585 3873 4137 4373 4590 4784 4960
    5119 5265 5398 5521 5633 5736 5833 5900""")
_AMPERES = """.764 .762 .7605 .7605 .76 .759 .757 .757 .7555 .754 .7505 .7465 .7385 .728 .7065 .6755 .632 .573
    .499 .413 .3165 .212 .1035 -.01 -.123 -.21"""


def _solar_cell(p: Floats) -> Floats:
    inner = _VOLTS / 1e4 + p[2] * _numbers(_AMPERES)
    return p[0] - p[1] * np.expm1(inner / (p[4] * 0.026382)) - inner / p[3]


def _theophylline(p: Floats) -> Floats:
    hours = _numbers("0 .25 .57 1.12 2.02 3.82 5.1 7.03 9.05 12.12 24.37")
    return 4.02 * p[0] / p[2] / (p[0] - p[1] + 1e-12) * (exp(-p[1] * hours) - exp(-p[0] * hours))


def _indometacin(p: Floats) -> Floats:
    return p[::2] @ exp(-np.outer(p[1::2], _numbers(".25 .5 .75 1 1.25 2 3 4 5 6 8")))


def _assay(p: Floats) -> Floats:
    return p[0] + (p[1] - p[0]) / (1 + (p[2] / np.repeat(12.5 / 2.0 ** np.r_[8, 6:-1:-1], 2)) ** p[3])


_GAS_OIL = """.8105 .6208 .5258 .4345 .3903 .3342 .3034 .2735 .2405 .2283 .2071 .1669 .153 .1339 .1265 .12
    .099 .087 .077 .069 .2 .2886 .301 .3215 .3123 .2716 .2551 .2258 .1959 .1789 .1457 .1198 .0909 .0719
    .0561 .046 .028 .019 .014 .01"""
_PINENE = """88.35 7.3 2.3 .4 1.75 76.4 15.6 4.5 .7 2.8 65.1 23.1 5.3 1.1 5.8 50.4 32.9 6 1.5 9.3 37.5 42.7 6
    1.9 12 25.9 49.1 5.9 2.2 17 14 57.4 5.1 2.6 21 4.5 63.1 3.8 2.9 25.7"""
_PELTS = """30 47.2 70.2 77.4 36.3 20.6 18.1 21.4 22 25.4 27.1 40.3 57 76.6 52.3 19.5 11.2 7.6 14.6 16.2 24.7
    4 6.1 9.8 35.2 59.4 41.7 19 13 8.3 9.1 7.4 8 12.3 19.5 45.7 51.1 29.7 15.8 9.7 10.1 8.6"""
_IN_BED = "3 8 26 76 225 298 258 233 189 128 68 29 14 4"
_INDOMETACIN = "2.72 1.49 1.16 .8 .8 .39 .22 .12 .11 .08 .08"
_THEOPHYLLINE = ".74 2.84 6.57 10.5 9.66 8.58 8.36 7.47 6.89 5.94 3.28"
_ASSAY = ".017 .018 .121 .124 .206 .215 .377 .374 .614 .609 1.019 1.001 1.334 1.364 1.73 1.71"
_HYMOD = "1 500, .1 2, .1 .99, .001 .1, .1 .99"

TUNING = {
    "gas oil": Calibration(_gas_oil, _GAS_OIL, [12, 8, 1], "0 30, " * 3),
    "pinene": Calibration(_pinene, _PINENE, [6e-5, 3e-5, 2e-5, 3e-4, 4e-5], "0 1e-3, " * 5),
    "influenza": Calibration(_influenza, _IN_BED, [2.5, 1, 0.5, 1], ".1 6, .1 4, .05 2, .01 10"),
    "indometacin": Calibration(_indometacin, _INDOMETACIN, [5, 5, 1.7, 0.7], "0 20, 0 20, 0 10, 0 5"),
    "runoff": Calibration(_runoff, 0.3, [150, 0.6, 0.6, 0.03, 0.45], _HYMOD, digits=5),
    "neuron": Calibration(_neuron, 0.1, [0.2, 0.3, 3, -1, 1], "-1 1, -1 1, .5 5, -3 3, -2 2"),
    "tyre": Calibration(
        _tyre, 30, [10, 1.6, 4e3, 0.5, 0.01, 80], "2 30, 1 2.5, 0 1e4, -3 1, -.1 .1, -500 500"
    ),
    "battery": Calibration(
        _battery, 2e-4, [0.02, 0.008, 0.1, 0.03, 3, 0.8, 0.004], "0 .1, 0 .1, 0 1, 0 .2, 0 20, .5 1, 0 .05"
    ),
}
HELD_OUT = {
    "pelts": Calibration(
        _pelts, _PELTS, [0.5, 0.025, 0.9, 0.027, 35, 4], ".1 2, .001 .1, " * 2 + "10 60, 1 20"
    ),
    "solar cell": Calibration(
        _solar_cell, _AMPERES, [0.76, 3e-7, 0.036, 54, 1.48], "0 1, 0 1e-6, 0 .5, 1 100, 1 2"
    ),
    "theophylline": Calibration(_theophylline, _THEOPHYLLINE, [1.8, 0.05, 0.4], ".1 10, .001 1, .05 2"),
    "assay": Calibration(_assay, _ASSAY, [0.01, 2.4, 4.5, 0.9], "-1 1, .5 10, .1 50, .2 4"),
    "fermentation": Calibration(
        _fermentation, 0.15, [0.45, 3, 0.4, 0.03, 0.7, 0.2], ".05 1, .5 15, .1 1, 0 .2, 0 3, .01 1", digits=6
    ),
    "soil": Calibration(_soil, 0.008, [0.07, 0.43, 0.036, 1.56, 25], "0 .2, .3 .6, .001 .2, 1.05 3, .1 500"),
    "snowmelt": Calibration(
        _snowmelt, 0.3, [200, 0.8, 0.5, 0.04, 0.5, 1, 3, 1.1], _HYMOD + ", -3 3, .5 8, .5 1.6"
    ),
    "aquifer": Calibration(_aquifer, 0.05, [8, 3, 15, 5, 2, 9, 20, 6, 4, 12, 3, 7], ".5 50, " * 12),
}
