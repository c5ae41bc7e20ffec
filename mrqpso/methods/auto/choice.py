"""Which search `auto` uses: a proposer that sees every evaluation, or the stages in which mappers search."""

from math import ceil
from typing import Any

import numpy as np

from mrqpso.methods.spec import Spec, Strategy
from mrqpso.optimizers.proposers.base import Domain, Proposer
from mrqpso.optimizers.proposers.least_squares import Axes, LeastSquares, Roots
from mrqpso.optimizers.proposers.mixed import Mixed
from mrqpso.optimizers.proposers.noisy import Noisy
from mrqpso.optimizers.proposers.surrogate import Surrogate, suits
from mrqpso.problems.space import Space

_MOST_MIXED_REALS = 60  # with more, points never repeat, and the stages refine them better
MOST_OBSERVED = 200_000  # a proposer's observations travel whole, so larger budgets go to the stages
_MOST_MODELLED_ROUNDS, _MOST_MODELLED_PER_AXIS, _MOST_MODELLED_DIM = 100, 300, 1000


def choose_strategy(spec: Spec) -> Strategy:
    dim, budget = spec.space.dim, spec.max_evals
    if spec.objective.get("least_squares"):
        return "least-squares"
    if spec.noisy:
        return "noisy"
    if spec.options.get("records") or budget > MOST_OBSERVED or dim > _MOST_MODELLED_DIM:
        return "stages"
    if spec.space.levels.any() and np.count_nonzero(spec.space.levels == 0) <= _MOST_MIXED_REALS:
        return "mixed"
    if spec.slots is None:
        return "surrogate" if suits(dim, budget) else "stages"
    few_rounds = ceil(budget / spec.slots) <= _MOST_MODELLED_ROUNDS
    return "surrogate" if few_rounds or budget <= _MOST_MODELLED_PER_AXIS * min(dim, 10) else "stages"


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
            return Mixed(domain)
    return Surrogate(domain)
