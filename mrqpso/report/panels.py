"""The value against each variable, in small panels.

They are written as SVG directly. matplotlib would take seconds over a few dozen, and they show users' text.
"""

from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats, Mask
from mrqpso.evaluation.evaluations import INFEASIBLE, OK
from mrqpso.report.markup import Markup, note, section, short, tag
from mrqpso.report.sample import FARTHEST, Sample
from mrqpso.report.scale import LARGEST, VALUE_TICKS, linear_ticks, log_scale, log_ticks, without_outliers

_MOST_PANELS, _MOST_LABELS = 24, 12
_WIDTH, _HEIGHT, _LETTERS_ACROSS = 280, 196, 44
_RIGHT, _STRIP, _TOP, _BOTTOM = 266, 8, 22, 172  # failed calls are drawn in a strip above the top
_DEPTH = 1e-6  # of a typical value: the last digits of a converged search would take up most of the axis
_CROWDED = 3000  # with more rows, dots are merged on a coarser grid, so that the page stays small


class _Heights(NamedTuple):
    rows: Floats  # in pixels
    ticks: dict[float, str]
    remark: str


def panels(sample: Sample, columns: list[int], best: Floats) -> Markup:
    """`columns` lists the free variables, those that mattered most first."""
    heights, rows = _heights(sample), sample.rows
    is_best = (rows.x == best).all(axis=1) & ~rows.failed
    kinds = {"infeasible": rows.status == INFEASIBLE, "feasible": rows.status == OK, "failure": rows.failed}
    kinds = {kind: mask for kind, mask in (kinds | {"best": is_best}).items() if mask.any()}
    names = {"feasible": "ok", "failure": "failed", "best": "best point"}
    legend = tag("p", *(tag("span", names.get(kind, kind), class_=kind) for kind in kinds), class_="legend")
    shown = [_panel(sample, column, heights, kinds) for column in columns[:_MOST_PANELS]]
    return section(
        "The value against each variable",
        legend,
        tag("div", *shown, class_="panels"),
        note(
            "Each dot is an evaluation. The other variables differ from dot to dot, and the dots crowd where "
            "the search looked most.",
            heights.remark,
            f"These are {len(shown)} of {len(columns):,} variables." if len(columns) > len(shown) else "",
        ),
    )


def _heights(sample: Sample) -> _Heights:
    values, remark = np.where(sample.rows.failed, np.nan, sample.rows.value), ""
    if not (finite := np.isfinite(values)).any():
        return _Heights(np.full(len(values), float(_STRIP)), {}, "No call gave a finite value.")
    within = np.clip(values, values[finite].min(), values[finite].max())
    typical = values[sample.spread[:FARTHEST]]
    floor = float(np.median(typical.clip(0, LARGEST))) * _DEPTH if within[finite].min() >= 0 else -np.inf
    # A log scale would squeeze the best values of a maximisation together.
    if not sample.maximize and (log := log_scale(within.clip(max(floor, -LARGEST), LARGEST))):
        levels, ticks = log
        remark = "Values are on a log scale."
        remark += f" Those under {floor:.2g} are drawn at the bottom." * bool((values < floor).any())
    else:
        levels = without_outliers(within, typical, maximize=sample.maximize)
        ticks = linear_ticks(float(np.nanmin(levels)), float(np.nanmax(levels)), VALUE_TICKS)
        if beyond := np.count_nonzero((levels != within) & finite):
            remark = f"Values that are far worse than the rest ({beyond:,} of them) are drawn at the edge."
    low, high = np.nanmin(levels), np.nanmax(levels)

    def pixels(level: Floats) -> Floats:
        return _BOTTOM - 4 - (_BOTTOM - 4 - _TOP) * ((level - low) / (high - low or 1) + (low == high) / 2)

    marks = {float(pixels(np.array(tick))): name for tick, name in ticks.items() if low <= tick <= high}
    return _Heights(np.where(np.isnan(levels), _STRIP, pixels(levels)), marks, remark)


def _panel(sample: Sample, column: int, heights: _Heights, kinds: dict[str, Mask]) -> Markup:
    shares, ticks = _across(sample, column)
    left = 10 + 6 * max(map(len, heights.ticks.values()), default=0)
    x, parts = left + 4 + shares * (_RIGHT - left - 4), []
    for y, name in heights.ticks.items():
        parts.append(tag("path", d=f"M{left} {y:.0f}H{_RIGHT + 4}", class_="grid"))
        parts.append(tag("text", name, x=left - 4, y=f"{y + 3:.0f}", text_anchor="end"))
    letters = max(map(len, ticks.values()), default=0)
    is_slanted = len(ticks) * (letters + 1) > _LETTERS_ACROSS
    for share, name in ticks.items():
        at = round(left + 4 + share * (_RIGHT - left - 4))
        parts.append(tag("path", d=f"M{at} {_BOTTOM}v4", class_="axis"))
        place = f"translate({at} {_BOTTOM + 15})" + " rotate(-55)" * is_slanted
        parts.append(tag("text", name, transform=place, text_anchor="end" if is_slanted else "middle"))
    parts.append(tag("path", d=f"M{left} {_BOTTOM}H{_RIGHT + 4}", class_="axis"))
    grid = 3 if len(sample) > _CROWDED else 1
    for kind, mask in kinds.items():
        across, down = (np.rint(part[mask] / grid).astype(int) * grid for part in (x, heights.rows))
        cells = np.flatnonzero(np.bincount(across * _HEIGHT + down)).tolist()
        dots = "".join(f"M{cell // _HEIGHT} {cell % _HEIGHT}h0" for cell in cells)
        parts.append(tag("path", d=Markup(dots), class_=f"dots {kind}"))
    name, height = sample.space.names[column], _HEIGHT + 5 * letters * is_slanted
    svg = tag("svg", *parts, viewBox=f"0 0 {_WIDTH} {height}", role="img", aria_label="Chart of a variable")
    return tag("figure", svg, tag("figcaption", short(name), " (log scale)" * int(sample.space.log[column])))


def _across(sample: Sample, column: int) -> tuple[Floats, dict[float, str]]:
    """Return where each row and each tick lies, as a share of the panel's width."""
    space, x = sample.space, sample.rows.x[:, column]
    if choices := space.choices.get(space.names[column]):
        step = -(-len(choices) // _MOST_LABELS)
        names = [str(v) if len(str(v)) <= 16 else f"{str(v)[:8]}…{str(v)[-7:]}" for v in choices]
        scatter = np.random.default_rng(0).uniform(0.25, 0.75, len(x))  # or equal values hide each other
        ticks = {(k + 0.5) / len(choices): names[k] for k in range(0, len(choices), step)}
        return (x + scatter) / len(choices), ticks
    low, high = space.lower[column], space.upper[column]
    whole = "integer" in space.types[column]
    marks = log_ticks(low, high) if space.log[column] else linear_ticks(low, high, 4, whole=whole)

    def share(values: Floats) -> Floats:
        ends = np.array([low, high])
        (first, last), at = (np.log(v) if space.log[column] else v / 2 for v in (ends, values.clip(*ends)))
        return (at - first) / (last - first or 1)

    return share(x), dict(zip(share(np.array(list(marks))).tolist(), marks.values(), strict=True))
