"""A search that averages out noise, and recommends a point by its estimate."""

from mrqpso.proposers.noisy.proposer import Noisy

__all__ = ["Noisy"]
