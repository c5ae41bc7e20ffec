"""Runs without a barrier, on calls of uneven length."""
