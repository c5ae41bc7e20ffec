"""The states and options that the particle swarms share. Each swarm's update is in its own file."""

from dataclasses import dataclass

from mrqpso.arrays import Floats
from mrqpso.optimizers.base import State
from mrqpso.optimizers.search import Search
from mrqpso.options import option


@dataclass
class Swarm(State):
    """The particles are at `x`, and `p` holds their personal bests."""

    x: Floats


@dataclass
class MovingSwarm(Swarm):
    """The particles also have velocities."""

    v: Floats


def linear(first: float, last: float, search: Search) -> float:
    """Return a coefficient that goes from `first` to `last` as t/T goes from 0 to 1."""
    return first + (last - first) * search.progress


@dataclass(frozen=True, kw_only=True)
class ContractionOptions:
    """These set the coefficient that scales every quantum jump."""

    alpha_start: float = option(1.0, "contraction coefficient at the start", low=0, high=10)
    alpha_end: float = option(0.5, "contraction coefficient at the end", low=0, high=10)


@dataclass(frozen=True, kw_only=True)
class VelocityOptions:
    """These set the velocity update of PSO, CPSO and ICQPSO."""

    inertia: float = option(0.7, "share of its velocity that a particle keeps", low=0, high=2)
    acceleration: float = option(1.5, "c1 = c2, the pull of the two best points", low=0, high=10)
    v_max: float = option(0.05, "speed limit, as a share of each variable's range", low=0, high=1)

    def speed_limit(self, search: Search) -> Floats:
        """Return v_max in the units of each population's variables."""
        return self.v_max * (search.upper - search.lower)
