"""Warnings that name the user's line, however many of our functions lie between."""

import sys
import warnings


def warn_caller(message: str) -> None:
    """Warn at the nearest line outside `mrqpso.api` and scipy, which calls `scipy_method`."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("mrqpso.api.", "scipy.optimize.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
