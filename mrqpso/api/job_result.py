"""The result of a job in jobs/ whose rounds mrjob runs, with no driver to count the records."""

from collections import Counter
from typing import Any

from mrqpso.errors import InputError
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.methods.base import Past
from mrqpso.methods.records import Summary
from mrqpso.runs.summarizing import InProgress, final_stop, make_result
from mrqpso.spec import Spec


def job_result(
    spec: Spec, prior: Evaluations | None, earlier: list[Summary], summary: Summary, keys: list[str]
) -> dict[str, Any]:
    """Add a round's `summary` to the `earlier` ones, and return the result. `keys` name its records."""
    sent, returned = Counter(keys), Counter(summary["sources"])
    if twice := returned - sent:
        raise InputError(f"record {min(twice)} was mapped more than once")
    if not final_stop(spec, Past.of(spec, earlier, prior)):  # or this step was one too many, and did nothing
        earlier.append(summary)
    past = Past.of(spec, earlier, prior)
    missing = (sent - returned).total()
    stop = None if missing else final_stop(spec, past)
    result = make_result(past, InProgress(), stop or "unfinished", 0)
    assert result
    content = {name: value for name, value in result.to_dict().items() if name != "seconds"}
    if missing:
        content["message"] += f": {missing:,} of the round's {len(sent):,} records are missing"
    return content
