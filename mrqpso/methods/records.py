"""The records that every method shares: what a mapper reports, and what the driver learns of a round."""

from typing import Any, NotRequired, TypedDict

from mrqpso.arrays import Floats
from mrqpso.evaluation.tally import Tally


class LocalOptimum(TypedDict):
    x: Floats
    score: float
    cell: NotRequired[int]


class Outcome(Tally):
    cut_short: bool  # by the deadline
    details: Any  # the method's own record, which is empty if no search began
    optima: list[LocalOptimum]


class Report(Outcome):
    """One mapped record's outcome."""

    source: str


class Summary(Outcome):
    """One round's outcome."""

    sources: list[str]
