"""The search for spaces with integers, steps or choices."""

from mrqpso.optimizers.proposers.mixed.one_hot import OneHot
from mrqpso.optimizers.proposers.mixed.points import fine_axes
from mrqpso.optimizers.proposers.mixed.proposer import Mixed

__all__ = ["Mixed", "OneHot", "fine_axes"]
