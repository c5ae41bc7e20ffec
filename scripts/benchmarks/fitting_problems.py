"""Least-squares problems with known answers, for the reported figures. Tuning uses fitting_tuning.py.

nist_regression.json holds the data and certified values of the 27 nonlinear regression problems of NIST's
Statistical Reference Datasets. The others are from Moré, Garbow and Hillstrom, "Testing Unconstrained
Optimization Software" (1981).
"""

import json
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy import arctan, cos, exp, pi, sin
from numpy.polynomial.chebyshev import chebvander
from numpy.polynomial.polynomial import polyval

from mrqpso.arrays import Floats

BOXES = "one sign", "both signs"


@dataclass(frozen=True)
class Fit:
    function: Callable[[Floats], Floats]
    parameters: Floats  # the answer, or only its magnitudes; it sets the size of the box
    least: float  # sum of squares
    errors: Floats | None = None  # the certified standard errors

    def residuals(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.function(x)

    def bounds(self, box: str, seed: int) -> Floats:
        """Each side lies 3 to 100 times as far from zero as the answer, unless "one sign" puts it at zero."""
        rng = np.random.default_rng([seed, zlib.crc32(self.parameters.tobytes())])
        sides = (
            np.abs(self.parameters)[:, None] * [-1, 1] * 10 ** rng.uniform(0.5, 2, (len(self.parameters), 2))
        )
        return sides if box == "both signs" else sides * (sides * self.parameters[:, None] > 0)

    def is_solved(self, value: float) -> bool:
        return value <= self.least * (1 + 1e-4) + 1e-12


def _rational(b: Floats, x: Floats) -> Floats:
    above = (len(b) + 1) // 2
    return polyval(x, b[:above]) / (1 + x * polyval(x, b[above:]))


def _enso(b: Floats, x: Floats) -> Floats:
    cycles = (12, b[1], b[2]), b[3:6], b[6:]
    return b[0] + sum(c * cos(2 * pi * x / period) + s * sin(2 * pi * x / period) for period, c, s in cycles)


# A dataset takes the model of its own name, or else of its name without the last character.
_MODELS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Chwirut": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _enso,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss": lambda b, x: (
        b[0] * exp(-b[1] * x) + sum(a * exp(-(((x - c) / w) ** 2)) for a, c, w in (b[2:5], b[5:]))
    ),
    "Hahn1": _rational,
    "Kirby2": _rational,
    "Lanczos": lambda b, x: b[::2] @ exp(-np.outer(b[1::2], x)),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
    "Thurber": _rational,
}


def _misfit(name: str, x: Floats, y: Floats, b: Floats) -> Floats:
    return (_MODELS.get(name) or _MODELS[name[:-1]])(b, x) - (np.log(y) if name == "Nelson" else y)


NIST = {
    name: Fit(
        partial(_misfit, name, np.array(entry["x"]), np.array(entry["y"])),
        np.array(entry["parameters"]),
        entry["least"],
        np.array(entry["errors"]),
    )
    for name, entry in json.loads(Path(__file__).with_name("nist_regression.json").read_text()).items()
}


def _rosenbrock(x: Floats) -> Floats:
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def _powell_badly_scaled(x: Floats) -> Floats:
    return np.array([1e4 * x[0] * x[1] - 1, exp(-x).sum() - 1.0001])


def _beale(x: Floats) -> Floats:
    return np.array([1.5, 2.25, 2.625]) - x[0] * (1 - x[1] ** np.arange(1, 4))


def _helical_valley(x: Floats) -> Floats:
    turn = arctan(x[1] / x[0]) / (2 * pi) + 0.5 * (x[0] < 0)
    return np.array([10 * (x[2] - 10 * turn), 10 * (np.hypot(x[0], x[1]) - 1), x[2]])


def _bard(x: Floats) -> Floats:
    y = np.array([14, 18, 22, 25, 29, 32, 35, 39, 37, 58, 73, 96, 134, 210, 439]) / 100
    u = np.arange(1, 16)
    return y - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2])


def _gulf(x: Floats) -> Floats:
    t = np.arange(1, 100) / 100
    return exp(-(np.abs(25 + (-50 * np.log(t)) ** (2 / 3) - x[1]) ** x[2]) / x[0]) - t


def _powell_singular(x: Floats) -> Floats:
    a, b, c, d = x
    return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def _brown_dennis(x: Floats) -> Floats:
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - exp(t)) ** 2 + (x[2] + x[3] * sin(t) - cos(t)) ** 2


def _watson(x: Floats) -> Floats:
    t = np.arange(1, 30) / 29
    misfit = polyval(t, x[1:] * np.arange(1, len(x))) - polyval(t, x) ** 2 - 1
    return np.append(misfit, [x[0], x[1] - x[0] ** 2 - 1])


def _penalty(x: Floats) -> Floats:
    return np.append(1e-5**0.5 * (x - 1), x @ x - 0.25)


def _trigonometric(x: Floats) -> Floats:
    return len(x) - cos(x).sum() + np.arange(1, len(x) + 1) * (1 - cos(x)) - sin(x)


def _broyden_tridiagonal(x: Floats) -> Floats:
    padded = np.pad(x, 1)
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


def _chebyquad(x: Floats) -> Floats:
    integrals = [0 if degree % 2 else 1 / (1 - degree**2) for degree in range(1, len(x) + 1)]
    return chebvander(2 * x - 1, len(x)).mean(axis=0)[1:] - integrals


MGH = {
    function.__name__[1:]: Fit(function, np.array(parameters, float), least)
    for function, parameters, least in [
        (_rosenbrock, [1, 1], 0),
        (_powell_badly_scaled, [1.1e-5, 9.1], 0),
        (_beale, [3, 0.5], 0),
        (_helical_valley, [1, 1, 1], 0),
        (_bard, [0.082, 1.13, 2.34], 8.21488e-3),
        (_gulf, [50, 25, 1.5], 0),
        (_powell_singular, [1, -1, 1, 1], 0),
        (_brown_dennis, [-11.6, 13.2, -0.4, 0.24], 85822.2),
        (_watson, [-0.016, 1, -0.23, 1.26, -1.5, 1], 2.28767e-3),
        (_penalty, [0.25] * 4, 2.24998e-5),
        (_trigonometric, [0.3] * 5, 0),
        (_broyden_tridiagonal, [-0.7] * 8, 0),
        (_chebyquad, [0.5] * 7, 0),
    ]
}
FITS = NIST | MGH
