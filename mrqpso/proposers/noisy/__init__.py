"""A search that averages out noise, and recommends a point by its estimate."""

from mrqpso.proposers.noisy.proposer import Noisy, final_calls

__all__ = ["Noisy", "final_calls"]
