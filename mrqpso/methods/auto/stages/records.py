"""The records of the stages. Each stage uses only some of the fields that may be absent."""

from typing import NamedTuple, TypedDict

from mrqpso.arrays import Floats, Ints
from mrqpso.evaluation.tally import Scored
from mrqpso.optimizers.cma_es import Gaussians

LAST_STAGE = "polish"


class Tried(TypedDict):
    """Points that have been evaluated, in a space with discrete variables."""

    digests: Ints
    scores: Floats


class Generation(TypedDict):
    """All that is needed to draw a generation of the shared CMA-ES again."""

    state: Gaussians
    size: int  # points, in all populations together
    stream: int


class StageRecord(TypedDict, total=False):
    """What one mapper is given. The first three fields are always there."""

    stage: str
    budget: int
    best: Scored | None  # of all earlier rounds
    merged: dict[str, float]  # stages that run first in this record, with their shares of its budget
    is_last: bool  # whether the round spends the rest of the run's budget
    first: Scored | None  # the run's first point, for the record that checks for noise
    tried: Tried
    runs: int  # independent runs that advance together
    z: Floats  # the points to start from, or to evaluate
    scores: Floats
    cells: int  # of the survey's partition
    cell_range: list[int]
    axes: Ints  # of the record's block
    layer: int  # which of the round's partitions into blocks it belongs to
    radius: float  # of the first step, as a share of the box
    joins: Floats  # points that combine the last round's steps
    base: Floats
    directions: Floats
    momentum: Floats
    generation: Generation


class StageDetails(TypedDict, total=False):
    """What a mapper reports and, once a reducer has merged the reports, what a round's summary holds."""

    stage: str
    is_last: bool
    z: Floats  # where searches ended
    scores: Floats
    mostly_fails: bool  # whether a whole sample of the box failed
    noise: float
    tried: Tried
    cell_count: int
    cells: Floats  # the best score in each region, for the report
    gain: float
    axes: Ints
    layer: int
    values: Floats  # the block's best coordinates
    base: Floats  # the point that the blocks started from
    joins: Floats
    directions: Floats
    generation: Generation
    generation_scores: Floats


class StagePlan(NamedTuple):
    """A round: its stage, its evaluations, and the fields in which its records differ."""

    stage: str
    budget: int
    records: list[StageRecord]
