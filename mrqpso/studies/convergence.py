"""Convergence plots of a comparison: a panel for each problem, and a line for each algorithm."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

from mrqpso.studies.outcomes import Outcomes
from mrqpso.studies.study import CURVE_SHARES

_COLOURS, _DASHES = colormaps["tab10"], ("-", "--", ":", "-.")
_LARGEST = 1e300  # matplotlib's margins overflow beyond it


def convergence_png(outcomes: Outcomes, problems: Sequence[str], title: str) -> bytes:
    columns = len(problems) if len(problems) <= 3 else 3 if len(problems) in (5, 6, 9) else 4
    rows = math.ceil(len(problems) / columns)
    drawn = {algorithm for problem, algorithm in outcomes.groups if problem in problems}
    names = {index: name for index, name in enumerate(outcomes.algorithms) if name in drawn}
    with rc_context({"text.parse_math": False, "font.size": 9}):  # a name may hold dollar signs
        figure = Figure(figsize=(max(3.2 * columns, 6), 2.4 * rows + 1.1), layout="constrained")
        for index, problem in enumerate(problems, 1):
            _draw_panel(figure.add_subplot(rows, columns, index), outcomes, problem)
        figure.suptitle(f"{title}\nMedian of the runs, and their quartiles, against evaluations")
        lines = [Line2D([], [], **_style(index)) for index in names]
        labels = [f" {name}" for name in names.values()]  # matplotlib hides a label that starts with _
        across = min(len(names), 2 * columns)
        figure.legend(lines, labels, loc="outside lower center", ncols=across, frameon=False)
        return png(figure)


def png(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=100)
    return content.getvalue()


def _draw_panel(axes: Axes, outcomes: Outcomes, problem: str) -> None:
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
