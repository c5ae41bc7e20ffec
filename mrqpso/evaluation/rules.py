"""What a run's spec asks of every evaluation, and what a runner provides for them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from mrqpso.evaluation.journal import Journal
from mrqpso.evaluation.tally import Best, Tally
from mrqpso.options import option


@dataclass(frozen=True, kw_only=True)
class ConstraintOptions:
    tolerance: float = option(1e-6, "how far from exact an equality constraint may be", low=0)
    repair: bool = option(True, "move points onto equality constraints before evaluating them")


@dataclass(frozen=True)
class Rules:
    maximize: bool = False
    target: float | None = None
    on_error: Literal["raise", "skip"] = "raise"
    eval_timeout: float | None = None
    retries: int = 0

    def on_target(self, best: Best | None) -> bool:
        if self.target is None or best is None or best["violation"] > 0:
            return False
        return bool(best["score"] <= (-self.target if self.maximize else self.target))


@dataclass(frozen=True)
class Resources:
    """What a runner provides to one record. Only the deadline can change the answer."""

    workers: int = 1  # processes that may share the points of a batch
    journal: Journal | None = None
    deadline: float | None = None  # seconds since the epoch
    on_tally: Callable[[Tally], None] | None = None  # is given the record's progress now and then
    run_dir: Path | None = None  # where calls may keep files
    after_crash: bool = False  # whether a process has died while it mapped a record of this run
