"""The sections on a fit: what to beware of, and the observations beside what the model gives."""

from collections.abc import Iterator, Mapping

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.problems.observations import Observed
from mrqpso.report import charts
from mrqpso.report.markup import Markup, counted, note, section, short, tag
from mrqpso.report.points import with_unit
from mrqpso.runs.cautions import cautions, observed_of
from mrqpso.runs.result import Result
from mrqpso.spec import Spec

_MOST_SERIES = 12


def calibration(spec: Spec, result: Result, units: Mapping[str, str]) -> Iterator[Markup]:
    if found := cautions(spec, result):
        yield section("Cautions", *(note(f"{caution[0].upper()}{caution[1:]}.") for caution in found))
    if (observed := observed_of(spec)) and result.residuals is not None and np.isfinite(result.fun):
        yield _observed_and_simulated(observed, result.residuals, units)


def _observed_and_simulated(observed: Observed, residuals: Floats, units: Mapping[str, str]) -> Markup:
    sigmas = np.zeros(len(observed.values)) if observed.sigmas is None else observed.sigmas
    simulated = observed.values + observed.misfits(residuals) * (1 if observed.sigmas is None else sigmas)
    title, bars = "Observed and simulated", "Bars are one standard deviation." * bool(np.any(sigmas > 0))
    if not observed.key:
        svg = charts.agreement(*(column[observed.used] for column in (simulated, observed.values, sigmas)))
        meaning = note("Each dot is an observation, and an exact fit lies on the line.", bars)
        return section(title, tag("div", tag("figure", svg), tag("figure"), class_="charts"), meaning)
    figures = []
    for name, entries in list(observed.series.items())[:_MOST_SERIES]:
        entries = entries[~np.isnan(observed.values[entries])]
        entries = entries[observed.moments[entries].argsort(kind="stable")]
        columns = (column[entries] for column in (observed.moments, simulated, observed.values, sigmas))
        svg = charts.series(*columns, are_dates=isinstance(observed.times[entries[0]], str))
        caption = short(with_unit(name, units)), " against ", short(with_unit(observed.key, units))
        figures.append(tag("figure", svg, tag("figcaption", *caption)))
    more = len(observed.series) - len(figures)
    meaning = note(
        "Dots are the observations, and the line joins the best fit's values at their times.",
        bars,
        f"The page leaves out {counted(more, 'further name')}." * bool(more),
    )
    return section(title, tag("div", *figures, class_="charts"), meaning)
