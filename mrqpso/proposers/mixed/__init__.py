"""The search for spaces with integers, steps or choices."""

from mrqpso.proposers.mixed.proposer import Mixed

__all__ = ["Mixed"]
