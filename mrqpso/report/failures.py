"""Where calls failed, and why."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats, Mask
from mrqpso.evaluation.evaluations import TIMEOUT
from mrqpso.evaluation.reasons import by_reason
from mrqpso.problems.space import Space
from mrqpso.report.markup import Markup, counted, lines, note, section, table, tag
from mrqpso.report.points import Coordinates
from mrqpso.report.sample import Sample
from mrqpso.runs.result import Result

_MOST_REGIONS, _MOST_CELLS = 3, 400_000
_WEAKEST = 0.02
_FALSE_ALARMS = 0.01  # how often failures that strike at random may be given a region


class _Split(NamedTuple):
    strength: float  # the squared correlation between lying inside and failing
    column: int
    relation: str
    limit: float

    def inside(self, x: Floats) -> Mask:
        compare = {"≤": np.less_equal, "≥": np.greater_equal, "=": np.equal}[self.relation]
        return compare(x[:, self.column], self.limit)

    def describe(self, space: Space) -> str:
        name = space.names[self.column]
        shown = repr(space.choices[name][int(self.limit)]) if name in space.choices else f"{self.limit:.6g}"
        return f"{name} {self.relation} {shown}"


def failures(result: Result, sample: Sample, coordinates: Coordinates) -> Markup:
    if not result.nfailed:
        return section("Failures", note("No call has failed."))
    timeouts = np.count_nonzero(sample.rows.status[sample.earlier :] == TIMEOUT)
    counts = f"{result.nfailed:,} of {counted(result.nfev, 'call')} failed"
    counts += f", and {timeouts:,} of those ran out of time." if timeouts else "."
    opening = note(counts, "A failed call ranks below every other.")
    return section("Failures", opening, *_where(sample), *_why(result, coordinates))


def _where(sample: Sample) -> Iterator[Markup]:
    x, failed = sample.rows.x, sample.rows.failed
    if failed.all() or not failed.any():
        return
    left, counts = np.arange(len(x)), list[tuple[str, Mask]]()
    for _ in range(_MOST_REGIONS):
        some = left[:: -(-len(left) * x.shape[1] // _MOST_CELLS)]
        split = _best_split(sample.space, x[some], failed[some])
        if split.strength < _WEAKEST or _could_be_chance(split.inside(x[some]), failed[some], x.shape[1]):
            break
        inside = split.inside(x[left])
        counts.append((("else " if counts else "") + split.describe(sample.space), failed[left[inside]]))
        left = left[~inside]
    if not counts:
        yield note("No range of a single variable sets the failed calls apart.")
        return
    counts.append(("elsewhere", failed[left]))
    rows = [[where, f"{len(f):,}", f"{f.sum():,}", f"{100 * f.mean():.3g}%"] for where, f in counts]
    yield tag("h3", "Where")
    yield table(["Region", "Calls", "Failed", "Share"], rows, "wordy regions")


def _could_be_chance(inside: Mask, failed: Mask, variables: int) -> bool:
    """Use Fisher's exact test, corrected for having tried both ends of every variable at many values."""
    from scipy.stats import hypergeom  # slow to load, and most runs have no failures

    chance = hypergeom.sf(failed[inside].sum() - 1, len(failed), failed.sum(), inside.sum())
    return bool(chance * 2 * variables * np.log(len(failed)) > _FALSE_ALARMS)


def _best_split(space: Space, x: Floats, failed: Mask) -> _Split:
    """Find the value of a choice, or the end of another variable's range, that goes most with failing."""
    best, count, total = _Split(0.0, 0, "=", 0.0), len(x), float(failed.sum())
    for column in np.flatnonzero(space.free).tolist() if 0 < total < count else ():
        values, index, sizes = np.unique(x[:, column], return_inverse=True, return_counts=True)
        hits = np.bincount(index, failed)
        sides = {"=": (sizes, hits)}
        if space.names[column] not in space.choices:
            above = sizes[::-1].cumsum()[::-1], hits[::-1].cumsum()[::-1]
            sides = {"≤": (sizes.cumsum(), hits.cumsum()), "≥": above}
        for relation, (inside, failing) in sides.items():
            excess = np.maximum(failing * count - inside * total, 0)
            strengths = excess**2 / np.maximum(total * (count - total) * inside * (count - inside), 1)
            at = strengths.argmax()
            if strengths[at] > best.strength:
                best = _Split(float(strengths[at]), column, relation, float(values[at]))
    return best


def _why(result: Result, coordinates: Coordinates) -> Iterator[Markup]:
    reasons = by_reason(result._failures)
    rows = [[lines(first["message"]), count, *coordinates.cells(first["x"])] for first, count in reasons]
    rest = result.nfailed - sum(count for _, count in reasons)
    yield tag("h3", "Why")
    yield table(["Message", "Calls", *coordinates.headings], rows)
    yield note(
        "Each row shows the first of the calls whose messages are alike.",
        f"The run did not keep the messages of {counted(rest, 'call')}." * bool(rest),
    )
