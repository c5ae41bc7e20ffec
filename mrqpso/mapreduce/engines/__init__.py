"""Runners on an engine that the user already has: an executor, a Dask client or a Spark session."""
