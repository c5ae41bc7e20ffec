"""A search for costly objectives, which fits models to the evaluations so far to choose each batch."""
