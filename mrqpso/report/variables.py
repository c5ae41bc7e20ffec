"""The sections on the variables: which of them mattered, and how a fit's parameters are correlated."""

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.problems.space import Space
from mrqpso.report.importance import FEWEST_TESTED, LEAST_EXPLAINED, Importance
from mrqpso.report.markup import Markup, counted, note, section, short, table, tag
from mrqpso.runs.result import Result

_MOST_BARS, _MOST_IN_MATRIX, _MOST_PAIRS = 20, 10, 15


def ranked(space: Space, found: Importance) -> list[int]:
    """List the free variables, with those that mattered most first if that is known."""
    free = np.flatnonzero(space.free)
    if found.shares is not None:
        free = free[np.argsort(-found.shares[free].round(2), kind="stable")]
    return list(free.tolist())


def mattered(space: Space, found: Importance) -> Markup:
    title = "Which variables mattered"
    if found.shares is None or found.margins is None or found.tried is None:
        return section(title, note("This run cannot tell.", _why_not(found)))
    order, rows = ranked(space, found), []
    for column in order[:_MOST_BARS]:
        share, margin, tried = found.shares[column], found.margins[column], found.tried[column]
        low, high = np.clip([share - margin, share + margin], 0, 1)
        whisker = tag("span", style=f"left:{low:.1%};width:{high - low:.1%}")
        bar = tag("div", tag("i", style=f"width:{share:.1%}"), whisker, class_="bar")
        shown = f"{share:.0%}" if share >= 0.005 else "under 1%"
        rows.append([short(space.names[column]), shown, bar, f"{tried:.0%}"])
    rest, subject = found.shares[order[_MOST_BARS:]], "the value's rank" if found.of_ranks else "the value"
    return section(
        title,
        table(["Variable", "Share", "", "Range tried"], rows, "shares"),
        note(
            f"The largest share of the other {len(rest):,} is {rest.max():.1%}." if len(rest) else "",
            f"A share is the part of the variance of {subject} that involves the variable, over the ranges "
            "that were tried, and its line is a rough margin of error. Variables that act together each get "
            "their joint part, and one with a small share may still matter near the best point or for a "
            f"constraint. The shares come from a model that explains {min(found.explained, 0.99):.0%} of the "
            f"variance. It was tested on {found.tested:,} isolated points that it had not seen.",
        ),
    )


def _why_not(found: Importance) -> str:
    if found.tested < FEWEST_TESTED:
        return (
            f"It has values at {counted(found.tested, 'point')} well apart from the rest, and a model of the "
            f"objective needs {FEWEST_TESTED} to be tested on."
        )
    if found.explained < LEAST_EXPLAINED:
        return (
            f"A model of its evaluations explains {max(found.explained, 0):.0%} of the variance, which is "
            "too little. The objective may be flat, rugged or noisy, or the points too few or too clustered."
        )
    return "Models of different parts of its evaluations disagree, since too few points lie well apart."


def correlations(space: Space, result: Result) -> Markup:
    title, matrix = "Correlations", result.correlations
    if matrix is None:
        reason = "They need slopes at the best point, which a fit measures in its last calls."
        return section(title, note("The standard errors and correlations are not known.", reason))
    known = np.flatnonzero(np.isfinite(np.diag(matrix)))
    if len(known) < 2:
        return Markup()
    names, matrix = [short(space.names[at], letters=16) for at in known], matrix[np.ix_(known, known)]
    meaning = (
        "Near ±1, the data fix a combination of two parameters far better than either. Like the standard "
        "errors, these assume independent residuals of equal variance, and no parameter at a bound."
    )
    if len(known) <= _MOST_IN_MATRIX:  # the lower triangle, without the diagonal
        last = len(names) - 1
        rows = [[names[at], *map(_shaded, matrix[at, :at]), *[""] * (last - at)] for at in range(1, last + 1)]
        return section(title, table(["", *names[:-1]], rows, "matrix"), note(meaning))
    a, b = np.triu_indices(len(known), 1)
    strongest = np.argsort(-np.abs(matrix[a, b]), kind="stable")[:_MOST_PAIRS]
    rows = [[names[a[at]], names[b[at]], _shaded(matrix[a[at], b[at]])] for at in strongest]
    headings = ["Parameter", "Parameter", "Correlation"]
    return section(title, table(headings, rows, "matrix"), note("These are the strongest pairs.", meaning))


def _shaded(correlation: Floats) -> Markup:
    colour = "37,99,235" if correlation > 0 else "225,29,72"
    return tag("div", f"{correlation:+.3f}", style=f"background:rgba({colour},{0.45 * correlation**2:.2f})")
