"""A global search for the least sum of squares, or for every root, which uses the residuals themselves."""

from mrqpso.proposers.least_squares.proposer import LeastSquares
from mrqpso.proposers.least_squares.roots import Roots

__all__ = ["LeastSquares", "Roots"]
