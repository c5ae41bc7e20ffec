"""Warnings about a run that works, but is probably not what its user wants."""

import time
from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from mrqpso.errors import warn_caller
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.mapreduce.runner import Launch
from mrqpso.methods.base import Past
from mrqpso.runs.progress import Pace, Progress
from mrqpso.runs.run_directory import FinishedRound
from mrqpso.spec import Spec

_BUSY_WITHOUT_SLOTS = 8  # workers that the batches of one record can occupy
_EVALS_PER_AXIS_AND_RECORD = 20_000  # about the budget at which the stages get one more record
_LONG_SECONDS, _SECONDS_WATCHED = 1800, 2
_FEWEST_EQUAL_VALUES = 5
_BUSY_ENOUGH, _SLOWEST_SHARE = 0.7, 0.5  # shares of the slots' time, and of a round's
_LEAST_LOST = 0.5  # seconds
_ON_ONE_MACHINE = ("direct", "inline", "local")


def warn_of_idle_workers(spec: Spec, launch: Launch) -> None:
    on_one_machine = launch.runner in _ON_ONE_MACHINE
    if spec.slots is not None:
        if launch.workers >= 2 * spec.slots and on_one_machine:
            warn_caller(f"slots is {spec.slots:,}, so most of the {launch.workers:,} workers will be idle")
        return
    records = spec.max_evals // (_EVALS_PER_AXIS_AND_RECORD * spec.space.dim)
    records = 1 if spec.has_proposer or spec.space.size else records
    is_narrow = max(records, 1) * _BUSY_WITHOUT_SLOTS < launch.workers if on_one_machine else records < 2
    if spec.method_name == "auto" and is_narrow and not spec.options.get("records"):
        who = f"most of the {launch.workers:,} workers" if on_one_machine else "most of the cluster"
        advice = "Say how many calls can run at once, with slots=N or --slots N"
        warn_caller(f"{who} will be idle on this budget. {advice}")


def warn_of_uneven_calls(spec: Spec, launch: Launch, rounds: Sequence[FinishedRound]) -> None:
    """Speak if these rounds left their slots idle, and did so by waiting for their slowest calls."""
    if spec.asynchronous or spec.method_name != "auto" or not spec.slots:
        return
    timed = [(rows.seconds, one.seconds) for one in rounds if (rows := one.summary.get("evaluations"))]
    if not timed:
        return
    slots = min(spec.slots, launch.workers) if launch.runner in _ON_ONE_MACHINE else spec.slots
    calls = [np.nan_to_num(seconds) for seconds, _ in timed]
    longest, mean, whole = np.array(
        [(c.max(), c.mean(), t) for c, (_, t) in zip(calls, timed, strict=True)]
    ).T
    busy = sum(map(np.sum, calls)) / (slots * whole.sum() or 1)
    has_waited = np.median(longest - _SLOWEST_SHARE * whole) > 0 and (longest - mean).sum() > _LEAST_LOST
    if slots > 1 and has_waited and max(busy, mean.sum() / longest.sum()) < _BUSY_ENOUGH:
        warn_caller(
            f"the {slots:,} slots were busy {busy:.0%} of the time and idle {1 - busy:.0%}, since each round "
            "waited for its slowest call. With asynchronous=True or --asynchronous, a free slot gets a new "
            "point at once"
        )


class LongBudgetWarning:
    """It follows the progress, and speaks once if a budget that the user did not choose will take long."""

    def __init__(self) -> None:
        self._pace: Pace | None = Pace(None)
        self._earliest = np.inf  # it waits a little after the first call, since workers are slow to start

    def __call__(self, progress: Progress) -> None:
        if not (self._pace and (rate := self._pace.rate(progress))):
            return
        self._earliest = min(self._earliest, time.monotonic() + _SECONDS_WATCHED)
        if time.monotonic() >= self._earliest and progress.max_evals / rate > _LONG_SECONDS:
            self._pace, left = None, timedelta(seconds=round(min(progress.max_evals / rate, 1e12)))
            warn_caller(
                f"the default budget of {progress.max_evals:,} evaluations will take about {left}. "
                "Give max_evals or --max-evals; a stopped run can be resumed with a smaller one"
            )


def warn_of_values(spec: Spec, past: Past) -> None:
    """Look at a finished run's evaluations for noise, and for an objective that never changes."""
    of_stages = (summary["details"].get("noise") for summary in past.summaries)
    if noise := next(filter(None, of_stages), None) or past.campaign.noise_seen():
        warn_caller(
            f"the objective seems noisy: two calls at all but the same point differed by {noise:.3g}, so the "
            "best value may be a lucky draw. Use noisy=True or --noisy"
        )
    if not spec.objectives and (value := _only_value(past.tables)) is not None:
        advice = "; if that is the wrong number of the output, name the right one with --value or Outputs"
        is_program = spec.objective["kind"] == "command"
        warn_caller(
            f"every call gave {value!r}, so the search had nothing to go by{advice if is_program else ''}"
        )


def _only_value(tables: list[Evaluations]) -> float | None:
    values = np.concatenate([np.empty(0), *(table.value[~table.failed] for table in tables)])
    if len(values) < _FEWEST_EQUAL_VALUES or any(table.excess.shape[1] for table in tables):
        return None
    return float(values[0]) if (values == values[0]).all() else None
