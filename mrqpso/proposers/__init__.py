"""Searches that choose each batch of points from all the evaluations so far."""
