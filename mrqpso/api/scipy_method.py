"""`minimize` as a custom method of `scipy.optimize.minimize`."""

import warnings
from collections.abc import Callable
from typing import Any

from mrqpso.api.hooks import parameter_names
from mrqpso.api.minimize import minimize
from mrqpso.errors import InputError
from mrqpso.runs.result import Result

Function = Callable[..., Any]


def scipy_method(
    fun: Function, x0: Any, *, bounds: Any = None, callback: Function | None = None, **keywords: Any
) -> Result:
    """Pass this as `method` to `scipy.optimize.minimize`, whose `options` are then our `minimize`'s keywords.

    The callback follows scipy's rules: it gets the best point, or the result so far if its one parameter is
    named `intermediate_result`, and it stops the run by raising `StopIteration`.
    """
    if bounds is None:
        raise InputError("scipy_method searches a box: give bounds=[(lower, upper), ...]")
    if [name for name in ("jac", "hess", "hessp") if keywords.pop(name, None) is not None]:
        warnings.warn("scipy_method does not use derivatives", RuntimeWarning, stacklevel=3)
    return minimize(fun, bounds, x0=x0, callback=None if callback is None else _adapted(callback), **keywords)


def _adapted(callback: Function) -> Callable[[Result], None]:
    takes_result = parameter_names(callback) == ["intermediate_result"]

    def call(result: Result) -> None:
        if takes_result:
            callback(intermediate_result=result)
        else:
            callback(result.x)

    return call
