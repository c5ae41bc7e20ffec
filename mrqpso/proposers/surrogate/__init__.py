"""A search for costly objectives, which fits models to the evaluations so far to choose each batch."""

from mrqpso.proposers.surrogate.portfolio import Surrogate

__all__ = ["Surrogate"]
