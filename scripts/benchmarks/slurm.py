"""What a run costs on Slurm: scripts/slurm-sandbox python -m scripts.benchmarks.slurm [PART…]

`waiting` counts file operations with strace, `round` times an empty round, and `slots` measures how busy
an asynchronous run keeps its slots.
"""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil

import mrqpso
from scripts.benchmarks.engines import measure

SECONDS_WATCHED, SECONDS_TO_SETTLE = 120, 30
SLOTS, CALLS, MEAN_SECONDS, SEEDS = 8, 32, 60, 3


def waiting(jobs: int = 16) -> None:
    """Trace the driver and every job while all calls sleep, and count what touches the run directory."""
    command = f"sh -c 'echo >> {Path.cwd()}/began; sleep 3600; echo {{a}}'"
    flags = ["--command", command, "--var", "a=0,1", "--slots", str(jobs), "--max-evals", str(jobs)]
    run = [sys.executable, "-m", "mrqpso", "run", *flags, "-r", "slurm", "--out", "waiting"]
    with subprocess.Popen(run, stderr=subprocess.DEVNULL) as driver:
        while not Path("began").exists() or Path("began").stat().st_size < jobs:
            time.sleep(1)
        time.sleep(SECONDS_TO_SETTLE)
        ours = [p.pid for p in psutil.process_iter() if "python" in p.name() and p.pid != os.getpid()]
        trace = ["strace", "-qfy", "-o", "trace", "-e", "trace=%file,getdents64,execve"]
        subprocess.run(["timeout", str(SECONDS_WATCHED), *trace, *(f"--attach={pid}" for pid in ours)])
        driver.terminate()
    lines = Path("trace").read_text().splitlines()
    operations = sum(f"{Path.cwd()}/waiting" in line for line in lines)
    queries = sum("execve(" in line and '/squeue"' in line and "ENOENT" not in line for line in lines)
    print(f"Waiting for {jobs} jobs: {operations / SECONDS_WATCHED:.1f} file operations a second, ", end="")
    print(f"and {60 * queries / SECONDS_WATCHED:.1f} calls of squeue a minute")


def empty_round() -> None:
    first, later, _ = measure("slurm", records=4, rounds=7)
    print(f"An empty round of 4 jobs: {later:.1f} s, and {first:.1f} s for the first")


def busy_share(seed: int) -> float:
    """Return the share of the slots' time that is spent in calls, until the last call starts."""

    def sleeping(x: np.ndarray, call_seed: int) -> dict[str, float]:
        began = time.time()
        time.sleep(MEAN_SECONDS * np.random.default_rng(call_seed).lognormal(-0.5, 1))
        return {"f": x @ x, "began": began}

    objective = mrqpso.Outputs(sleeping, value="f")
    table = mrqpso.minimize(
        objective, [(-1, 1)] * 2, slots=SLOTS, max_evals=CALLS, asynchronous=True, seed=seed, runner="slurm"
    ).evaluations
    began = np.array(table["began"])
    return float(np.minimum(table["seconds"], began.max() - began).sum() / (SLOTS * np.ptp(began)))


def slots() -> None:
    with ThreadPoolExecutor(SEEDS) as pool:
        shares = ", ".join(f"{share:.0%}" for share in pool.map(busy_share, range(SEEDS)))
    print(f"{SLOTS} asynchronous slots with calls of {MEAN_SECONDS} s on average were busy for {shares}")


def main() -> None:
    parts = {"waiting": waiting, "round": empty_round, "slots": slots}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    chosen = parser.parse_args().parts
    with tempfile.TemporaryDirectory() as directory, contextlib.chdir(directory):
        for name in chosen:
            parts[name]()
            print(f"(load average {os.getloadavg()[0]:.1f})", flush=True)


if __name__ == "__main__":
    main()
