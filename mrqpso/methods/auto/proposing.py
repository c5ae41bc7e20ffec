"""A campaign as MapReduce rounds.

With `slots`, the driver asks for a round's points and the mappers only evaluate them. Without, one mapper
carries the campaign on for many batches a round, so that a cluster starts few jobs. An asynchronous run has
a record for each point, whose key follows from its id.
"""

import time
from dataclasses import replace
from math import ceil
from typing import Any, NamedTuple, TypedDict

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.campaign.campaign import Campaign, Snapshot
from mrqpso.campaign.log import Log
from mrqpso.evaluation.evaluations import check_residual_counts
from mrqpso.evaluation.journal import Entry
from mrqpso.evaluation.reasons import each_message
from mrqpso.methods.base import Plan, Task
from mrqpso.methods.work import Payload, Record, record_key

_ROUNDS_WITHOUT_SLOTS, _MOST_ROUNDS = 5, 1000
# A round's rows are copied several times on their way to the log, so one with many residuals ends early.
_MANY_RESIDUALS, _EARLY = 2**18, 0.25


class PointsRecord(TypedDict):
    ids: list[int]
    x: Floats


class SearchRecord(TypedDict):
    campaign: Snapshot
    budget: int  # of this record, which its last batch may pass


class EndedCall(NamedTuple):
    entry: Entry
    began: float | None = None  # seconds since the epoch
    note: str = ""


def plan(campaign: Campaign, number: int, most_rounds: int | None) -> Plan:
    spec, log = campaign.spec, campaign.log
    if not log.pending:  # otherwise an earlier attempt asked for this round's points
        rounds = max((most_rounds or _MOST_ROUNDS) - spec.noisy, 1)  # a noisy run's last calls take one
        budget = spec.max_evals if spec.noisy else spec.demand.calls
        if spec.slots is None and not campaign.is_ending:
            share = ceil(budget / min(rounds, _ROUNDS_WITHOUT_SLOTS))
            return Plan([record_key(0)], [SearchRecord(campaign=campaign.snapshot(), budget=share)])
        slots = budget if spec.slots is None or (campaign.is_ending and most_rounds) else spec.slots
        campaign.ask(number, slots * ceil(budget / slots / rounds))
    return _dealt(log, spec.slots or 1) if log.pending else Plan([], [])  # a constraint held all back


def dealt_ids(log: Log) -> list[int]:
    """Return the ids of the first round that has pending points. A record's key is its place among them."""
    return log.rounds[log.round_of[next(iter(log.pending))]].ids


def _dealt(log: Log, slots: int) -> Plan:
    """A record's points follow one another, so that a journal's key and call tell the id."""
    ids = dealt_ids(log)
    places = [place for place, id_ in enumerate(ids) if id_ in log.pending]
    shares = np.array_split(places, min(slots, len(ids)) if len(places) == len(ids) else len(places))
    each = [ids[share[0] : share[-1] + 1] for share in shares]
    records = [PointsRecord(ids=some, x=log.points(some)) for some in each]
    return Plan([record_key(share[0]) for share in shares], records)


def single_record(log: Log, id_: int) -> Record:
    return record_key(id_ - 1), PointsRecord(ids=[id_], x=log.points([id_]))


def id_of(key: str) -> int:
    return int(key) + 1


def ended_calls(summary: Payload) -> dict[int, EndedCall | None]:
    """Return the call of each of a summary's single records by its id, or None if it was not made."""
    calls: dict[int, EndedCall | None] = dict.fromkeys(map(id_of, summary["sources"]))
    details, rows = summary["details"], summary["evaluations"]
    messages = each_message(summary["failures"], rows.x[rows.failed] if rows else [])
    for at, id_ in enumerate(details.get("told", ())):
        row = rows.take(np.array([at]))
        entry = Entry(row, next(messages) if row.failed[0] else None)
        calls[id_] = EndedCall(entry, details["began"][at], summary["note"])
    return calls


def map_record(task: Task, record: Any) -> None:
    """Leave in the task's details what the log's entry needs beside the rows."""
    evaluator, space = task.evaluator, task.spec.space
    noise = task.spec.generator(task.round_number, task.index)
    if "ids" in record:
        rows = evaluator.evaluate(space.encode(record["x"]), noise, record["x"]).evaluations
        began = time.time() - np.nan_to_num(rows.seconds)[::-1].cumsum()[::-1]
        task.details = {"told": record["ids"][: len(rows)], "began": began.round(4).tolist()}
        return
    snapshot, budget = record["campaign"], record["budget"]
    campaign = Campaign.from_snapshot(task.spec, snapshot)
    campaign.repair = task.repair
    log, measured = campaign.log, replace(snapshot["earlier"], residuals=snapshot["residuals"])
    while campaign.left and not campaign.is_ending and evaluator.spent < budget:
        if evaluator.spent and (evaluator.should_stop() or log.finished):
            break
        ids = campaign.ask(len(log.rounds))
        x = log.points(ids)
        if len(rows := evaluator.evaluate(space.encode(x), noise, x).evaluations) < len(ids):
            return  # time ran out, so the round will be redone
        check_residual_counts([measured, rows])
        measured = rows if rows.residuals.shape[1] else measured
        campaign.tell(ids, rows)
        if evaluator.spent * rows.residuals.shape[1] > _MANY_RESIDUALS and not task.spec.options["rounds"]:
            budget = _EARLY * record["budget"]
    task.details = {"origins": list(log.origins.values()), "state": log.state, "finished": log.finished}


def summarize(details: list[Any]) -> Payload:
    if "told" not in details[0]:
        return details[0]
    # A record that an earlier release finished does not say when it began.
    keys = [key for key in ("told", "began") if all(key in part for part in details)]
    return {key: [item for part in details for item in part[key]] for key in keys}
