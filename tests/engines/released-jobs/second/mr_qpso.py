#!/usr/bin/env python3
"""MRQPSO (Li, Chen, Wang, Jiao and Xue, 2017) as an MRJob: cells in, the minimum out.

    python jobs/mr_qpso.py                                  # a short run on the paper's problem
    python jobs/mr_qpso.py configs/mrqpso.toml -r hadoop --conf-path mrjob.conf
    python jobs/mr_qpso.py --plan | python jobs/mr_qpso.py --mapper | sort | python jobs/mr_qpso.py --reducer

docs/jobs.md describes the switches and the records.
"""

from collections.abc import Iterable

from mrqpso.cli.job import RESULT, SUMMARY, MethodJob, Pairs
from mrqpso.methods.cells import MRQPSO, BlockRecord
from mrqpso.methods.records import Report


class MRQPSOJob(MethodJob[MRQPSO]):
    METHOD = "mrqpso"
    PROBLEM, DIM = "cec2013:f24", 10

    def mapper(self, block: int, cells: BlockRecord) -> Pairs:
        """Run an independent swarm in each cell of a block, on an equal share of the budget.

        The block's number says which cells it holds. The report has the best cell, point and value.
        """
        with self.task(block) as task:
            self.method.search_cells(task, cells)
        yield SUMMARY, task.report()

    def reducer(self, _: str, reports: Iterable[Report]) -> Pairs:
        """Keep the least of the values that the cells have found."""
        minimum = self.work.summary(list(reports))
        yield RESULT, self.result(minimum)


if __name__ == "__main__":
    MRQPSOJob.run()
