"""Which charts a run has data for, and what each shows."""

import math
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.ranking import is_feasible
from mrqpso.methods.cells import MAP_BINS
from mrqpso.methods.partition import Partition
from mrqpso.methods.spec import Spec
from mrqpso.report import charts
from mrqpso.runs.stored import StoredRun

_ROUNDING = 1e-9  # a value may fall this far below the optimum, which would spoil a log scale


class Chart(NamedTuple):
    title: str
    svg: str
    caption: str  # plain text, which may hold users' names


def figures(run: StoredRun) -> Iterator[Chart]:
    spec, details = run.spec, [finished.summary["details"] for finished in run.rounds]
    if run.result and run.result.history:
        nfev, values = np.array(run.result.history).T
        svg = charts.convergence(nfev, _shown(spec, -values if spec.rules.maximize else values), _label(spec))
        yield Chart("Convergence", svg, "The best feasible value so far, as if all tasks ran side by side.")
    if maps := [entry["cells"] for entry in details if len(entry.get("cells", ())) > 1]:
        yield from _cells(spec, _feasible(maps[-1]))
    if rounds := [entry["islands"] for entry in details if "islands" in entry]:
        scores = _feasible(np.array(list(zip_longest(*rounds, fillvalue=np.inf))).T)
        if np.isfinite(scores[-1]).any():
            svg = charts.islands(_shown(spec, scores), _label(spec), int(np.nanargmin(scores[-1])))
            yield Chart("Islands", svg, "Each island's best after each round. The blue one ends in the lead.")


def _cells(spec: Spec, scores: Floats) -> Iterator[Chart]:
    if not np.isfinite(scores).any():
        return
    count, extent = len(scores), None
    if count == MAP_BINS and spec.options.get("cells") != count:
        grid = scores.reshape(math.isqrt(count), -1)
        caption = "Each square is the best of a run of cells, in the order of their numbers."
    else:
        partition = Partition(spec.space.box, count)
        grid, caption = _stacked(scores, partition), _describe(spec, partition)
        cut = len(partition.parts)
        if cut <= 2 and not spec.space.log[spec.space.free][:cut].any():
            extent = [*spec.space.box.T[:cut].ravel().tolist(), 0, 1][:4]
    caption += " Colours go by rank; the star marks the best."
    if np.isnan(scores).any():
        caption += " Grey cells have no feasible value."
    yield Chart("Cells", charts.cell_map(grid, _shown(spec, grid), _label(spec), extent), caption)


def _stacked(scores: Floats, partition: Partition) -> Floats:
    """The cut axes go across and up in turn, each nested in the one before. In 2-D that is the box itself."""
    by_axis = scores.reshape(partition.parts.tolist(), order="F")
    up, across = range(1, by_axis.ndim, 2), range(0, by_axis.ndim, 2)
    return by_axis.transpose(*up, *across).reshape(math.prod(partition.parts[1::2]), -1)


def _describe(spec: Spec, partition: Partition) -> str:
    free = [name for name, is_free in zip(spec.space.names, spec.space.free, strict=True) if is_free]
    cut = [f"{name:.40}" for name in free[: len(partition.parts)]]
    sides = [f"{side}: {', '.join(cut[at::2])}." for at, side in enumerate(["Across", "Up"]) if cut[at::2]]
    nesting = ["Each variable is nested in the one before."] if len(cut) > 2 else []
    return " ".join([f"The best found in each of {partition.cells:,} cells.", *sides, *nesting])


def _feasible(scores: Floats) -> Floats:
    return np.where(is_feasible(scores), scores, np.nan)


def _shown(spec: Spec, scores: Floats) -> Floats:
    if _label(spec) == "value":
        return -scores if spec.rules.maximize else scores
    errors = scores - spec.objective["optimum"]
    return np.where((errors < 0) & (errors > -_ROUNDING), 0.0, errors)


def _label(spec: Spec) -> str:
    return "value" if spec.rules.maximize or spec.objective.get("optimum") is None else "error"
