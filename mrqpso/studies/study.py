"""A study, checked: each pair of a problem and an algorithm is a setting, run once for each seed."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mrqpso.problems.objective import Objective
from mrqpso.spec import Spec
from mrqpso.studies.rivals import Rival

# Where a run's convergence is sampled, as shares of the evaluations that it made.
CURVE_SHARES = (0.002, 0.01, 0.025, *(step / 20 for step in range(1, 21)))


@dataclass(frozen=True)
class StudySetting:
    """`key` stands for all that the user asked of it but the labels, and finds its finished runs."""

    problem: str
    algorithm: str
    key: str
    spec: Spec
    objective: Objective
    optimum: float | None
    batch: int  # the most runs that advance together
    rival: Rival | None = None  # it takes the place of the spec's method


@dataclass(frozen=True)
class Study:
    title: str
    settings: list[StudySetting]
    seeds: list[int]
    reference: str  # the algorithm that the others are tested against
    alpha: float
    targets: list[float]  # the errors for which expected running times are given


class Run(NamedTuple):
    """One finished run. `error` is `fun` less the problem's optimum, if that is known."""

    problem: str
    algorithm: str
    seed: int
    fun: float
    error: float | None
    nfev: int
    seconds: float
    cpu_seconds: float
    batch: int  # the runs that advanced together, sharing one random stream and their time
    curve: list[float]  # `score` at each of `CURVE_SHARES`; inf before the first value
    steps: Sequence[tuple[int, float]] = ()  # evaluations made, and `score` by then

    @property
    def score(self) -> float:
        """What tables show."""
        return self.fun if self.error is None else self.error


class FailedRun(NamedTuple):
    """The user's optimizer or a rival failed. The run is not stored, so the next `compare` tries it again."""

    problem: str
    algorithm: str
    seed: int
    message: str


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]
