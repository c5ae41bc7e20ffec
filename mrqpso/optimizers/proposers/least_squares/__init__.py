"""A global search for the least sum of squares, which uses the residuals themselves."""

from mrqpso.optimizers.proposers.least_squares.proposer import LeastSquares
from mrqpso.optimizers.proposers.least_squares.uncertainty import covariance

__all__ = ["LeastSquares", "covariance"]
