"""Why a fit's answer or its standard errors may mislead, in sentences for a warning and for the report."""

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.problems.observations import Observed
from mrqpso.runs.result import Result
from mrqpso.spec import Spec

_AT_BOUND, _OF_ERROR, _NEAR_BOUND = 1e-9, 0.01, 1e-4  # shares: of the box, a standard error, and the box
_CORRELATED, _SIGNIFICANT = 0.4, 2.5  # from here errors are 1.5 times too small; standard errors of that
_EXACT = 1e-6  # a fit whose scatter moves no variable by this share of its value has no scatter to judge


def observed_of(spec: Spec) -> Observed | None:
    table = spec.objective.get("least_squares", {}).get("observations")
    return Observed.of(table) if table else None


def cautions(spec: Spec, result: Result) -> list[str]:
    if result.residuals is None or not np.isfinite(result.fun):
        return []
    return [*_at_bounds(spec, result), *_autocorrelated(spec, result, result.residuals)]


def _at_bounds(spec: Spec, result: Result) -> list[str]:
    space, errors = spec.space, result.standard_errors
    gaps = np.abs(space.bounds - result.x)
    widths = np.where(space.log, result.x, np.ptp(space.bounds, axis=0))
    near = np.clip(
        _OF_ERROR * np.nan_to_num(0 if errors is None else errors), _AT_BOUND * widths, _NEAR_BOUND * widths
    )
    sides = [
        f"{space.names[at]!r} ended on its {('lower', 'upper')[side]} bound, {space.bounds[side, at]:g}"
        for at, side in np.argwhere((gaps <= near).T & (space.free & ~space.integer)[:, None]).tolist()
    ]
    more = f", and {len(sides) - 5} more" if len(sides) > 5 else ""
    advice = "The best fit may lie beyond, and the standard errors ignore bounds"
    return [f"{'; '.join(sides[:5])}{more}. {advice}"] if sides else []


def _autocorrelated(spec: Spec, result: Result, residuals: Floats) -> list[str]:
    """Errors of lag-one correlation ρ widen a mean's standard error by √((1 + ρ)/(1 − ρ))."""
    observed, errors, series = observed_of(spec), result.standard_errors, [residuals]
    if errors is None or (observed and not observed.key):
        return []
    if spec.objective["least_squares"].get("absolute_sigma"):
        errors = errors * np.sqrt(np.mean(residuals**2))
    if not (
        np.nan_to_num(errors, posinf=0)
        > _EXACT * np.abs(result.x) + _AT_BOUND * np.ptp(spec.space.bounds, axis=0)
    ).any():
        return []
    if observed:
        misfits = observed.misfits(residuals)
        series = [misfits[at[observed.moments[at].argsort(kind="stable")]] for at in observed.series.values()]
    series = [values[np.abs(values) > 0] for values in series]  # nor NaN
    pairs = sum(max(len(values) - 1, 0) for values in series)
    rho = sum(values[1:] @ values[:-1] for values in series) / (residuals @ residuals or 1)
    if rho < _CORRELATED or rho * np.sqrt(pairs) < _SIGNIFICANT:
        return []
    return [
        f"the residuals are autocorrelated ({rho:.2f} from each to the next), so the standard errors are too "
        f"small, perhaps {np.sqrt((1 + rho) / (1 - rho)):.1f} times. The model misses something, or the "
        "measurements' errors are not independent"
    ]
