"""The rules that compare a figure of ours with a paper's."""

import math
from typing import Literal

from mrqpso.studies.statistics import Statistics
from scripts.reproduction.published import Printed

Verdict = Literal["agrees", "better", "worse", "impossible", "not run"]

SOLVED = 1e-8  # smaller errors count as zero, as in the CEC competitions
MEAN_RULE = (
    "The verdict is on our mean. Impossible: the paper's is below the function's minimum, or outside its own "
    "best and worst. Agrees: both errors are under 1e-8; or the means are equal to the printed digits; or "
    "they lie within two standard errors of their difference, and the errors within a factor of 10. A "
    "standard deviation that one side lacks is taken from the other. Otherwise ours is better or worse."
)
SPEED_UP_RULE = "The verdict is on the ratio, which agrees within a quarter of the paper's."


def judge_mean(ours: Statistics | None, paper: Printed, paper_runs: int, minimum: float) -> Verdict:
    if _is_impossible(paper, minimum):
        return "impossible"
    if ours is None:
        return "not run"
    mean = paper.value("mean")
    less, more = sorted(max(value - minimum, SOLVED) for value in (ours.mean, mean))
    if less == more:
        return "agrees"
    spreads = [std for std in (ours.std, paper.value("std")) if 0 <= std < math.inf] or [0.0]
    standard_error = math.hypot(spreads[0] / math.sqrt(ours.runs), spreads[-1] / math.sqrt(paper_runs))
    # One trapped run can make the standard error as large as the mean, and so agree with anything.
    noise = 2 * standard_error if more <= 10 * less else 0.0
    return judge_figure(-ours.mean, -mean, paper.rounding("mean") + noise)


def judge_figure(ours: float, paper: float, margin: float) -> Verdict:
    """Higher is better. NaN stands for a figure that we have not measured."""
    if math.isnan(ours):
        return "not run"
    return "agrees" if abs(ours - paper) <= margin else "better" if ours > paper else "worse"


def judge_speed_up(ours: float, paper: float) -> Verdict:
    return judge_figure(ours, paper, paper / 4)


def _is_impossible(paper: Printed, minimum: float) -> bool:
    low, high = (paper.value("mean") + sign * paper.rounding("mean") for sign in (-1, 1))
    ends = [paper.value(end) + sign * paper.rounding(end) for end in ("best", "worst") for sign in (-1, 1)]
    return high < minimum or all(end < low for end in ends) or all(end > high for end in ends)
