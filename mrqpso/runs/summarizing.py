"""From a run's rounds to its `Result`, and to the reason why it stops."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation import traces
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.evaluation.ranking import is_feasible
from mrqpso.evaluation.reasons import FAILURES_KEPT
from mrqpso.evaluation.tally import Best, Tally, merged_trace, spent, total
from mrqpso.methods import method_of, optima
from mrqpso.methods.base import Past, tally_of
from mrqpso.runs.estimates import Fit, always_missing, fit_at, noisy_estimate
from mrqpso.runs.front import Front
from mrqpso.runs.pareto_result import ParetoResult
from mrqpso.runs.result import FailedCall, HistoryPoint, Optimum, Result, Stop
from mrqpso.runs.table import Rows, Table
from mrqpso.spec import Spec

_MESSAGES: dict[Stop, str] = {
    "max_evals": "used the budget of evaluations (max_evals)",
    "iterations": "made the given number of iterations",
    "exhausted": "tried every point",
    "target": "reached the target",
    "patience": "stopped after so many calls without gain (patience)",
    "time": "stopped at the time limit (max_time)",
    "callback": "stopped by the callback",
    "replayed": "reached the end of the run that it replays",
    "interrupted": "interrupted",
    "unfinished": "not finished",
}
_UNCONVERGED = 5  # variances of a residual for each variable, which noise alone does not put in a shortfall


class InProgress(NamedTuple):
    """What is known of a round that has not finished."""

    tallies: Sequence[Tally] = ()
    calls: Evaluations | None = None
    seconds: float = 0.0


def final_stop(spec: Spec, past: Past) -> Stop | None:
    """Return the reason why no round follows these, if none does."""
    tally, size, campaign = past.tally(spec), spec.space.size, past.campaign
    if spec.rules.on_target(tally["best"]):
        return "target"
    points = tally["nfev"] + (spec.prior["points"] if spec.prior else 0)
    if size and points >= size and spec.has_proposer and not spec.noisy and len(campaign.known.keys) >= size:
        return "exhausted"
    if spent(past.summaries) >= spec.max_evals:
        return "max_evals"
    if spec.patience:
        idle = campaign.idle if spec.has_proposer else tally["nfev"] - _gains(past, ())[-1:, 0].sum()
        if idle >= spec.patience:
            return "patience"
    has_iterated = past.summaries and past.summaries[-1]["details"].get("iterated")
    return "iterations" if has_iterated or campaign.log.finished else None


def table_of(past: Past, calls: Evaluations | None) -> Table:
    spec = past.campaign.spec
    tables = [*(summary.get("evaluations") for summary in past.summaries), calls if spec.table else None]
    return Table(spec.space, [Rows(number, rows) for number, rows in enumerate(tables, 1) if rows])


def make_result(past: Past, now: InProgress, stop: Stop, seconds: float) -> Result | None:
    """Return the best so far, or None if nothing has been evaluated."""
    spec, summaries = past.campaign.spec, past.summaries
    if now.calls and len(now.calls) > (posted := total(now.tallies))["nfev"]:  # the tallies lag behind
        now = now._replace(tallies=[tally_of(spec, now.calls, posted["failures"])])
    tally = total([past.tally(spec), *now.tallies])
    if (best := tally["best"]) is None:
        return None
    sign, optimum = -1 if spec.rules.maximize else 1, spec.objective.get("optimum")
    history = _trace(past, now, tally["nfev"], best["score"])
    offered = method_of(spec).optima(summaries) if summaries else []
    message = _MESSAGES[stop] if spec.space.free.any() else "every variable is fixed, so one point was tried"
    if spec.rules.target is not None and stop in ("max_evals", "iterations", "exhausted"):
        message += ", short of the target"
    if estimate := noisy_estimate(past):
        score = math.inf if estimate.violation else sign * estimate.fun
        best = {**best, "x": estimate.x, "fun": estimate.fun, "violation": estimate.violation, "score": score}
    elif spec.noisy:
        message += "; fun is the luckiest call so far, and not yet an estimate"
    fit, table = fit_at(best["x"], past), table_of(past, now.calls)
    flaw = _flaw(past, tally, best) or (_unconverged(spec, fit, estimate.fun) if estimate else None)
    found = optima.distinct([{"x": best["x"], "score": best["score"]}, *offered], spec.space)
    result = Result(
        x=best["x"].copy(),
        fun=best["fun"],
        nfev=tally["nfev"],
        success=flaw is None and stop not in ("interrupted", "unfinished"),
        message=f"{flaw}; {message}" if flaw else message,
        seed=spec.seed,
        stop=stop,
        error=None if optimum is None or spec.rules.maximize else best["fun"] - optimum,
        violation=best["violation"],
        nfailed=tally["nfailed"],
        method=spec.method_name,
        optimizer=spec.optimizer_name,
        rounds=len(summaries),
        seconds=seconds + now.seconds,
        variables=spec.space.named(best["x"]),
        options=dict(spec.options),
        optima=[Optimum(point["x"].copy(), sign * point["score"]) for point in found],
        failures=[
            FailedCall(call["x"].copy(), call["message"]) for call in tally["failures"][:FAILURES_KEPT]
        ],
        history=[HistoryPoint(int(n), sign * score) for n, score in history.tolist()],
        outputs=(dict(estimate.outputs) if estimate else dict(best.get("outputs", ()))) or None,
        fun_error=estimate.fun_error if estimate else None,
        residuals=fit.residuals,
        covariance=fit.covariance,
        table_complete=None if spec.table is None else len(table) >= tally["nfev"],
        _table=table,
        _prior=past.prior,
        _failures=tally["failures"],
        _spec=spec,
    )
    if spec.objectives:
        return ParetoResult.of(result, Front.of(spec, [past.prior, *past.tables, now.calls]))
    return result


def _flaw(past: Past, tally: Tally, best: Best) -> str | None:
    if best["score"] == math.inf and not math.isfinite(best["fun"]):
        if missing := always_missing(past):
            which = ", ".join(map(str, missing[:5])) + ", …" * (len(missing) > 5)
            return (
                f"no finite value was seen, since the residual at index {which} was NaN in every call. Leave "
                "out a missing measurement, or mask it, as with np.ma.masked_invalid(data)"
            )
        failures = f" (the first failure: {tally['failures'][0]['message']})" if tally["failures"] else ""
        return f"no finite value was seen in {tally['nfev']:,} evaluations{failures}"
    if best["violation"] > 0:
        return f"no feasible point was found: the least constraint violation is {best['violation']:.6g}"
    return None


def _unconverged(spec: Spec, fit: Fit, fun: float) -> str | None:
    """Only a noisy fit is held to this, since its user cannot see from the values that it still gains."""
    variance = (fun - fit.shortfall) / (1 if fit.residuals is None else len(fit.residuals))
    if fit.shortfall > _UNCONVERGED * (spec.space.dim + 3) * variance > 0:
        return f"the fit has not converged: its slopes promise {fit.shortfall / fun:.0%} less"
    return None


def _gains(past: Past, tallies: Sequence[Tally]) -> Floats:
    parts, before = [], 0
    for summary in past.summaries:
        parts.append(summary["trace"] + [before, 0])
        before += summary["nfev"]
    return traces.improvements(np.concatenate([*parts, merged_trace(tallies) + np.array([before, 0])]))


def _trace(past: Past, now: InProgress, nfev: int, best: float) -> Floats:
    """Return the improvements on the best feasible score, and a last point at the end of the run."""
    trace = _gains(past, now.tallies)
    trace = np.vstack([trace[(trace[:, 0] < nfev) & (trace[:, 1] >= best)], [nfev, best]])
    return trace[is_feasible(trace[:, 1])]
