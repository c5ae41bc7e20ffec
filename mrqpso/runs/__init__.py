"""A run from start to end: the driver, the run directory, resuming, progress and the result."""
