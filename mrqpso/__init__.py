"""Black-box minimisation as MapReduce jobs: the same answer on a laptop and on a Hadoop cluster."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mrqpso.errors import InputError, MrqpsoError, ObjectiveError, RunError

if TYPE_CHECKING:
    from mrqpso.api.ask_tell import AskTell
    from mrqpso.api.compare import Comparison, compare
    from mrqpso.api.least_squares import least_squares
    from mrqpso.api.minimize import minimize
    from mrqpso.api.resume import resume
    from mrqpso.api.scipy_method import scipy_method
    from mrqpso.api.solve import solve
    from mrqpso.benchmarks import Problem, get_problem
    from mrqpso.problems.command import Command
    from mrqpso.problems.outputs import Outputs
    from mrqpso.problems.residuals import Residuals
    from mrqpso.problems.variables import Choice, Variable
    from mrqpso.runs.driver import Interrupted
    from mrqpso.runs.result import Result
    from mrqpso.runs.stored import read_run

# Imported on first use, so that `mrqpso --help` needs no numpy.
_HOMES = {
    "AskTell": "api.ask_tell",
    "Choice": "problems.variables",
    "Command": "problems.command",
    "Comparison": "api.compare",
    "Interrupted": "runs.driver",
    "Outputs": "problems.outputs",
    "Problem": "benchmarks",
    "Residuals": "problems.residuals",
    "Result": "runs.result",
    "Variable": "problems.variables",
    "compare": "api.compare",
    "get_problem": "benchmarks",
    "least_squares": "api.least_squares",
    "minimize": "api.minimize",
    "read_run": "runs.stored",
    "resume": "api.resume",
    "scipy_method": "api.scipy_method",
    "solve": "api.solve",
}
__all__ = [
    "AskTell",
    "Choice",
    "Command",
    "Comparison",
    "InputError",
    "Interrupted",
    "MrqpsoError",
    "ObjectiveError",
    "Outputs",
    "Problem",
    "Residuals",
    "Result",
    "RunError",
    "Variable",
    "compare",
    "get_problem",
    "least_squares",
    "minimize",
    "read_run",
    "resume",
    "scipy_method",
    "solve",
]
__version__ = "0.1.0"


def _exported(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mrqpso' has no attribute {name!r}")
    return getattr(import_module(f"mrqpso.{_HOMES[name]}"), name)


if not TYPE_CHECKING:  # a type checker that saw this would accept any misspelt name
    __getattr__ = _exported


def __dir__() -> list[str]:
    return __all__
