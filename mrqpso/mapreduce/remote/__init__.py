"""What every task on another machine needs, on a cluster or a live engine: the bundle, and a fit node."""
