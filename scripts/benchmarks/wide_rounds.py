"""Time the parts of a round with many slots that no cluster can share out: proposing, and the one reducer.

python -m scripts.benchmarks.wide_rounds 1000 10000
"""

import sys
import time
from pathlib import Path

import numpy as np

import mrqpso
from mrqpso.mapreduce.direct import InMemory
from mrqpso.mapreduce.records import from_line, to_line
from mrqpso.mapreduce.runner import RUNNERS, Launch, Round, RoundOutput
from mrqpso.mapreduce.tasks import Assignment
from mrqpso.methods.work import Work

DIM, ROUNDS = 10, 4


class TimingRunner(InMemory):
    """Passes records as lines, as a cluster does, and prints each round's CPU times and sizes."""

    def __init__(self, work: Work, launch: Launch, run_dir: Path | None) -> None:
        super().__init__(work, launch, run_dir)
        self._last_ended = time.process_time()

    def run(self, round_: Round) -> RoundOutput:
        lines = [to_line(*record) for record in round_.records or ()]
        driver, assignment = time.process_time() - self._last_ended, Assignment(self.work, round_.number)
        reports = [report for line in lines for report in assignment.map_line(line)]
        began = time.process_time()
        (summary,) = assignment.reduce_lines(reports)
        self._last_ended = time.process_time()
        print(
            f"{round_.size:,} slots, round {round_.number + 1}: driver {driver:.2f} s, "
            f"reducer {self._last_ended - began:.2f} s, reports {sum(map(len, reports)) / 1e6:.1f} MB"
        )
        return RoundOutput([from_line(summary)[1]], None)


def ellipsoid(x: np.ndarray) -> float:
    return float((x - 0.3) ** 2 @ np.arange(1, DIM + 1))


if __name__ == "__main__":
    RUNNERS["timing"] = "__main__:TimingRunner"
    for slots in map(int, sys.argv[1:]):
        mrqpso.minimize(
            ellipsoid, [(-1, 1)] * DIM, slots=slots, max_evals=ROUNDS * slots, seed=0, runner="timing"
        )
