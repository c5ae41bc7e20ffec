"""Problems of the RE suite (Tanabe and Ishibuchi, 2020, Applied Soft Computing 89, 106078).

Each takes the variables as arrays, and returns its objectives and its margins, which must not be negative.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

Terms = tuple[list[Any], list[Any]]
ROOT_2 = np.sqrt(2)


def four_bar_truss(a: Any, b: Any, c: Any, d: Any) -> Terms:
    return [200 * (2 * a + ROOT_2 * b + np.sqrt(c) + d), 0.02 * (1 / a + ROOT_2 / b - ROOT_2 / c + 1 / d)], []


def pressure_vessel(shell: Any, head: Any, radius: Any, length: Any) -> Terms:
    shell, head = np.rint(shell) / 16, np.rint(head) / 16
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost = cost + shell**2 * (3.1661 * length + 19.84 * radius)
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    return [cost], [shell - 0.0193 * radius, head - 0.00954 * radius, volume - 1_296_000]


def hatch_cover(flange: Any, height: Any) -> Terms:
    bending, sag = 4500 / (flange * height), 562 / (700 * flange * height**2)
    loads = [bending / 700, 4 / height, sag / 1.5, bending / (7000 * flange**2)]
    return [flange + 120 * height], [1 - load for load in loads]


def welded_beam(weld: Any, length: Any, height: Any, width: Any) -> Terms:
    cost = 1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length)
    half = (weld + height) / 2
    radius, inertia = np.hypot(length / 2, half), 2 * ROOT_2 * weld * length * (length**2 / 12 + half**2)
    direct, twisting = 6000 / (ROOT_2 * weld * length), 6000 * (14 + length / 2) * radius / inertia
    shear = np.sqrt(direct**2 + direct * twisting * length / radius + twisting**2)
    buckling = 4.013 * 5e6 / 196 * height * width**3 * (1 - height / 28 * np.sqrt(0.625))
    margins = [13_600 - shear, 30_000 - 504_000 / (width * height**2), width - weld, buckling - 6000]
    return [cost, 2.1952 / (width * height**3)], margins


def disc_brake(inner: Any, outer: Any, force: Any, faces: Any) -> Terms:
    squares, cubes = outer**2 - inner**2, outer**3 - inner**3
    pressure, heat = force / (3.14 * squares), 2.22e-3 * force * cubes / squares**2
    torque = 2.66e-2 * force * faces * cubes / squares
    margins = [outer - inner - 20, 0.4 - pressure, 1 - heat, torque - 900]
    return [4.9e-5 * squares * (faces - 1), 9.82e6 * squares / (force * faces * cubes)], margins


def crashworthiness(a: Any, b: Any, c: Any, d: Any, e: Any) -> Terms:
    mass = 1640.2823 + 2.3573285 * a + 2.3220035 * b + 4.5688768 * c + 7.7213633 * d + 4.4559504 * e
    jolt = 6.5856 + a * (1.15 - 0.3695 * d + 0.0861 * e - 0.1106 * a) + b * (0.3628 * d - 1.0427)
    jolt = jolt + c * (0.9738 - 0.3437 * c) + d * (0.8364 + 0.1764 * d)
    dent = -0.0551 + 0.0181 * a + b * (0.1024 - 0.0073 * a + 0.024 * c - 0.0118 * d - 0.0241 * b)
    return [mass, jolt, dent + c * (0.0421 - 0.0204 * d - 0.008 * e) + 0.0109 * d**2], []


def speed_reducer(face: Any, module: Any, teeth: Any, l1: Any, l2: Any, d1: Any, d2: Any) -> Terms:
    teeth = np.rint(teeth)
    pitch = module * teeth
    weight = 0.7854 * face * module**2 * (10 / 3 * teeth**2 + 14.933 * teeth - 43.0934)
    for length, shaft in ((l1, d1), (l2, d2)):
        weight = weight + shaft**2 * (7.477 * shaft + 0.7854 * length - 1.508 * face)
    first = 10 * np.sqrt((745 * l1 / pitch) ** 2 + 1.69e7) / d1**3
    second = 10 * np.sqrt((745 * l2 / pitch) ** 2 + 1.575e8) / d2**3
    gears = [1 / 27 - 1 / (face * module * pitch), 1 / 397.5 - 1 / (face * pitch**2), 40 - pitch]
    shafts = [1 / 1.93 - l1**3 / (pitch * d1**4), 1 / 1.93 - l2**3 / (pitch * d2**4)]
    sizes = [12 - face / module, face / module - 5, l1 - 1.5 * d1 - 1.9, l2 - 1.1 * d2 - 1.9]
    return [weight, first], [*gears, *shafts, *sizes, 1300 - first, 1100 - second]


def water_planning(storage: Any, treatment: Any, overflow: Any) -> Terms:
    flood = 1 / (storage * treatment)
    costs = [
        106780.37 * (treatment + overflow) + 61704.67,
        3000 * storage,
        305700 * 2289 * treatment / (0.06 * 2289) ** 0.65,
        250 * 2289 * np.exp(2.74 - 39.75 * treatment + 9.9 * overflow),
        25 * (1.39 * flood + 4940 * overflow - 80),
    ]
    margins = [
        1.08 - 0.00139 * flood - 4.94 * overflow,
        1.0986 - 0.000306 * flood - 1.082 * overflow,
        45948.98 - 12.307 * flood - 49408.24 * overflow,
        16696.71 - 2.098 * flood - 8046.33 * overflow,
        10705.04 - 2.138 * flood - 7883.39 * overflow,
        2136.54 - 0.417 / flood - 1721.26 * overflow,
        604.48 - 0.164 * flood - 631.13 * overflow,
    ]
    return costs, margins


# By number. "re" makes the sum of the violations a last objective, and "cre" keeps them as limits.
_BEAM = welded_beam, [(0.125, 5), (0.1, 10), (0.1, 10), (0.125, 5)]
_BRAKE = disc_brake, [(55, 80), (75, 110), (1000, 3000), (11, 20)]
_REDUCER = speed_reducer, [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)]
_WATER = water_planning, [(0.01, 0.45), (0.01, 0.1), (0.01, 0.1)]
ENGINEERING: dict[str, tuple[Callable[..., Terms], list[Any]]] = {
    "re21": (four_bar_truss, [(1, 3), (ROOT_2, 3), (ROOT_2, 3), (1, 3)]),
    "re23": (pressure_vessel, [(1, 100), (1, 100), (10, 200), (10, 240)]),
    "re24": (hatch_cover, [(0.5, 4), (0.5, 50)]),
    "re32": _BEAM,
    "re33": _BRAKE,
    "re34": (crashworthiness, [(1, 3)] * 5),
    "re35": _REDUCER,
    "re61": _WATER,
    "cre22": _BEAM,
    "cre23": _BRAKE,
    "cre24": _REDUCER,
    "cre51": _WATER,
}
