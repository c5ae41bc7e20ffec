"""What the records and the reports of all stages have in common.

A stage adds fields of its own, whose types stand beside its code. All lie side by side in one JSON object.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, NotRequired, TypedDict, TypeGuard, TypeVar

from mrqpso.arrays import Floats, Ints
from mrqpso.evaluation.tally import Scored

LAST_STAGE = "polish"

Fields = Mapping[str, object]  # any stage's own
F = TypeVar("F", bound=Fields)


class Tried(TypedDict):
    """Points that have been evaluated, in a space with discrete variables."""

    digests: Ints
    scores: Floats


class ScoredPoints(TypedDict):
    """In a record, the points to start from. In a report or a summary, where searches ended."""

    z: Floats
    scores: Floats


class Block(TypedDict):
    axes: Ints  # the only ones along which the record searches


class StageRecord(TypedDict):
    """What every mapper is given."""

    stage: str
    budget: int
    best: Scored | None  # of all earlier rounds
    is_last: bool  # whether the round spends the rest of the run's budget
    merged: NotRequired[dict[str, float]]  # stages that run first, with their shares of the record's budget
    first: NotRequired[Scored | None]  # the run's first point, for the record that checks for noise
    tried: NotRequired[Tried]


class StageDetails(TypedDict):
    """What every mapper reports, and every round's summary holds."""

    stage: str
    is_last: bool
    mostly_fails: NotRequired[bool]  # whether a whole sample of the box failed
    noise: NotRequired[float]
    tried: NotRequired[Tried]


class StagePlan(NamedTuple):
    """A round: its stage, its evaluations, and the stage's own part of each record."""

    stage: str
    budget: int
    parts: Sequence[Fields]
    merged: dict[str, float] | None = None


def holds(record: Fields, kind: type[F]) -> TypeGuard[F]:
    """Tell whether a record, a report or a summary has the fields that the `TypedDict` requires.

    A report lacks its stage's own fields if the budget or the time ran out before that stage began.
    """
    return bool(vars(kind)["__required_keys__"] <= record.keys())
