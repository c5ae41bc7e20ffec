"""Keywords that users bring from `scipy.optimize`: `rng` is taken, and the others say what to write."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from mrqpso.errors import InputError, KeywordError
from mrqpso.options import whole_number

P = ParamSpec("P")
R = TypeVar("R")

_ADVICE = {
    name: advice
    for names, advice in {
        "maxiter maxfev maxfun": "write max_evals=N, the number of calls that you can afford",
        "popsize": "write optimizer='de', options={'population': N}, where N counts all the members",
        "tol atol ftol xtol gtol fatol xatol": "write target=VALUE to stop at a value that is good enough",
        "polish": "leave it out, since the default method already refines its best points",
        "mutation recombination strategy": "write optimizer='de' and see `mrqpso list` for its options",
        "init": "write x0=POINT to start from a guess",
        "updating": "leave it out, since the answer does not depend on the number of workers",
        "disp": "write progress=print",
        "jac hess hessp": "leave it out, since only the function's values are used",
    }.items()
    for name in names.split()
}


def explains_scipy_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Make `function` answer one of scipy's keywords with what to write in its place."""

    @functools.wraps(function)
    def checked(*args: P.args, **keywords: P.kwargs) -> R:
        for name in keywords:
            if name in _ADVICE:
                raise KeywordError(f"scipy's {name} is not an argument here: {_ADVICE[name]}")
        if callable(keywords.get("workers")):
            raise InputError("workers must be a number, not a pool's map: write workers=4, or -1 for all")
        return function(*args, **keywords)

    return checked


def seed_from(seed: int | None, rng: Any) -> int | None:
    """Return the run's seed. A generator gives one draw, so that the result can name a seed to repeat."""
    if rng is None:
        return seed
    if seed is not None:
        raise InputError("give seed or rng, not both")
    if isinstance(rng, np.random.Generator):
        return int(rng.integers(2**32))
    return whole_number("rng, unless it is a numpy Generator,", rng, 0)
