"""From a name such as "cec2013:f21" to a problem. docs/problems.md lists them."""

from numbers import Integral
from typing import Any

from mrqpso.benchmarks import cec2013, classic, competitions, equations, opfunu_functions
from mrqpso.errors import InputError, unknown
from mrqpso.limits import MAX_BOUND, MAX_DIM
from mrqpso.options import whole_number
from mrqpso.problems.problem import Box, Problem

_SHIFTABLE_SUITES = ("yao", "classic")
_MOST_INSTANCES = 65_535  # IOHprofiler's readers hold no larger number


def problem_names() -> dict[str, list[str]]:
    """The full names in each suite. `opfunu:NAME` is left out, since listing it means importing opfunu."""
    suites = {
        "cec2013": list(cec2013.FUNCTIONS),
        **{
            suite: [f"f{n + 1}" for n in range(count)]
            for suite, count in competitions.FUNCTION_COUNTS.items()
        },
        "yao": list(classic.YAO),
        "classic": sorted(classic.CLASSIC),
        "nes": list(equations.KEYS),
    }
    names = {suite: [f"{suite}:{key}" for key in keys] for suite, keys in suites.items()}
    names["cec2017"].remove(competitions.WITHDRAWN)
    return names


def get_problem(
    name: str,
    dim: int | None = None,
    shift: int | None = None,
    *,
    box: Box | None = None,
    instance: int | None = None,
) -> Problem:
    """A benchmark problem, named in any letter case.

    `dim` defaults to the suite's usual dimension. `shift` is a seed that moves the optimum of a `yao` or
    `classic` function to a random interior point. `box=(low, high)` replaces the default range of every
    variable, before a shift is drawn. `instance` is for `bbob`, and may also end the name: "bbob:f1:i3".

    >>> p = get_problem("classic:rastrigin", dim=2)
    >>> p([0.0, 0.0]), p.optimum
    (0.0, 0.0)
    """
    if not isinstance(name, str):
        raise InputError(f"a problem's name must be a string such as 'cec2013:f21', not {name!r}")
    if in_name := competitions.INSTANCE.search(name.lower()):
        if instance is not None:
            raise InputError(f"{name} names its instance, so it takes no other")
        name, instance = name[: in_name.start()], int(in_name[1])
    suite, _, key = name.lower().partition(":")
    if suite != "opfunu" and name.lower() != competitions.WITHDRAWN:
        _check_known(name)
    if instance is not None and suite != "bbob":
        raise InputError(f"{name} has no instances; only the bbob functions have")
    instance = 1 if instance is None else whole_number("instance", instance, 1, _MOST_INSTANCES)
    if dim is not None and not (_is_integer(dim) and 1 <= dim <= MAX_DIM):
        raise InputError(f"dim must be an integer from 1 to {MAX_DIM:,}, not {dim!r}")
    if shift is not None and not (_is_integer(shift) and shift >= 0):
        raise InputError(f"shift is a seed and must be a non-negative integer, not {shift!r}")
    if shift is not None and suite not in _SHIFTABLE_SUITES:
        raise InputError(f"{name} cannot be shifted; only the yao and classic functions can")
    dim = None if dim is None else int(dim)
    box = None if box is None else _checked_box(box)

    if suite == "cec2013":
        return cec2013.Cec2013Problem(key, dim, box)
    if suite in competitions.CEC:
        return competitions.CecProblem(suite, key, dim, box)
    if suite == "bbob":
        return competitions.BbobProblem(key, instance, dim, box)
    if suite == "nes":
        return equations.EquationSystem(key, dim, box)
    if suite == "opfunu":
        return opfunu_functions.OpfunuProblem(key, dim, box)
    definition = (classic.YAO if suite == "yao" else classic.CLASSIC)[key]
    seed = None if shift is None else int(shift)
    return classic.ClassicProblem(f"{suite}:{key}", definition, dim, seed, box)


def _check_known(name: str) -> None:
    names = [full for suite in problem_names().values() for full in suite]
    if name.lower() not in names:
        # The suite's name outweighs a short key, so "cm" alone would be nearest to nothing.
        same_key = [full for full in names if full.partition(":")[2] == name.lower()]
        if same_key:
            raise InputError(f"unknown problem {name!r}; did you mean {' or '.join(map(repr, same_key))}?")
        raise unknown("problem", name, names)


def _is_integer(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _checked_box(box: Any) -> Box:
    try:
        low, high = (float(limit) for limit in box)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"box must be two numbers, (low, high), not {box!r}") from None
    if not -MAX_BOUND <= low < high <= MAX_BOUND:
        raise InputError(f"box needs low < high, both within ±{MAX_BOUND:g}, not ({low:g}, {high:g})")
    return low, high
