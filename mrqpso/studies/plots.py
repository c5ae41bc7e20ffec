"""The plots of a comparison: convergence, run lengths and the critical difference."""

import io
import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FormatStrFormatter, MaxNLocator, NullFormatter

from mrqpso.studies.outcomes import Outcomes
from mrqpso.studies.run_lengths import TARGETS, run_lengths
from mrqpso.studies.study import CURVE_SHARES

_COLOURS, _DASHES = colormaps["tab10"], ("-", "--", ":", "-.")
_LARGEST = 1e300  # matplotlib's margins overflow beyond it
# A name may hold dollar signs, and publishers refuse the Type 3 fonts that are the default.
_TEXT: Any = {"text.parse_math": False, "font.size": 9, "pdf.fonttype": 42}


def convergence(outcomes: Outcomes, problems: Sequence[str], title: str) -> Figure:
    panels = [partial(_draw_convergence, outcomes=outcomes, problem=problem) for problem in problems]
    drawn = {algorithm for problem, algorithm in outcomes.groups if problem in problems}
    return _grid(
        panels, outcomes, drawn, f"{title}\nMedian of the runs, and their quartiles, against evaluations"
    )


def run_length_distributions(outcomes: Outcomes) -> Figure:
    """A panel for each dimension, over all of its problems whose optimum is known."""
    dims = {s.problem: s.spec.space.dim for s in outcomes.study.settings if s.optimum is not None}
    panels = [
        partial(_draw_run_lengths, outcomes=outcomes, dim=dim, problems=[p for p in dims if dims[p] == dim])
        for dim in sorted(set(dims.values()))
    ]
    title = f"{outcomes.study.title}\nRun lengths, for 51 target errors from 100 to 1e-8"
    return _grid(panels, outcomes, {algorithm for _, algorithm in outcomes.with_optimum}, title)


@rc_context(_TEXT)
def critical_difference(outcomes: Outcomes) -> Figure:
    """Demšar's diagram: mean ranks on an axis, and a bar over each group that the test cannot tell apart."""
    assert outcomes.friedman and outcomes.nemenyi
    ranked = sorted(zip(outcomes.friedman.mean_ranks, outcomes.algorithms, strict=True))
    ranks, count, reach = [rank for rank, _ in ranked], len(ranked), outcomes.nemenyi.critical_difference
    lasts = [bisect_right(ranks, rank + reach) - 1 for rank in ranks]
    groups = [(first, last) for first, last in enumerate(lasts) if last > first and last not in lasts[:first]]
    top, half = 0.7 + 0.4 * len(groups), math.ceil(count / 2)
    figure = Figure(figsize=(6, 0.9 + 0.25 * (top + half)), layout="constrained")
    axes = figure.add_subplot(
        xlim=(1, count), ylim=(top + half - 0.5, 0), xticks=range(1, count + 1), yticks=[]
    )
    axes.xaxis.tick_top()
    axes.spines[["left", "right", "bottom"]].set_visible(False)
    axes.set_title(f"Mean rank. Bars join those within the critical difference of {reach:.2f}", fontsize=9)
    for place, (rank, name) in enumerate(ranked):
        side, depth = (1, top + place) if place < half else (count, top + count - 1 - place)
        axes.plot([rank, rank, side], [0, depth, depth], color="black", linewidth=0.8, clip_on=False)
        axes.text(side, depth, f" {name} ({rank:.2f}) ", ha="right" if side == 1 else "left", va="center")
    for row, (first, last) in enumerate(groups, 1):
        axes.plot([ranks[first], ranks[last]], [0.4 * row] * 2, color="black", linewidth=3.5, clip_on=False)
    return figure


@rc_context(_TEXT)
def rendered(figure: Figure, kind: str = "png") -> bytes:
    """The same figure gives the same bytes, so a PDF holds no date."""
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=100, metadata={"CreationDate": None} if kind == "pdf" else None)
    figure.set_layout_engine("none")  # the next format need not lay it out again
    return content.getvalue()


@rc_context(_TEXT)
def _grid(
    panels: Sequence[Callable[[Axes], None]], outcomes: Outcomes, drawn: set[str], title: str
) -> Figure:
    columns = len(panels) if len(panels) <= 3 else 3 if len(panels) in (5, 6, 9) else 4
    rows = math.ceil(len(panels) / columns)
    names = {index: name for index, name in enumerate(outcomes.algorithms) if name in drawn}
    figure = Figure(figsize=(max(3.2 * columns, 6), 2.4 * rows + 1.1), layout="constrained")
    for index, draw in enumerate(panels, 1):
        draw(figure.add_subplot(rows, columns, index))
    figure.suptitle(title)
    lines = [Line2D([], [], **_style(index)) for index in names]
    labels = [f" {name}" for name in names.values()]  # matplotlib hides a label that starts with _
    across = min(len(names), max(2 * columns, 4))
    figure.legend(lines, labels, loc="outside lower center", ncols=max(across, 1), frameon=False)
    return figure


def _draw_run_lengths(axes: Axes, outcomes: Outcomes, dim: int, problems: list[str]) -> None:
    for index, algorithm in enumerate(outcomes.algorithms):
        if runs := [run for problem in problems for run in outcomes.groups.get((problem, algorithm), ())]:
            lengths = np.sort(run_lengths(runs, TARGETS), axis=None)
            marks = np.geomspace(1, max(run.nfev for run in runs), 200)
            shares = np.searchsorted(lengths, marks * (1 + 1e-12), side="right") / lengths.size
            axes.step(marks / dim, shares, where="post", **_style(index))
    axes.set(
        title=f"{dim}-D", xlabel="evaluations / dimension", ylabel="share of targets reached", ylim=(0, 1)
    )
    axes.set_xscale("log")
    axes.xaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    axes.grid(alpha=0.3)


def _draw_convergence(axes: Axes, outcomes: Outcomes, problem: str) -> None:
    lines = {}
    for index, algorithm in enumerate(outcomes.algorithms):
        if runs := outcomes.groups.get((problem, algorithm)):
            curves = np.sort([run.curve for run in runs], axis=0)
            count = len(runs)
            middle = curves[(count - 1) // 2] / 2 + curves[count // 2] / 2
            bands = np.array([curves[count // 4], middle, curves[-1 - count // 4]])
            evaluations = np.multiply(CURVE_SHARES, np.mean([run.nfev for run in runs]))
            lines[index] = evaluations, np.where(np.abs(bands) < _LARGEST, bands, np.nan)

    is_error = outcomes.optima[problem] is not None
    shown = np.concatenate([np.empty(0), *(bands[np.isfinite(bands)] for _, bands in lines.values())])
    if not shown.size:
        axes.set(title=problem, xticks=[], yticks=[])
        axes.text(0.5, 0.5, "no finite values" if lines else "not run", ha="center", va="center")
        return
    positive = shown[shown > 0]
    logarithmic = positive.size > 0 and (is_error or shown.min() >= 0)
    floor = max(positive.min() / 10, 1 / _LARGEST) if logarithmic else -np.inf
    for index, (evaluations, bands) in lines.items():
        # Exponents on a linear axis, since a logarithmic one overflows over hundreds of decades.
        low, median, high = np.log10(np.maximum(bands, floor)) if logarithmic else bands
        style = _style(index)
        axes.fill_between(evaluations, low, high, color=style["color"], alpha=0.15, linewidth=0)
        axes.plot(evaluations, median, **style)
        # Zero has no logarithm: its line runs along the bottom, from a mark.
        if logarithmic and (is_zero := bands[1] <= 0).any():
            point = evaluations[is_zero.argmax()], median[is_zero.argmax()]
            axes.plot(*point, "v", color=style["color"])
            axes.annotate("0", point, xytext=(4, 3), textcoords="offset points", color=style["color"])
    axes.set(title=problem, ylabel="log₁₀ " * bool(logarithmic) + ("error" if is_error else "value"))
    axes.xaxis.set(major_locator=MaxNLocator(5), major_formatter=EngFormatter(sep=""))
    axes.grid(alpha=0.3)


def _style(index: int) -> dict[str, Any]:
    return {"color": _COLOURS(index % 10), "linestyle": _DASHES[(index + index // 20) % len(_DASHES)]}
