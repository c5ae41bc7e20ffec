"""The one ranking of evaluations, for optimizers that compare points by a single score.

It follows Deb's feasibility rules (2000): feasible points rank by value, then come infeasible ones by their
violation, and failed calls last. Only this module knows how the rules are packed into a float.
"""

from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.evaluations import Evaluations

# Scaling by a power of two is exact, so the violations keep their order. Run directories store these scores.
_LEAST_INFEASIBLE = 2.0**800
_VIOLATION_RANGE = 2.0**-100, 2.0**100
WORST_FEASIBLE = _LEAST_INFEASIBLE / 2  # a higher score says nothing of the objective's value or slope


def rank(evaluations: Evaluations, *, maximize: bool, constrained: bool) -> Floats:
    """Return a new array of scores. Lower is better, +inf is the worst, and none is NaN or −inf."""
    scores = -evaluations.value if maximize else evaluations.value.copy()
    if constrained:
        violation, worst = evaluations.violation, scores == np.inf
        infeasible = np.clip(violation, *_VIOLATION_RANGE) * (_LEAST_INFEASIBLE / _VIOLATION_RANGE[0])
        scores = np.where(violation > 0, infeasible, np.minimum(scores, WORST_FEASIBLE))
        scores[worst] = np.inf
    if np.count_nonzero(evaluations.status):
        scores[evaluations.failed] = np.inf
    return scores


def is_feasible(scores: Any) -> Any:
    """Tell whether a score, or each in an array, is the value of a feasible point."""
    return scores < _LEAST_INFEASIBLE
