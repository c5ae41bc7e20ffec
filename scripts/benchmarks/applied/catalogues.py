"""About 30 sizes from a catalogue, at the least cost within one limit. Each returns its cost and excess."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats, Ints


class Catalogue(NamedTuple):
    function: Callable[[Floats], tuple[float, float]]
    sizes: Floats
    dim: int


def _network(ends: Ints, lengths: Floats, demands: Floats, head: float, inches: list[int]) -> Catalogue:
    """Water flows from node 0 by Hazen and Williams's law, and may lose `head` metres on its way."""
    incidence = np.zeros((len(demands) + 1, len(ends)))
    incidence[ends.T, np.arange(len(ends))] = [[-1], [1]]
    inverse = np.linalg.pinv(incidence[1:])
    loops, first = np.linalg.svd(incidence[1:])[2][len(demands) :], inverse @ demands / 3600

    def design(diameters: Floats) -> tuple[float, float]:
        resistance, flow = 10.667 * lengths / 130**1.852 / (0.0254 * diameters) ** 4.871, first
        for _ in range(30):
            slope = resistance * (np.abs(flow) + 1e-9) ** 0.852
            change = np.linalg.solve(1.852 * (loops * slope) @ loops.T, loops @ (slope * flow)) @ loops
            flow = flow - change
            if change @ change < 1e-12:
                break
        losses = (resistance * np.abs(flow) ** 0.852 * flow) @ inverse
        return float(1.1e-6 * lengths @ diameters**1.5), losses.max() - head

    return Catalogue(design, np.array(inches, float), len(ends))


def _hanoi() -> Catalogue:
    """The trunk mains of Fujiwara and Khang (1990)."""
    starts = np.r_[0:12, 9, 13:19, 2, 19, 20, 19, 22:27, 22, 27:32]
    lengths = (
        "100 1350 900 1150 1450 450 850 850 800 950 1200 3500 800 500 550 2730 1750 800 400 2200 1500 500"
    )
    lengths += " 2650 1230 1300 850 300 750 1500 2000 1600 150 860 950"
    demands = (
        "890 850 130 725 1005 1350 550 525 525 500 560 940 615 280 310 865 1345 60 1275 930 485 1045 820"
    )
    demands += " 170 900 370 290 360 360 105 805"
    ends = np.column_stack([starts, np.r_[1:19, 2, 19:27, 15, 27:32, 24]])
    inches = [12, 16, 20, 24, 30, 40]
    return _network(ends, np.array(lengths.split(), float), np.array(demands.split(), float), 70, inches)


def _streets() -> Catalogue:
    rng, nodes = np.random.default_rng(0), np.arange(20).reshape(4, 5)
    ends = np.array([np.append(nodes[:, :-1], nodes[:-1]), np.append(nodes[:, 1:], nodes[1:])]).T
    return _network(
        ends, rng.uniform(300, 1500, 31), rng.uniform(30, 250, 19), 25, [4, 6, 8, 10, 12, 16, 20, 24]
    )


def _truss(bays: int, fixed: list[int], loads: dict[int, float], sag: float, sizes: Floats) -> Catalogue:
    """Crossed square bays. The limit is the worst of the stresses, of buckling and of the deflections."""
    nodes = np.array([(bay, level) for bay in range(bays + 1) for level in (0, 1)]) * 200.0
    bars = [(2 * b + i, 2 * b + j) for b in range(bays) for i, j in ((0, 2), (1, 3), (0, 3), (1, 2), (2, 3))]
    lengths, strains = np.zeros(len(bars)), np.zeros((len(bars), *nodes.shape))
    for bar, (a, b) in enumerate(bars):
        lengths[bar] = np.linalg.norm(nodes[b] - nodes[a])
        strains[bar, [a, b]] = np.outer([-1, 1], nodes[b] - nodes[a]) / lengths[bar] ** 2
    force = np.delete([loads.get(at, 0.0) for at in range(nodes.size)], fixed)
    strains = np.delete(strains.reshape(len(bars), -1), fixed, axis=1)

    def design(areas: Floats) -> tuple[float, float]:
        moves = np.linalg.solve((strains.T * 21_000 * areas * lengths) @ strains, force)
        stress = 21_000 * strains @ moves
        buckling = -stress * lengths**2 / (3 * 21_000 * areas)
        worst = max(np.abs(stress).max() / 16, buckling.max(), np.abs(moves).max() / sag)
        return float(7.85e-3 * lengths @ areas), worst - 1

    return Catalogue(design, sizes, len(bars))


def _spares() -> Catalogue:
    """Units in parallel at each of 30 stages in series, for a reliability of 0.98."""
    rng = np.random.default_rng(1)
    prices, failures = rng.uniform(1, 10, 30), rng.uniform(0.05, 0.35, 30)
    return Catalogue(
        lambda n: (float(prices @ (n + np.exp(n / 4))), 0.98 - np.prod(1 - failures**n)),
        np.arange(1.0, 11),
        30,
    )


def _mast() -> Catalogue:
    """The walls of 30 tubes, whose own weight and the wind bend a mast."""
    heights, radii = np.arange(30.0, 0, -1), np.linspace(0.9, 0.3, 30)

    def design(walls: Floats) -> tuple[float, float]:
        masses, moments = 49.3 * radii * walls, 40 * heights + 0.9 * heights**2
        stress = moments / (np.pi * radii**2 * walls) + masses[::-1].cumsum()[::-1] / (640 * radii * walls)
        sway = (moments * heights / (210e3 * np.pi * radii**3 * walls)).sum()
        return masses.sum(), max(stress.max() / 120, sway / 0.3) - 1

    return Catalogue(design, np.array([3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30.0]), 30)


@cache
def catalogues() -> tuple[dict[str, Catalogue], dict[str, Catalogue]]:
    """Return those for tuning, and those that are held out."""
    tuning = {
        "street mains": _streets(),
        "cantilever": _truss(6, [0, 1, 2, 3], {25: -60, 13: -60}, 4, np.geomspace(2, 80, 16).round(1)),
        "mast": _mast(),
    }
    bridge = _truss(
        7, [0, 1, 2, 29], dict.fromkeys(range(5, 29, 4), -70), 3, np.geomspace(1.5, 70, 24).round(1)
    )
    return tuning, {"Hanoi": _hanoi(), "bridge": bridge, "spares": _spares()}
