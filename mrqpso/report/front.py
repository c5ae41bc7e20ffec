"""The front among all calls. Each of its points shows its variables as a tooltip, and links to its row."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.objectives import objective_values, signs
from mrqpso.report import charts
from mrqpso.report.markup import Markup, note, section, short, table, tag
from mrqpso.report.points import Coordinates
from mrqpso.report.sample import Sample
from mrqpso.report.scale import linear_ticks
from mrqpso.runs.front import Front

_MOST_POINTS, _MOST_IN_TOOLTIP, _GROWTH_STEPS = 400, 12, 30
_BEFORE, _BEYOND = 0.06, 0.4  # how far a chart reaches past the front's best and worst, in its extents
_LEFT, _TOP, _BELOW = 62, 22, 38  # margins, in pixels
_KINDS = {"front": "front", "end": "best in one objective", "knee": "knee", "beaten": "dominated"}


class FrontView:
    def __init__(self, front: Front, sample: Sample, units: Mapping[str, str]) -> None:
        self._units = units
        self._front, self._sample, self._objectives = front, sample, front.spec.objectives
        self._signs, self._calls = signs(self._objectives), objective_values(sample.rows, self._objectives)
        self._roles = front.roles()
        spread = np.linspace(0, len(front) - 1, min(len(front), _MOST_POINTS)).round().astype(int).tolist()
        self._shown = [row for row in spread if row not in self._roles] + list(self._roles)  # those go on top
        best, worst = front.values.min(axis=0), front.values.max(axis=0)
        self._best, self._extent = best, np.where(worst > best, worst - best, np.abs(best) / 10 + (best == 0))
        farthest = (np.nanmax(self._calls, axis=0) - best) / self._extent
        self._reach = np.clip(farthest + _BEFORE, 1 + _BEFORE, 1 + _BEYOND)

    def sections(self, coordinates: Coordinates) -> Iterator[Markup]:
        count, size = len(self._objectives), len(self._front)
        kinds = _KINDS | ({"infeasible": "infeasible"} if self._sample.rows.violation.any() else {})
        legend = tag("p", *(tag("span", name, class_=kind) for kind, name in kinds.items()), class_="legend")
        remark = note(
            "Point at a blue or marked point for its variables, and click it for its row below.",
            "Each line is a point of the front, and higher is better on each axis. A small chart shows two "
            "objectives, in which a point that gains in a third may seem beaten." * (count > 2),
            "Calls that are far worse than the front lie outside the view.",
            f"Of the front's {size:,} points, {len(self._shown):,} are shown." * (size > len(self._shown)),
        )
        if count == 2:
            views = [self._scatter(0, 1, 680, 400)]
        else:
            pairs = (self._scatter(*pair, 320, 250) for pair in combinations(range(count), 2))
            views = [self._parallel(), tag("div", *pairs, class_="panels")]
        yield section("The front", legend, *views, remark)
        knee = note("The knee is nearest to being best in all objectives, each scaled to the front's extent.")
        yield section("Ends and knee", self._table(list(self._roles), coordinates, anchors=False), knee)
        rows = self._table(sorted(self._shown), coordinates, anchors=True)
        yield section("Points of the front", rows, note("front.csv has them all, with every output."))

    def growth(self) -> Markup:
        sample = self._sample
        values = np.where(sample.rows.violation[:, None] == 0, self._calls, np.nan)
        ends = np.unique(np.linspace(sample.earlier, len(sample), _GROWTH_STEPS + 1).astype(int))
        curve = np.array([ends - sample.earlier, [self._front.share_held_by(values[:end]) for end in ends]])
        svg = charts.convergence(curve, np.empty((2, 0)), "share of the present hypervolume", linear=True)
        return section("Convergence", svg, note("While the line still rises, a larger budget will pay."))

    def _table(self, rows: list[int], coordinates: Coordinates, *, anchors: bool) -> Markup:
        def cells(row: int) -> list[object]:
            number = tag("span", row + 1, id=f"point-{row + 1}") if anchors else row + 1
            values = map(short, (self._signs * self._front.values[row]).tolist())
            return [number, self._roles.get(row, ""), *values, *coordinates.cells(self._front.rows.x[row])]

        headings = ["Row", "", *map(self._label, range(len(self._objectives))), *coordinates.headings]
        return table(headings, map(cells, rows))

    def _scatter(self, across: int, up: int, width: int, height: int) -> Markup:
        right, bottom = width - 16, height - _BELOW

        def pixels(values: Floats) -> Floats:
            x, y = self._shares(values[:, across], across), self._shares(values[:, up], up)
            return np.rint(np.c_[_LEFT + x * (right - _LEFT), bottom - y * (bottom - _TOP)])

        parts = [tag("text", self._label(up), x=2, y=11, class_="name")]
        parts.append(
            tag("text", self._label(across), x=right, y=height - 5, text_anchor="end", class_="name")
        )
        for share, name in self._ticks(across, width // 90):
            x = round(_LEFT + share * (right - _LEFT))
            parts.append(tag("path", d=f"M{x} {_TOP}V{bottom}", class_="grid"))
            parts.append(tag("text", name, x=x, y=bottom + 14, text_anchor="middle"))
        for share, name in self._ticks(up, height // 50):
            y = round(bottom - share * (bottom - _TOP))
            parts.append(tag("path", d=f"M{_LEFT} {y}H{right}", class_="grid"))
            parts.append(tag("text", name, x=_LEFT - 4, y=y + 3, text_anchor="end"))
        places, is_feasible = pixels(self._calls), self._sample.rows.violation == 0
        in_view = ((places >= [_LEFT, _TOP]) & (places <= [right, bottom])).all(axis=1)
        for kind, mask in (("infeasible", ~is_feasible), ("beaten", is_feasible)):
            dots = "".join(f"M{x:.0f} {y:.0f}h0" for x, y in np.unique(places[mask & in_view], axis=0))
            parts.append(tag("path", d=Markup(dots), class_=f"dots {kind}"))
        for row, (x, y) in zip(self._shown, pixels(self._front.values[self._shown]).tolist(), strict=True):
            parts.append(self._linked(row, tag("circle", cx=f"{x:.0f}", cy=f"{y:.0f}", r=3)))
        return _figure(parts, width, height)

    def _parallel(self) -> Markup:
        """Return parallel coordinates: an axis for each objective, and a line for each point."""
        width, height, values = 680, 280, self._front.values
        places, parts = np.linspace(_LEFT, width - _LEFT, len(self._objectives)).round(), []
        top, bottom = 2 * _TOP, height - _TOP
        for row in self._shown:
            heights = top + (values[row] - self._best) / self._extent * (bottom - top)
            corners = " ".join(f"{x:.0f},{y:.0f}" for x, y in zip(places, heights, strict=True))
            parts.append(self._linked(row, tag("polyline", points=corners)))
        for at, x in enumerate(places.tolist()):
            best, worst = (
                f"{self._signs[at] * end:.5g}" for end in (values[:, at].min(), values[:, at].max())
            )
            parts.append(tag("path", d=f"M{x} {top}V{bottom}", class_="axis"))
            parts.append(tag("text", self._label(at, 14), x=x, y=14, text_anchor="middle", class_="name"))
            for name, y in ((best, top - 8), (worst, bottom + 15)):
                parts.append(tag("text", name, x=x, y=y, text_anchor="middle"))
        return _figure(parts, width, height)

    def _linked(self, row: int, shape: Markup) -> Markup:
        front, role = self._front, self._roles.get(row, "")
        values = zip(self._objectives, (self._signs * front.values[row]).tolist(), strict=True)
        variables = list(front.spec.space.named(front.rows.x[row]).items())[:_MOST_IN_TOOLTIP]
        told = (f"{n} = {v:.6g}" if isinstance(v, float) else f"{n} = {v}" for n, v in [*values, *variables])
        title = ", ".join([f"Row {row + 1}", *filter(None, [role]), *told])
        kind = "knee" if row == front.knee else "end" if role else "front"
        return tag("a", tag("title", title), shape, href=f"#point-{row + 1}", class_=kind)

    def _label(self, at: int, letters: int = 40) -> str:
        name, sense = list(self._objectives.items())[at]
        return f"{name[:letters]} ({', '.join(filter(None, [self._units.get(name), sense]))})"

    def _shares(self, values: Floats, at: int) -> Floats:
        """Return where values lie along a chart's axis, which rises with the objective's own value."""
        shares = ((values - self._best[at]) / self._extent[at] + _BEFORE) / (self._reach[at] + _BEFORE)
        return shares if self._signs[at] > 0 else 1 - shares

    def _ticks(self, at: int, most: int) -> Iterator[tuple[float, str]]:
        ends = self._signs[at] * (self._best[at] + self._extent[at] * np.array([-_BEFORE, self._reach[at]]))
        ticks = linear_ticks(ends.min(), ends.max(), most)
        return zip(self._shares(self._signs[at] * np.array(list(ticks)), at), ticks.values(), strict=True)


def _figure(parts: list[Markup], width: int, height: int) -> Markup:
    svg = tag("svg", *parts, viewBox=f"0 0 {width} {height}", role="group", aria_label="Chart of the front")
    return tag("figure", svg, class_="trade")
