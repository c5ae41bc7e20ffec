"""The searches that learn from every evaluation, by name. A proposer only chooses points."""

from typing import Any

from mrqpso.errors import InputError
from mrqpso.proposers.base import Proposer
from mrqpso.proposers.domain import Demand
from mrqpso.proposers.fronts.proposer import Fronts
from mrqpso.proposers.least_squares.proposer import LeastSquares
from mrqpso.proposers.least_squares.roots import Roots
from mrqpso.proposers.mixed.proposer import Mixed
from mrqpso.proposers.noisy.proposer import Noisy
from mrqpso.proposers.surrogate.portfolio import Surrogate

# From the general to the special. A run directory stores the name.
PROPOSERS: dict[str, type[Proposer[Any]]] = {
    "mixed": Mixed,
    "surrogate": Surrogate,
    "noisy": Noisy,
    "least-squares": LeastSquares,
    "roots": Roots,
    "fronts": Fronts,
}


def choose_proposer(demand: Demand) -> str | None:
    """Return the last proposer that can do what the run needs and suits it, or None if the stages serve."""
    able = [name for name, proposer in PROPOSERS.items() if demand.needs in proposer.can]
    if not able:
        needs = " and ".join(str(feature.name).lower() for feature in demand.needs)
        raise InputError(f"the default method has no search that handles {needs} together")
    otherwise = able[0] if demand.asynchronous else None  # the stages work in rounds
    return next((name for name in reversed(able) if PROPOSERS[name].suits(demand)), otherwise)
