#!/usr/bin/env python3
"""DDE-MR as an MRJob, with a step for each round: an island in, the island and its migrants out.

    python jobs/mr_dde.py                                   # a short run in 30 dimensions
    python jobs/mr_dde.py configs/dde-mr.toml -r hadoop --conf-path mrjob.conf
    python jobs/mr_dde.py --plan | python jobs/mr_dde.py --mapper | sort | python jobs/mr_dde.py --reducer

docs/jobs.md describes the switches and the records.
"""

from collections.abc import Iterable
from math import ceil
from typing import Any

from mrqpso.cli.job import RESULT, SUMMARY, MethodJob, Pairs
from mrqpso.methods.islands import DDEMR, Island


class DDEJob(MethodJob[DDEMR]):
    METHOD = "dde-mr"
    PROBLEM, DIM = "yao:f5", 30

    def mapper(self, number: int, island: Island) -> Pairs:
        """Evolve one island for `interval` generations, and send its best members to its neighbours."""
        with self.task(number) as task:
            island, migrants = self.method.evolve(task, island)
        yield number, island
        for neighbour in self.method.neighbours(number):
            yield neighbour, migrants
        yield SUMMARY, task.report()

    def reducer(self, key: int | str, records: Iterable[Any]) -> Pairs:
        """Let an island's migrants displace its worst members. One more key gathers the best so far."""
        if key == SUMMARY:
            yield RESULT, self.result(self.work.summary(list(records)))
        elif island := self.method.admit_migrants(self.work.spec, list(records)):
            yield key, island

    def steps(self) -> list[Any]:
        """Repeat the step until the budget is spent."""
        spec = self.work.spec
        each_round = spec.options["islands"] * spec.options["interval"] * spec.optimizer.population
        return list(super().steps()) * ceil(spec.max_evals / each_round)


if __name__ == "__main__":
    DDEJob.run()
