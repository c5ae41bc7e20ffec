"""Which charts a run has data for, and what each shows."""

import math
from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.dispatch import COSTLY
from mrqpso.evaluation.ranking import is_feasible
from mrqpso.evaluation.traces import improvements
from mrqpso.methods.cells import MAP_BINS
from mrqpso.methods.partition import Partition, read_parts
from mrqpso.report import charts
from mrqpso.report.markup import Markup, counted, note, section
from mrqpso.report.sample import FARTHEST, Sample
from mrqpso.report.scale import LARGEST, log_scale, without_outliers
from mrqpso.report.timeline import timeline
from mrqpso.runs.result import Result
from mrqpso.runs.stored import StoredRun
from mrqpso.spec import Spec

_ROUNDING = 1e-9  # a value may fall this far below the optimum, which would spoil a log scale
_MOST_DOTS = 20_000
_LEAST_IN_PROGRESS = 10  # seconds: the time of a round in progress is saved only now and then


def figures(run: StoredRun, result: Result, sample: Sample) -> Iterator[Markup]:
    spec, details = run.spec, [finished.summary["details"] for finished in run.rounds]
    if result.violation:
        yield from _violation(sample)
    elif not spec.objectives:  # a front has a chart of its own
        yield from _convergence(spec, result, sample)
    if result.residuals is not None and np.isfinite(result.residuals).all():
        yield _residuals(result.residuals)
    if maps := [entry["cells"] for entry in details if len(entry.get("cells", ())) > 1]:
        yield from _cells(spec, _feasible(maps[-1]))
    if rounds := [entry["islands"] for entry in details if "islands" in entry]:
        scores = _feasible(np.array(list(zip_longest(*rounds, fillvalue=np.inf))).T)
        if np.isfinite(scores[-1]).any():
            svg = charts.islands(_shown(spec, scores), _label(spec), int(np.nanargmin(scores[-1])))
            caption = "Each island's best after each round. The blue one ends in the lead."
            yield section("Islands", svg, note(caption))
    yield from _workers(run, result, sample)


def _convergence(spec: Spec, result: Result, sample: Sample) -> Iterator[Markup]:
    """A proposer's table is in the order of the search. Other tables go task by task, so history serves."""
    sign, calls = -1 if spec.rules.maximize else 1, np.empty((2, 0))
    curve = np.array(result.history).reshape(-1, 2).T * [[1], [sign]]
    caption = "The line is the best feasible value so far, as if all tasks ran side by side."
    feasible = np.flatnonzero(is_feasible(sample.scores))
    if sample.is_complete and len(feasible) and (spec.has_proposer or curve.shape[1] < 2):
        calls = np.array([np.maximum(feasible + 1 - sample.earlier, 0), sample.scores[feasible]])
        line = "the median of recent ones" if spec.noisy else "the best value so far"
        caption = f"Each dot is a feasible call, and the line is {line}."
        if spec.rules.maximize or not log_scale(_shown(spec, calls[1]).clip(-LARGEST, LARGEST)):
            limited = without_outliers(calls[1], calls[1, :FARTHEST], maximize=False)
            caption += " Far worse values are drawn at the edge." * bool((limited != calls[1]).any())
            calls[1] = limited
        if spec.noisy:  # the best call so far is only the luckiest
            blocks = np.array_split(calls, min(len(feasible) // 10 + 1, 40), axis=1)
            curve = np.array([[block[0, -1], np.median(block[1])] for block in blocks]).T
        else:
            curve = np.vstack([improvements(calls.T), [len(sample) - sample.earlier, calls[1].min()]]).T
        calls = calls[:, :: -(-len(feasible) // _MOST_DOTS)]
    if curve.size:
        curve[1], calls[1] = _shown(spec, curve[1]), _shown(spec, calls[1])
        svg = charts.convergence(curve, calls, _label(spec), linear=spec.rules.maximize)
        yield section("Convergence", svg, note(caption))


def _violation(sample: Sample) -> Iterator[Markup]:
    rows = np.flatnonzero(np.isfinite(sample.rows.violation) & ~sample.rows.failed)
    if len(rows):
        calls = np.array([np.maximum(rows + 1 - sample.earlier, 0), sample.rows.violation[rows]])
        curve = np.vstack([improvements(calls.T), [calls[0, -1], calls[1].min()]]).T
        svg = charts.convergence(curve, calls[:, :: -(-len(rows) // _MOST_DOTS)], "constraint violation")
        caption = "The best point is not feasible, so the line is the least violation."
        yield section("Convergence", svg, note(caption))


def _residuals(residuals: Floats) -> Markup:
    worst, rms = int(np.abs(residuals).argmax()), math.hypot(*residuals) / math.sqrt(len(residuals))
    caption = (
        f"The best point has {counted(len(residuals), 'residual')}, with a root mean square of {rms:.4g}. "
        f"The largest is {residuals[worst]:.4g}, at index {worst}. A pattern is something the model misses."
    )
    return section("Residuals", charts.residuals(residuals), note(caption))


def _workers(run: StoredRun, result: Result, sample: Sample) -> Iterator[Markup]:
    """Where mappers search, only the length of each call is known, so the chart has each round's mean."""
    lengths = [finished.seconds for finished in run.rounds]
    if sample.is_complete and (in_progress := result.seconds - sum(lengths)) > _LEAST_IN_PROGRESS:
        lengths.append(in_progress)
    timed = (sample.round > 0) & (sample.round <= len(lengths)) & (sample.rows.seconds > 0)
    if not timed.any() or len(run.table) < sum(finished.summary["nfev"] for finished in run.rounds):
        return
    seconds, spans = sample.rows.seconds[timed], np.maximum(lengths, 1e-9)
    running = np.bincount(sample.round[timed] - 1, seconds, len(spans)) / spans
    is_local = run.launch.runner in ("direct", "local")
    capacity, noun = (run.launch.workers, "worker") if is_local else (run.spec.slots, "slot")
    if seconds.sum() < 1 and seconds.mean() < COSTLY:  # nobody waited for these calls
        return
    mean = seconds.sum() / spans.sum()
    caption = f"On average {mean:.2g} calls were running."
    if capacity and mean <= 1.02 * capacity:  # else an earlier part of the run had more workers
        caption = f"Calls took {min(mean / capacity, 1):.0%} of the time of {counted(capacity, noun)}."
    caption += f" The median call took {np.median(seconds):.3g} s, and the longest {seconds.max():.3g} s."
    if calls := timeline(run._log):
        chart = charts.timeline(
            calls, max(int(calls.slot.max()) + 1, min(capacity or 1, run.spec.slots or 1))
        )
        caption += " Each bar is a call" + (", and the red ones failed." if calls.failed.any() else ".")
    else:
        chart = charts.workers(np.append(0, spans.cumsum()), running, capacity)
        caption += " Each step is the mean of a round."
    yield section("Workers", chart, note(caption))


def _cells(spec: Spec, scores: Floats) -> Iterator[Markup]:
    if not np.isfinite(scores).any():
        return
    count, extent = len(scores), None
    if count == MAP_BINS and spec.options.get("cells") != count:
        grid = scores.reshape(math.isqrt(count), -1)
        caption = "Each square is the best of a run of cells, in the order of their numbers."
    else:
        partition = Partition(spec.space.box, count, read_parts(spec.options.get("parts")))
        grid, caption = _stacked(scores, partition), _describe(spec, partition)
        cut = len(partition.parts)
        if cut <= 2 and not spec.space.log[spec.space.free][:cut].any():
            extent = [*spec.space.box.T[:cut].ravel().tolist(), 0, 1][:4]
    caption += " Colours go by rank; the star marks the best."
    if np.isnan(scores).any():
        caption += " Grey cells have no feasible value."
    yield section("Cells", charts.cell_map(grid, _shown(spec, grid), _label(spec), extent), note(caption))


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
    errors = scores - (spec.objective["optimum"] or 0.0)
    return np.where((errors < 0) & (errors > -_ROUNDING), 0.0, errors)


def _label(spec: Spec) -> str:
    return "value" if spec.rules.maximize or spec.objective.get("optimum") is None else "error"
