"""Benchmark problems by name. docs/problems.md lists them."""

from mrqpso.benchmarks.catalogue import get_problem, problem_names
from mrqpso.benchmarks.equations import EquationSystem
from mrqpso.problems.problem import Problem

__all__ = ["EquationSystem", "Problem", "get_problem", "problem_names"]
