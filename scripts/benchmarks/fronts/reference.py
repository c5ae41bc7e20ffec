"""Each problem's best known front, from a long search that shares nothing with those that are compared."""

import json
from typing import TypedDict

import moocore
import numpy as np
from scipy.spatial import KDTree

from mrqpso.arrays import Floats, Ints
from scripts.benchmarks.fronts.problems import FrontProblem, load
from scripts.benchmarks.runs_file import RESULTS

_FILE = RESULTS / "fronts_reference.json"
_POPULATION, _GENERATIONS, _NEIGHBOURS, _REFERENCE = 300, 500, 12, 1.1
_SAMPLES, _FILLINGS = 150_000, 30
_BEST_AT_ZERO = ("zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "dtlz6", "dtlz7")
_MOST_EXACT = 4  # objectives; the volume of more is estimated


class Reference(TypedDict):
    ideal: list[float]
    nadir: list[float]
    volume: float


def hypervolume(values: Floats, reference: Reference) -> float:
    """The objectives are scaled to the extent of the best known front."""
    ideal, nadir = np.array(reference["ideal"]), np.array(reference["nadir"])
    z = (values - ideal) / (nadir - ideal)
    if not len(z := z[(z < _REFERENCE).all(axis=1)]):
        return 0.0
    measure = moocore.hypervolume if z.shape[1] <= _MOST_EXACT else moocore.hv_approx
    return float(measure(moocore.filter_dominated(z), ref=np.full(z.shape[1], _REFERENCE)))


def reference_of(name: str) -> Reference:
    """It is searched for once, and then kept with the results."""
    known = json.loads(_FILE.read_text()) if _FILE.exists() else {}
    if name not in known:
        problem, rng = load(name), np.random.default_rng(0)
        if "zdt" in name or "dtlz" in name:
            ends = front = _front(problem, _optimal_set(name, problem, rng))[1]
        else:
            x, ends = _front(problem, _evolved(problem, rng))
            front = _filled(problem, x, rng)
        known[name] = Reference(ideal=ends.min(axis=0).tolist(), nadir=ends.max(axis=0).tolist(), volume=0)
        known[name]["volume"] = hypervolume(front, known[name])
        lines = (f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in known.items())
        _FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return known[name]


def _front(problem: FrontProblem, x: Floats) -> tuple[Floats, Floats]:
    values, excess = problem.evaluate(x)
    rows = np.flatnonzero((excess <= 0).all(axis=1) & np.isfinite(values).all(axis=1))
    rows = rows[moocore.is_nondominated(values[rows])]
    return x[rows], values[rows]


def _optimal_set(name: str, problem: FrontProblem, rng: np.random.Generator) -> Floats:
    """In ZDT and DTLZ the first variables lead along the front, and the others have one best value."""
    along, family = problem.counts[0] - 1, name.split("-")[0]
    x = np.full((_SAMPLES // along, len(problem.bounds)), 0.0 if family in _BEST_AT_ZERO else 0.5)
    x[:, :along] = rng.uniform(-0.01, 1.01, (len(x), along)).clip(0, 1) ** (0.01 if family == "dtlz4" else 1)
    return x


def _evolved(problem: FrontProblem, rng: np.random.Generator) -> Floats:
    """Return the last population of a differential evolution with Pareto ranks."""
    (lower, upper), size = problem.bounds.T, _POPULATION
    x = rng.uniform(lower, upper, (size, len(lower)))
    values, excess = problem.evaluate(x)
    violation = excess.clip(0).sum(axis=1)
    for _ in range(_GENERATIONS):
        near = KDTree(_scaled(values)).query(_scaled(values), _NEIGHBOURS)[1]
        mates = np.where(
            rng.random((size, 1)) < 0.5, rng.permuted(near, axis=1), rng.choice(size, near.shape)
        )
        crossed = rng.random(x.shape) < rng.choice([0.1, 1], (size, 1))
        crossed[np.arange(size), rng.integers(len(lower), size=size)] = True
        step = crossed * rng.choice([0.2, 0.5, 1], (size, 1)) * (x[mates[:, 0]] - x[mates[:, 1]])
        step += (rng.random(x.shape) < 0.2 / len(lower)) * rng.normal(0, 0.1, x.shape) * (upper - lower)
        new_values, excess = problem.evaluate(new := np.clip(x + step, lower, upper))
        x, values = np.vstack([x, new]), np.nan_to_num(np.vstack([values, new_values]), nan=1e30, posinf=1e30)
        violation = np.r_[violation, excess.clip(0).sum(axis=1)]
        kept = _survivors(values, violation, rng)
        x, values, violation = x[kept], values[kept], violation[kept]
    return x


def _filled(problem: FrontProblem, x: Floats, rng: np.random.Generator) -> Floats:
    """Return the values of a dense front, which grows from `x` by steps between neighbours."""
    (lower, upper), (x, values) = problem.bounds.T, _front(problem, x)
    for _ in range(_FILLINGS if values.shape[1] <= _MOST_EXACT else _FILLINGS // 10):
        rows = rng.integers(len(x), size=_SAMPLES // _FILLINGS)
        near = KDTree(_scaled(values)).query(_scaled(values)[rows], min(_NEIGHBOURS, len(x)))[1]
        mates = np.take_along_axis(near, rng.integers(near.shape[1], size=(len(rows), 2)), axis=1)
        step = rng.uniform(0, 1.2, (len(rows), 1)) * (x[mates[:, 0]] - x[mates[:, 1]])
        new, new_values = _front(problem, np.clip(x[rows] + step, lower, upper))
        kept = moocore.is_nondominated(values := np.vstack([values, new_values]))
        x, values = np.vstack([x, new])[kept], values[kept]
    return values


def _survivors(values: Floats, violation: Floats, rng: np.random.Generator) -> Ints:
    """Within a rank, a point counts for more the farther it is from all that come before it by chance."""
    z = _scaled(values)
    # A trace of the other objectives keeps out points that are best in one by a rounding error.
    z += 1e-7 * z.sum(axis=1, keepdims=True)
    ranks = moocore.pareto_rank(np.where(violation[:, None] > 0, 9, z))
    turn = rng.random(len(z)) + ranks
    turn[np.where(violation[:, None] > 0, 9, z).argmin(axis=0)] = -1
    distances, near = KDTree(z).query(z, _NEIGHBOURS)
    room = np.where(turn[near] < turn[:, None], distances, np.inf).min(axis=1)
    return np.lexsort((-room, ranks, violation))[:_POPULATION]


def _scaled(values: Floats) -> Floats:
    rises = values - values.min(axis=0)
    return np.minimum(rises / (np.quantile(rises, 0.9, axis=0) + 1e-300), 8)
