"""`pareto`: the trade-off between several objectives."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mrqpso.api.minimize import minimize
from mrqpso.errors import InputError
from mrqpso.problems.command import Command
from mrqpso.problems.front_outputs import FrontOutputs
from mrqpso.problems.outputs import Regex
from mrqpso.problems.simulation import Reader
from mrqpso.problems.variables import Bounds
from mrqpso.runs.pareto_result import ParetoResult


def pareto(
    fun: Callable[..., Any] | Command,
    bounds: Bounds,
    objectives: int | Sequence[str] | Mapping[str, str],
    *,
    require: Mapping[str, tuple[float | None, float | None]] | None = None,
    patterns: Mapping[str, Regex] | None = None,
    columns: Sequence[str] | None = None,
    **keywords: Any,
) -> ParetoResult:
    """Find the points that no other beats in every objective. It takes `minimize`'s keywords.

    `objectives` is how many values `fun` returns to be minimised, or gives "min" or "max" for each of its
    named outputs. `require`, `patterns` and `columns` are those of `Outputs`. The result's `x` and `fun` have
    a row for each feasible, non-dominated point that was evaluated. docs/fronts.md has more.

    >>> r = pareto(lambda x: [x[0] ** 2, (x[0] - 2) ** 2], [(-5, 5)], 2, max_evals=40, seed=0)
    >>> r.x[[0, r.knee, -1], 0].round().tolist() == [0, 1, 2]
    True
    """
    if isinstance(fun, Reader):
        raise InputError("pareto takes the function or the Command itself, with require= for its limits")
    result = minimize(
        FrontOutputs(fun, objectives, require, patterns=patterns, columns=columns), bounds, **keywords
    )
    assert isinstance(result, ParetoResult)
    return result
