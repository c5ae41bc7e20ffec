"""The objective of an ask-and-tell run, which the user evaluates somewhere else."""

from typing import Any, Final

from mrqpso.arrays import Floats
from mrqpso.errors import RunError
from mrqpso.problems.front_outputs import FrontOutputs
from mrqpso.problems.outputs import Outputs
from mrqpso.problems.simulation import CallContext, Reading, Simulation

KIND: Final = "told"  # in `Source`


class ToldObjective(Simulation):
    """It holds only the objectives of a front, and the limits on the outputs that are told."""

    def __init__(self, require: Any = None, objectives: Any = None) -> None:
        is_front = objectives is not None
        self.outputs = FrontOutputs(None, objectives, require) if is_front else Outputs(None, "fun", require)
        self.limits = self.outputs.limits

    def call(self, x: Floats, context: CallContext) -> Reading:
        raise RunError("the values of an ask-and-tell run are told, so its objective cannot be called")
