"""Black-box minimisation as MapReduce jobs: the same answer on a laptop and on a Hadoop cluster."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mrqpso.errors import InputError as InputError
from mrqpso.errors import MrqpsoError as MrqpsoError
from mrqpso.errors import ObjectiveError as ObjectiveError
from mrqpso.errors import RunError as RunError

if TYPE_CHECKING:  # `as` tells a type checker that the name is exported
    from mrqpso.api.ask_tell import AskTell as AskTell
    from mrqpso.api.compare import Comparison as Comparison
    from mrqpso.api.compare import compare as compare
    from mrqpso.api.least_squares import least_squares as least_squares
    from mrqpso.api.minimize import minimize as minimize
    from mrqpso.api.pareto import pareto as pareto
    from mrqpso.api.resume import resume as resume
    from mrqpso.api.scipy_method import scipy_method as scipy_method
    from mrqpso.api.solve import solve as solve
    from mrqpso.benchmarks import Problem as Problem
    from mrqpso.benchmarks import get_problem as get_problem
    from mrqpso.optimizers.base import Optimizer as Optimizer
    from mrqpso.optimizers.base import State as State
    from mrqpso.optimizers.contract import check_optimizer as check_optimizer
    from mrqpso.optimizers.search import Search as Search
    from mrqpso.options import option as option
    from mrqpso.problems.command import Command as Command
    from mrqpso.problems.outputs import Outputs as Outputs
    from mrqpso.problems.residuals import Residuals as Residuals
    from mrqpso.problems.variables import Choice as Choice
    from mrqpso.problems.variables import Variable as Variable
    from mrqpso.runs.driver import Interrupted as Interrupted
    from mrqpso.runs.pareto_result import ParetoResult as ParetoResult
    from mrqpso.runs.result import Result as Result
    from mrqpso.runs.stored import read_run as read_run

# Imported on first use, so that `mrqpso --help` needs no numpy.
_HOMES = {
    "AskTell": "api.ask_tell",
    "Choice": "problems.variables",
    "Command": "problems.command",
    "Comparison": "api.compare",
    "Interrupted": "runs.driver",
    "Optimizer": "optimizers.base",
    "Outputs": "problems.outputs",
    "ParetoResult": "runs.pareto_result",
    "Problem": "benchmarks",
    "Residuals": "problems.residuals",
    "Result": "runs.result",
    "Search": "optimizers.search",
    "State": "optimizers.base",
    "Variable": "problems.variables",
    "check_optimizer": "optimizers.contract",
    "compare": "api.compare",
    "get_problem": "benchmarks",
    "least_squares": "api.least_squares",
    "minimize": "api.minimize",
    "option": "options",
    "pareto": "api.pareto",
    "read_run": "runs.stored",
    "resume": "api.resume",
    "scipy_method": "api.scipy_method",
    "solve": "api.solve",
}
__version__ = "0.1.0"

if not TYPE_CHECKING:  # a type checker that saw this would accept any misspelt name
    __all__ = sorted([*_HOMES, "InputError", "MrqpsoError", "ObjectiveError", "RunError"])

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'mrqpso' has no attribute {name!r}")
        return getattr(import_module(f"mrqpso.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
