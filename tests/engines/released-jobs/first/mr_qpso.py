#!/usr/bin/env python3
"""MRQPSO: each mapper runs a swarm in each of its cells of the box, and the reducer keeps the minimum.

    python jobs/mr_qpso.py                                  # a short run on the paper's problem
    python jobs/mr_qpso.py configs/mrqpso.toml -r local --num-cores 4
    python jobs/mr_qpso.py configs/mrqpso.toml -r hadoop --conf-path mrjob.conf

The MRJob is in mrqpso/mapreduce/job.py, and its map and reduce are in mrqpso/methods/cells.py.
"""

import sys

from mrqpso.cli.job import run_job

if __name__ == "__main__":
    sys.exit(run_job("mrqpso", default_problem="cec2013:f24", default_dim=10))
