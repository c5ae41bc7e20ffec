"""The Jacobian at a point, from calls that were paid for anyway, wherever they lie.

It is a regression whose errors are the later terms of a Taylor series. With D other calls it is the linear
model of DFO-LS (Cartis et al., 2019), and each further call takes some curvature out of the slopes.
"""

import numpy as np

from mrqpso.arrays import Floats

# Variances beside that of a product of two variables: of a square, a cubic term, and all that follows.
_SQUARES, _CUBIC, _REMAINDER, _ROUNDING = 10.0, 3.0, 1.0, 1e-9
_UNKNOWN = 1e8  # the variance of a slope that no call shows


class Interpolation:
    """The rows of `z` are the calls' offsets in radii. `radius` is in the variables' scales."""

    def __init__(self, z: Floats, radius: float) -> None:
        dots, squares = z @ z.T, z * z
        lengths = dots.diagonal()
        errors = dots * dots * (1 + _CUBIC * radius**2 * dots) + _SQUARES * squares @ squares.T
        errors += np.diag(_REMAINDER * (radius * lengths) ** 4 + _ROUNDING * (lengths + errors.diagonal()))
        weighted = np.linalg.solve(errors + _ROUNDING**2 * np.eye(len(z)), z).T
        precisions, directions = np.linalg.eigh(weighted @ z)
        # The slopes' variance along each direction, which is a row. The least certain comes first.
        self.doubts, self.directions = 1 / (np.abs(precisions) + 1 / _UNKNOWN), directions.T
        self.weights = (directions * self.doubts) @ directions.T @ weighted  # turn changes into slopes
