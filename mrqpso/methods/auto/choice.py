"""Which search `auto` uses: a proposer that sees every evaluation, or the stages in which mappers search."""

from math import ceil
from typing import Any

import numpy as np

from mrqpso.methods.auto.stages.descents import DENSE_DIM
from mrqpso.problems.space import Space
from mrqpso.proposers.base import Domain, Proposer
from mrqpso.proposers.least_squares import Axes, LeastSquares, Roots
from mrqpso.proposers.mixed import Mixed, OneHot, fine_axes
from mrqpso.proposers.noisy import Noisy
from mrqpso.proposers.surrogate import Surrogate, suits
from mrqpso.spec import Spec, Strategy

_MOST_MIXED_REALS, _MOST_MIXED_PER_AXIS = 60, 5000
_MANY_FINE_AXES = 8  # from here on they, and not the others, take most of the calls
MOST_OBSERVED = 200_000  # a proposer's observations travel whole, so larger budgets go to the stages
_MOST_MODELLED_ROUNDS, _MOST_MODELLED_PER_AXIS, _MOST_MODELLED_DIM = 100, 300, 1000


def choose_strategy(spec: Spec) -> Strategy:
    if spec.objective.get("least_squares"):
        return "least-squares"
    if spec.noisy:
        return "noisy"
    space = spec.space
    if space.size and space.size <= min(spec.max_evals, MOST_OBSERVED):  # it stops when all are tried
        return "mixed"
    calls = min(spec.max_evals, space.size or spec.max_evals)
    if spec.options.get("records") or calls > MOST_OBSERVED or space.dim > _MOST_MODELLED_DIM:
        return "stages"
    if _is_costly(spec) and _is_mostly_fine(make_domain(space, calls)):
        return "surrogate"
    if space.unordered.any() or space.size:
        return "mixed"
    # The stages take less time of their own, and search real axes better if these or the calls are many.
    few_reals = np.count_nonzero(space.levels == 0) <= _MOST_MIXED_REALS
    few_calls = calls <= _MOST_MIXED_PER_AXIS * space.dim
    return "mixed" if space.levels.any() and few_reals and few_calls else "stages"


def _is_costly(spec: Spec) -> bool:
    """Tell whether calls or rounds are so few that models are worth their time."""
    dim, budget = spec.space.dim, spec.max_evals
    if spec.slots is None:
        return suits(dim, budget)
    few_rounds = ceil(budget / spec.slots) <= _MOST_MODELLED_ROUNDS
    return few_rounds or (dim <= DENSE_DIM and budget <= _MOST_MODELLED_PER_AXIS * min(dim, 10))


def _is_mostly_fine(domain: Domain) -> bool:
    """Compare the fine axes with the others, among which a choice counts once for each value."""
    fine = fine_axes(domain)
    others = np.where(domain.unordered, domain.levels, ~fine).sum()
    return bool(others <= fine.sum() * (2 if fine.sum() >= _MANY_FINE_AXES else 1))


def make_domain(space: Space, budget: int) -> Domain:
    return Domain(space.levels, space.unordered, lambda u: space.to_unit(space.from_unit(u)), budget)


def make_proposer(spec: Spec, budget: int) -> Proposer[Any]:
    """Return the proposer of the spec's strategy, for `budget` observations in all."""
    space = spec.space
    domain = make_domain(space, budget)
    match spec.strategy:
        case "least-squares":
            width, has_no_zero = np.ptp(space.box, axis=0), space.log[space.free] | space.unordered
            axes = Axes(domain, np.where(has_no_zero, np.nan, -space.box[0] / width), width)
            roots = spec.objective.get("roots")
            return Roots(domain, axes, **roots) if roots else LeastSquares(domain, axes, spec.noisy)
        case "noisy":
            return Noisy(domain)
        case "mixed":
            return Mixed(domain, _is_costly(spec))
    return OneHot(domain, Surrogate) if space.unordered.any() else Surrogate(domain)
