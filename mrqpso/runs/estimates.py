"""What a result says beyond its best call: a noisy run's estimate, a fit's covariance, and roots."""

from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.evaluations import Evaluations, concatenated
from mrqpso.methods.base import Past
from mrqpso.proposers.blas import one_blas_thread
from mrqpso.proposers.least_squares.roots import Roots


class Estimate(NamedTuple):
    x: Floats
    fun: float
    fun_error: float
    violation: float
    outputs: dict[str, float]  # the mean of each that is a number in every call


class Fit(NamedTuple):
    residuals: Floats | None = None
    covariance: Floats | None = None
    shortfall: float = 0.0  # by which a noisy fit's sum of squares could still fall


def noisy_estimate(past: Past) -> Estimate | None:
    """Return the mean of the fresh calls at the recommended point, if some of them have succeeded."""
    log = past.campaign.log
    rows = concatenated(list(filter(None, map(log.outcome, past.campaign.confirmations()))), 0)
    rows = rows.take(np.flatnonzero(np.isfinite(rows.value) & (rows.x == rows.x[:1]).all(axis=1)))
    if not rows:
        return None
    mean, error = _mean_and_error(rows.value)
    error = error or _least_difference(past) / len(rows)
    outputs = {
        name: _mean_and_error(np.array(cells))[0]
        for name, cells in rows.outputs.items()
        if not any(isinstance(cell, str) or cell != cell for cell in cells)
    }
    return Estimate(rows.x[0], mean, error, _mean_violation(rows), outputs)


@np.errstate(invalid="ignore")
def _mean_and_error(values: Floats) -> tuple[float, float]:
    scale = 2.0 ** (np.frexp(np.abs(values).max())[1] - 1.0)  # exact, and squares stay within range
    error = (values / scale).std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return float((values / scale).mean() * scale), float(error * scale)


def _least_difference(past: Past) -> float:
    """Return the least by which two successive calls at one point have differed, or 0 if none have.

    A count or a yes-or-no outcome may give one value n times by chance, and still be off by 3/n of a step.
    """
    rows = concatenated(past.tables, 0)
    steps = np.abs(np.diff(rows.value))[(rows.x[1:] == rows.x[:-1]).all(axis=1)]
    return float(steps[steps > 0].min()) if (steps > 0).any() else 0.0


def _mean_violation(rows: Evaluations) -> float:
    """A noisy limit is judged by its mean, as the value is."""
    return float(np.maximum(rows.excess.mean(axis=0), 0).sum()) if rows.violation.any() else 0.0


def fit_at(x: Floats, past: Past) -> Fit:
    campaign, space = past.campaign, past.campaign.spec.space
    tables = [rows for rows in past.tables if rows.residuals.shape[1]]
    found = [row for rows in tables for row in rows.residuals[(rows.x == x).all(axis=1) & ~rows.failed]]
    if not found:
        return Fit()
    residuals, u, unit = np.mean(found, axis=0), space.to_unit(x[None])[0], None
    spec, shortfall = campaign.spec, 0.0
    if spec.has_proposer:
        scatter = None if spec.objective["least_squares"].get("absolute_sigma") else residuals
        with one_blas_thread():
            unit = campaign.proposer.covariance(campaign.state, campaign.seen, u, scatter)
            if spec.noisy:
                shortfall = campaign.proposer.shortfall(campaign.state, campaign.seen, residuals)
    if unit is None:
        return Fit(residuals, None, shortfall)
    scale = np.ptp(space.box, axis=0) * np.where(space.log, x, 1)[space.free]
    matrix = np.zeros((len(x), len(x)))
    matrix[np.ix_(space.free, space.free)] = unit * np.outer(scale, scale)
    return Fit(residuals, matrix, shortfall)


def always_missing(past: Past) -> list[int]:
    """Return the residuals that were NaN in every call, if others were not."""
    parts = [np.isnan(rows.residuals).all(axis=0) for rows in past.tables if rows.residuals.shape[1]]
    missing = np.all(parts, axis=0) if len({part.size for part in parts}) == 1 else np.ones(1, bool)
    return [] if missing.all() else list(np.flatnonzero(missing).tolist())


def roots_found(past: Past) -> Floats:
    campaign, spec = past.campaign, past.campaign.spec
    if not spec.has_proposer:  # every variable is fixed
        rows = concatenated(past.tables, 0)
        return rows.x[~rows.failed & (np.abs(rows.residuals).sum(axis=1) < spec.demand.tol)]
    assert isinstance(campaign.proposer, Roots)
    with one_blas_thread():
        return spec.space.from_unit(campaign.proposer.found(campaign.state, campaign.seen))
