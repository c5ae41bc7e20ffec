#!/usr/bin/env python3
"""DDE-MR: each mapper evolves one island, and migrants travel through the shuffle between rounds.

    python jobs/mr_dde.py                                   # a short run in 30 dimensions
    python jobs/mr_dde.py configs/dde-mr.toml -r local --num-cores 4
    python jobs/mr_dde.py configs/dde-mr.toml -r hadoop --conf-path mrjob.conf

The MRJob is in mrqpso/mapreduce/job.py, and its map and reduce are in mrqpso/methods/islands.py.
"""

import sys

from mrqpso.cli.job import run_job

if __name__ == "__main__":
    sys.exit(run_job("dde-mr", default_problem="yao:f5", default_dim=30))
