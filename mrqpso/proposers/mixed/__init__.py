"""The search for spaces with integers, steps or choices."""

from mrqpso.proposers.mixed.one_hot import OneHot
from mrqpso.proposers.mixed.points import fine_axes
from mrqpso.proposers.mixed.proposer import Mixed

__all__ = ["Mixed", "OneHot", "fine_axes"]
