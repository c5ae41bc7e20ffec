"""`least_squares`: fit parameters, by the least sum of squared residuals within a box."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from mrqpso.api.minimize import minimize
from mrqpso.errors import InputError, KeywordError
from mrqpso.inputs.observations import read_observations
from mrqpso.options import flag
from mrqpso.problems.command import Command
from mrqpso.problems.residuals import Residuals
from mrqpso.problems.variables import Bounds
from mrqpso.runs.result import Result

_ADVICE = {
    "max_nfev": "write max_evals=N, the number of calls that you can afford",
    "loss": "transform the residuals in your function",
    "f_scale": "transform the residuals in your function",
    "x_scale": "leave it out, since the search finds each variable's scale",
    "diff_step": "leave it out, since the search measures how precise the residuals are",
    "sigma": "divide each residual by its sigma, or give a column sigma in observations=",
    "kwargs": "write args=(…), or use functools.partial",
}


def least_squares(
    residuals: Callable[..., Any] | Command | Residuals,
    bounds: Bounds | None = None,
    *,
    observations: Any = None,
    absolute_sigma: bool = False,
    **keywords: Any,
) -> Result:
    """Minimise the sum of the squares of `residuals(x)` within `bounds`. It takes `minimize`'s keywords.

    The result's `fun` is that sum, and it also has `residuals`, `covariance`, `standard_errors` and
    `correlations`. With `observations`, a CSV file or a table, the function gives the model's values instead.
    `absolute_sigma` says that the residuals are in units of true standard deviations, so that the covariance
    is not scaled by their scatter. docs/fitting.md has the rest.

    >>> line = lambda p: [p[0] + p[1] * t - y for t, y in [(0, 1.1), (1, 2.9), (2, 5.1), (3, 6.9)]]
    >>> r = least_squares(line, [(-100, 100), (-100, 100)], max_evals=100, seed=0)
    >>> r.x.round(3).tolist(), r.standard_errors.round(3).tolist()
    ([1.06, 1.96], [0.106, 0.057])
    """
    sides = bounds if isinstance(bounds, tuple) else ()
    if len(sides) == 2 and all(isinstance(side, list | np.ndarray) for side in sides):
        # With two variables it would be taken for two pairs without a word.
        raise InputError(
            "bounds looks like scipy's (lowers, uppers), but must hold one (lower, upper) for each variable: "
            "write list(zip(lowers, uppers)), or list(bounds) if it already does"
        )
    for name in keywords:
        if name in _ADVICE:
            raise KeywordError(f"scipy's {name} is not an argument here: {_ADVICE[name]}")
    if isinstance(observations, str | os.PathLike):
        observations = read_observations(observations)
    given = residuals if isinstance(residuals, Residuals) else Residuals(residuals)
    settings: dict[str, Any] = {**given.describe()["least_squares"]}
    settings |= {} if observations is None else {"observations": observations}
    settings["absolute_sigma"] = flag("absolute_sigma", absolute_sigma) or given.absolute_sigma
    fun = Residuals(given.source, **settings)
    return minimize(fun, bounds, **keywords)
