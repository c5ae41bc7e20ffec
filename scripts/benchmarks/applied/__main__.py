"""Compare `auto` with the peer of each field, on problems from applications.

python -m scripts.benchmarks.applied fits | catalogues | batches [--seeds 0 1 2] [--file OTHER.csv]

It does the runs that the file lacks, and prints the table.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

from scripts.benchmarks.applied import batches, fits, sizing
from scripts.benchmarks.runs_file import RESULTS, read_rows, run_missing

SUITES: dict[str, Any] = {"fits": fits, "catalogues": sizing, "batches": batches}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(3))
    parser.add_argument("--file", type=Path)
    args = parser.parse_args()
    suite, path = SUITES[args.suite], args.file or RESULTS / f"applied_{args.suite}.csv"
    warnings.simplefilter("ignore")
    run_missing(path, (run for seed in args.seeds for run in suite.runs(seed)), suite.measure)
    print(suite.table(read_rows(path)))


if __name__ == "__main__":
    main()
