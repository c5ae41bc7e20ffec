"""The report's charts, as inline SVG. They hold only numbers and our own words, never a user's text."""

import io
import re
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from mrqpso.arrays import Floats
from mrqpso.report.markup import Markup
from mrqpso.report.scale import LARGEST, log_scale
from mrqpso.report.timeline import Timeline

_INK, _ACCENT, _FAINT, _MARK, _NO_VALUE = "#475569", "#2563eb", "#94a3b8", "#e11d48", "#e2e8f0"
_MOST_LINES, _MOST_STEMS, _MOST_BARS = 100, 300, 1000
_UNITS = {"hours": 3600, "minutes": 60, "seconds": 1}


def convergence(curve: Floats, calls: Floats, label: str, *, linear: bool = False) -> Markup:
    """The curve and the single calls each have a row of counts of evaluations, and a row of values."""
    axes, nfev = _axes("evaluations"), curve[0]
    heights, dots = np.split(_heights(axes, np.concatenate([curve[1], calls[1]]), label, linear), [len(nfev)])
    if len(dots):
        axes.plot(calls[0], dots, ".", color=_FAINT, markersize=4, mew=0, rasterized=True)
    axes.step(nfev, heights, where="post", color=_ACCENT, linewidth=2)
    axes.plot(nfev[-1], heights[-1], "o", color=_ACCENT, markersize=5)
    gained = np.abs(heights - heights[0])
    if len(nfev) > 2 and not len(dots) and nfev[np.argmax(gained >= gained[-1] * 0.6)] < nfev[-1] / 50:
        axes.set_xscale("log")  # or most of the progress would hug the left edge
    else:
        axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return _svg(axes, "convergence")


def workers(edges: Floats, running: Floats, capacity: int | None) -> Markup:
    """`edges` holds the seconds at which the rounds began and the last one ended."""
    unit, size = _time_unit(edges[-1])
    axes = _axes(unit, "calls running")
    axes.stairs(running, edges / size, fill=True, color=_ACCENT, alpha=0.75, linewidth=0, zorder=2)
    if capacity:
        axes.axhline(capacity, color=_INK, linestyle="--", linewidth=1)
    axes.set(xlim=(0, edges[-1] / size), ylim=(0, 1.08 * max(capacity or 0, running.max())))
    return _svg(axes, "workers")


def timeline(calls: Timeline, slots: int) -> Markup:
    unit, size = _time_unit(calls.length)
    axes, (left, right) = _axes(unit, "slot"), np.array([calls.began, calls.began + calls.seconds]) / size
    low, high = calls.slot + 0.6, calls.slot + 1.4
    corners = np.transpose([[left, right, right, left], [low, low, high, high]])
    few = len(corners) <= _MOST_BARS
    colours = np.where(calls.failed, _MARK, _ACCENT).tolist()
    bars = PolyCollection(list(corners), fc=colours, ec="white", lw=0.5 * few, zorder=2, rasterized=not few)
    axes.add_collection(bars)
    axes.set(xlim=(0, calls.length / size), ylim=(slots + 0.6, 0.4))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(False, axis="y")
    return _svg(axes, "workers")


def _time_unit(seconds: float) -> tuple[str, int]:
    return next((unit, size) for unit, size in _UNITS.items() if seconds >= 3 * size or size == 1)


def residuals(values: Floats) -> Markup:
    axes, values = _axes("index", "residual"), np.clip(values, -LARGEST, LARGEST)
    axes.axhline(0, color=_INK, linewidth=1)
    if few := len(values) <= _MOST_STEMS:
        axes.vlines(np.arange(len(values)), 0, values, color=_FAINT, linewidth=0.8)
    axes.plot(values, ".", color=_ACCENT, markersize=8 if few else 3, mew=0, rasterized=not few)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return _svg(axes, "residuals")


def series(times: Floats, simulated: Floats, values: Floats, sigmas: Floats, *, are_dates: bool) -> Markup:
    axes = _axes("")
    if are_dates:  # they count days from 1970, as matplotlib's do
        axes.xaxis.set_major_locator(locator := AutoDateLocator())
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    elif times[0] > 0 and np.median(times) < times[-1] / 30:
        axes.set_xscale("log")
    axes.plot(times, np.clip(simulated, -LARGEST, LARGEST), color=_ACCENT, linewidth=2)
    return _with_observations(axes, times, values, sigmas)


def agreement(simulated: Floats, values: Floats, sigmas: Floats) -> Markup:
    axes = _axes("simulated", "observed")
    axes.axline((values[0], values[0]), slope=1, color=_ACCENT, linewidth=1)
    return _with_observations(axes, np.clip(simulated, -LARGEST, LARGEST), values, sigmas)


def _with_observations(axes: Axes, across: Floats, values: Floats, sigmas: Floats) -> Markup:
    if few := len(values) <= _MOST_STEMS:
        axes.vlines(across, values - sigmas, values + sigmas, color=_FAINT, linewidth=1)
    axes.plot(across, values, ".", color=_INK, markersize=8 if few else 3, mew=0, rasterized=not few)
    return _svg(axes, "observations")


def islands(values: Floats, label: str, leader: int) -> Markup:
    """`values` is (rounds, islands), with NaN where an island has no feasible point."""
    axes = _axes("round")
    rounds, heights = np.arange(1, len(values) + 1), _heights(axes, values, label)
    marker = "o" if len(values) <= 12 else ""
    some = heights[:, :: -(-values.shape[1] // _MOST_LINES)]
    axes.plot(rounds, some, color=_FAINT, linewidth=0.8, alpha=0.7, marker=marker, markersize=2)
    axes.plot(rounds, heights[:, leader], color=_ACCENT, linewidth=2, marker=marker, markersize=4)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return _svg(axes, "islands")


def cell_map(scores: Floats, values: Floats, label: str, extent: Sequence[float] | None) -> Markup:
    """One grid ranks the cells, and the other is shown for them. Colours go by rank, to suit any scale."""
    axes = _axes("")
    known = np.isfinite(scores)
    levels, first, ranks = np.unique(scores[known], return_index=True, return_inverse=True)
    grid = np.full(scores.shape, np.nan)
    grid[known] = ranks
    image = axes.imshow(
        grid,
        cmap=matplotlib.colormaps["viridis_r"].with_extremes(bad=_NO_VALUE),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=tuple(extent or (0, 1, 0, 1)),  # type: ignore[arg-type]
        vmin=0,
        vmax=max(len(levels) - 1, 1),
    )
    row, column = divmod(int(np.nanargmin(grid)), scores.shape[1])
    best = (column + 0.5) / scores.shape[1], (row + 0.5) / scores.shape[0]
    axes.plot(*best, "*", color=_MARK, markersize=13, mec="white", transform=axes.transAxes, clip_on=False)
    ticks = np.unique(np.linspace(0, len(levels) - 1, 5).round()).astype(int)
    bar: Any = axes.figure.colorbar(image, ax=axes, pad=0.02)
    bar.set_ticks(ticks, labels=[f"{value:.4g}" for value in values[known][first[ticks]]])
    bar.set_label(label, color=_INK)
    bar.outline.set_visible(False)
    bar.ax.tick_params(colors=_INK, length=0)
    axes.grid(False)
    axes.spines[:].set_visible(False)
    if extent is None:
        axes.set_xticks([])
    if extent is None or len(grid) == 1:
        axes.set_yticks([])
    return _svg(axes, "cells")


def _axes(x_label: str, y_label: str = "") -> Axes:
    axes = Figure(figsize=(6, 3.5), layout="constrained").subplots()
    axes.set_xlabel(x_label, color=_INK)
    axes.set_ylabel(y_label, color=_INK)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(_FAINT)
    axes.tick_params(which="both", colors=_INK, length=0, pad=5)
    axes.grid(color=_NO_VALUE)
    return axes


def _heights(axes: Axes, values: Floats, label: str, linear: bool = False) -> Floats:
    """Label the vertical axis, and return where to draw the values on it."""
    values = np.clip(values, -LARGEST, LARGEST)
    if linear or not (log := log_scale(values)):
        axes.set_ylabel(label)
        return values
    axes.set_yticks(list(log.ticks), list(log.ticks.values()))
    axes.set_ylabel(f"{label} (log scale)")
    return log.heights


def _svg(axes: Axes, name: str) -> Markup:
    figure: Any = axes.figure
    file, no_metadata = io.StringIO(), dict.fromkeys(["Creator", "Date", "Format", "Type"])
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
        figure.savefig(file, format="svg", dpi=144, metadata=no_metadata)
    svg = file.getvalue()
    svg = re.sub(r' xmlns(:\w+)?="[^"]*"|(?<=<g) id="[^"]*"', "", svg[svg.index("<svg") :])
    return Markup(svg.replace("<svg", f'<svg role="img" aria-label="Chart of the {name}"', 1))
