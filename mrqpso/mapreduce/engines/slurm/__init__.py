"""Slurm. submitit writes and submits the jobs, and `squeue` says what has become of them."""
